"""The C kernels and their torch fallback, against autograd in float64."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from gpricing.models.dual.activation import AdaptiveActivation
from gpricing.models.dual.fast import native
from gpricing.models.dual.fast.fused_activation import FusedActivation
from gpricing.models.dual.fast.products import Matrix


@pytest.fixture(params=["kernels", "torch"])
def backend(request, monkeypatch):
    if request.param == "torch":
        monkeypatch.setattr(native, "library", lambda: None)
    elif native.library() is None:
        pytest.skip("no C compiler")


@pytest.fixture
def fresh_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("scale", [1.0, 8.0, 3000.0])
@pytest.mark.parametrize(("dropout", "tangents"), [(0.0, 9), (0.25, 4), (0.0, 0)])
def test_activation_and_gradients_match_autograd(backend, scale, dropout, tangents):
    torch.manual_seed(0)
    rows, width = 9, 77
    plain = AdaptiveActivation()
    mix = torch.nn.functional.normalize(torch.randn(5), dim=0)
    pre, grad = torch.randn(2, rows + tangents, width)
    pre[:rows] = (pre[:rows] * scale * 64).round() / 64  # so that adding the bias is exact
    bias = torch.randint(-64, 64, (width,)) / 64
    fused = FusedActivation(bias, mix, dropout, torch.float32)
    keep = fused.draw_mask(rows)
    out = fused.forward(pre, rows, keep)
    grad_pre, out_again = fused.backward(pre, rows, keep, grad.clone())
    grad_bias, grad_mix = fused.take_gradients()

    leaves = [tensor.double().requires_grad_() for tensor in (pre, bias, mix)]
    x = leaves[0][:rows] + leaves[1]
    value = torch.func.functional_call(plain, {"weight": leaves[2]}, x) * leaves[2].norm()
    value = value if keep is None else value * keep / (1 - dropout)
    (slope,) = torch.autograd.grad(value.sum(), x, create_graph=True)
    exact = torch.cat([value, slope[:tangents] * leaves[0][rows:]])
    expected = exact, exact, *torch.autograd.grad(exact, leaves, grad.double())
    found = out, out_again, grad_pre, grad_bias, grad_mix
    for ours, theirs in zip(found, expected, strict=True):
        torch.testing.assert_close(ours.double(), theirs, rtol=2e-5, atol=2e-5)


def test_bfloat16_is_rounded_to_nearest(backend):
    torch.manual_seed(0)
    pre, bias, mix = torch.randn(10, 40).bfloat16(), torch.randn(40), torch.rand(5)
    exact = FusedActivation(bias, mix, 0.0, torch.float32).forward(pre.float(), 6, None)
    rounded = FusedActivation(bias, mix, 0.0, torch.bfloat16).forward(pre, 6, None)
    assert torch.equal(rounded, exact.bfloat16())


def test_dropout_masks_are_seeded_and_independent(backend):
    fused = FusedActivation(torch.zeros(256), torch.ones(5), 0.2, torch.float32)
    torch.manual_seed(0)
    first, second = fused.draw_mask(400), fused.draw_mask(400)
    torch.manual_seed(0)
    assert torch.equal(fused.draw_mask(400), first)
    assert first.float().mean() == pytest.approx(0.8, abs=0.005)
    for other in (second, first.roll(1, 0), first.roll(1, 1)):
        assert (first & other).float().mean() == pytest.approx(0.64, abs=0.007)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 40), st.integers(1, 700), st.integers(1, 140), st.booleans(), st.booleans())
def test_products_of_any_shape_and_layout(rows, depth, width, flip_left, flip_right):
    # Small integers make every sum exact, in any order.
    def whole(height, length, flipped):
        values = torch.randint(-9, 10, (height, length)).float()
        return values.T.contiguous().T if flipped else values

    left, right = whole(rows, depth, flip_left), whole(depth, width, flip_right)
    total = whole(rows, width, False)
    assert torch.equal(Matrix(right).times(left), left @ right)
    assert torch.equal(Matrix(right).times(left, total.clone()), total + left @ right)


@pytest.mark.parametrize(
    ("compiler", "cause"),
    [("no-such-compiler", "cannot run no-such-compiler"), ("false", "failed")],
)
def test_without_a_compiler_it_warns_and_leaves_nothing(fresh_cache, monkeypatch, compiler, cause):
    monkeypatch.setenv("CC", compiler)
    with pytest.warns(UserWarning, match=cause):
        assert native.library.__wrapped__() is None
    assert not [path for path in fresh_cache.rglob("*") if path.is_file()]


def test_the_avx2_build_gives_the_same_numbers(fresh_cache, monkeypatch):
    if native.library() is None or not native.vector_flags():
        pytest.skip("needs a C compiler and AVX2")

    def layer():
        torch.manual_seed(0)
        pre = Matrix(torch.randn(30, 37)).times(torch.randn(20, 30))
        fused = FusedActivation(torch.randn(37), torch.rand(5), 0.0, torch.float32)
        return fused.backward(pre, 11, None, torch.randn(20, 37))

    expected = layer()
    monkeypatch.setattr(native, "vector_flags", native.VECTOR_FLAGS["AVX2"].split)
    kernels = native.library.__wrapped__()
    monkeypatch.setattr(native, "library", lambda: kernels)
    assert kernels.panel_width() == 16
    torch.testing.assert_close(layer(), expected)
