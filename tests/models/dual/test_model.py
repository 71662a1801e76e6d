"""The tuned step against Algorithm 1, and Algorithm 1 against finite differences."""

import copy
from dataclasses import replace

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from gpricing.batch import Batch, Days
from gpricing.errors import ConfigError
from gpricing.fbsde.losses import Objective
from gpricing.fbsde.paths import normal_noise, simulate
from gpricing.models.dual import Dual
from gpricing.models.dual import model as dual
from gpricing.models.dual.fast import compiled, folded, native
from gpricing.models.dual.fast.buffers import floats
from gpricing.models.dual.fast.folded import Folded
from gpricing.models.dual.scaling import volatility_to_expiry

OBJECTIVE = Objective(0.8, 0.1, 0.1, 1.0, 1.0, 6, 3, 7, False, "tuned")


def quotes(count=12):
    spot, tau = 4000 + 500 * torch.rand(count), 0.02 + 0.5 * torch.rand(count)
    volatility, sentiment = 0.15 + 0.1 * torch.rand(5, 60), torch.randn(5, 10)
    return Batch(
        spot=spot,
        strike=spot * (0.85 + 0.3 * torch.rand(count)),
        tau=tau,
        trading_days=(tau * 243).long(),
        rate=torch.zeros(count),
        is_call=torch.arange(count) % 2 == 0,
        bucket=torch.arange(count) % 3,
        price=5 + 300 * torch.rand(count),
        day=torch.arange(count) % 5,
        days=Days(volatility, torch.rand(5, 4), sentiment, torch.zeros(5), torch.zeros(5, 0)),
    )


def build(phase="slowed", inputs="scaled", dropout=0.0, generator="network"):
    """A model moved off its initial weights, where zeros and equal mixes could hide a fault."""
    torch.manual_seed(0)
    batch, model = quotes(), Dual(inputs, dropout, generator)
    model.fit_scales(batch)
    for name, parameter in model.named_parameters():
        size = 0.1 if "activations" in name else 1e-4 if "expansion_weight" in name else 0.01
        parameter.data += size * torch.randn_like(parameter)
    if phase != "pretrain":
        model.open_gate({"otm": 1.2})
    if phase == "frozen":
        for parameter in model.backbone():
            parameter.requires_grad_(False)
    return model, batch


def step(model, batch, objective=OBJECTIVE):
    model.zero_grad()
    losses = model.losses(batch, objective, torch.Generator().manual_seed(1))
    losses["loss"].backward()
    return losses, {name: parameter.grad for name, parameter in model.named_parameters()}


def assert_close(found, expected, tolerance):
    for name, value in expected.items():
        if value is None:
            assert found[name] is None, name
        else:
            assert (found[name] - value).norm() <= tolerance * value.norm(), name


def assert_matches_reference(model, batch, objective=OBJECTIVE, tolerance=1e-4):
    losses, grads = step(model, batch, objective)
    expected_losses, expected = step(model, batch, replace(objective, algorithm="reference"))
    assert_close(losses, expected_losses, tolerance)
    assert_close(grads, expected, tolerance)
    return grads


def some_paths(batch):
    noise = normal_noise((len(batch), 2, 4), batch.spot, torch.Generator().manual_seed(2), False)
    return simulate(batch.spot, batch.tau, batch.rate, batch.sigma(4), noise)


def solution(model, batch, paths, algorithm):
    torch.manual_seed(3)
    if algorithm == "reference":
        return model.reference_solution(batch, paths)
    return model.tuned_solution(batch, paths, Folded.of(model.value_network))


@pytest.mark.parametrize("inputs", ["scaled", "relative", "raw"])
@pytest.mark.parametrize("phase", ["pretrain", "slowed", "frozen"])
def test_tuned_loss_and_every_gradient_match_the_reference(phase, inputs):
    grads = assert_matches_reference(*build(phase, inputs))
    assert grads["generator_network.heads.weight"].norm() > 0
    assert (grads["gate"] != 0) == (phase != "pretrain")
    assert (grads["value_network.layers.1.weight"] is None) == (phase == "frozen")


def test_they_match_on_the_papers_grid():
    paper = replace(OBJECTIVE, n_steps=32, n_paths=16, path_quotes=2)
    assert_matches_reference(*build(), paper)


@pytest.mark.parametrize(("n_steps", "block"), [(1, 256), (2, 256), (6, 8), (6, 21)])
def test_they_match_for_the_path_term_alone_in_ragged_blocks(monkeypatch, n_steps, block):
    monkeypatch.setattr(folded, "CPU_BLOCK", block)
    model, batch = build()
    alone = replace(OBJECTIVE, price=0.0, terminal=0.0, n_steps=n_steps, antithetic=True)
    assert_matches_reference(model.double(), batch.to("cpu", torch.float64), alone, 1e-8)


@pytest.mark.parametrize(("n_steps", "path_quotes"), [(1, 7), (2, None), (3, 99), (5, 1)])
def test_the_compiled_step_matches_in_small_blocks(monkeypatch, n_steps, path_quotes):
    monkeypatch.setattr(compiled, "BLOCK", 8)
    sizes = {"n_steps": n_steps, "path_quotes": path_quotes}
    assert_matches_reference(*build(), replace(OBJECTIVE, price=0.01, rmse=3.0, mape=0.5, **sizes))


@pytest.mark.parametrize("inputs", ["scaled", "relative"])
def test_they_match_without_the_kernels(monkeypatch, inputs):
    monkeypatch.setattr(native, "library", lambda: None)
    assert_matches_reference(*build(inputs=inputs))


def test_another_processor_matches_too_and_says_what_runs(monkeypatch, capsys):
    if native.library() is None:
        pytest.skip("no C compiler")
    monkeypatch.setattr(native, "vector_flags", list)
    native.note_partial_kernels.cache_clear()
    for _ in range(2):
        assert_matches_reference(*build())
    assert capsys.readouterr().err.count("only the activations run in C") == 1


def test_they_match_with_rates_for_a_generator():
    grads = assert_matches_reference(*build("pretrain", generator="rates"))
    assert grads["generator_rates.weight"].all()


def test_a_step_can_go_backward_twice_but_not_after_its_weights_change():
    model, batch = build()
    loss = model.losses(batch, OBJECTIVE, torch.Generator())["loss"]
    weights = list(model.parameters())
    first, second = (torch.autograd.grad(loss, weights, retain_graph=True) for _ in range(2))
    assert all(map(torch.equal, first, second))
    with torch.no_grad():
        model.value_network.layers[0].weight += 1
    with pytest.raises(RuntimeError, match="modified by an inplace"):
        loss.backward()


def test_a_step_takes_over_dropped_memory_whatever_it_holds():
    model, batch = build()
    _, expected = step(model, batch)
    held = floats(1 << 22)
    held[:], address = float("nan"), held.ctypes.data
    assert floats(1 << 22).ctypes.data != address
    del held
    assert floats(8).ctypes.data == address
    assert_close(step(model, batch)[1], expected, 0)


def test_two_threads_match_and_repeat_exactly():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        model, batch = build()
        enough_for_both = replace(OBJECTIVE, n_paths=5, n_steps=3)
        first = assert_matches_reference(model, batch, enough_for_both)
        assert_close(step(model, batch, enough_for_both)[1], first, 0)
    finally:
        torch.set_num_threads(threads)


@pytest.mark.parametrize("dropout", [0.0, 0.3])
@pytest.mark.parametrize("inputs", ["scaled", "raw"])
@pytest.mark.parametrize("algorithm", ["reference", "tuned"])
def test_z_equals_finite_differences(algorithm, inputs, dropout):
    """With dropout this holds only if U and its derivative see one mask."""
    model, batch = build(inputs=inputs, dropout=dropout)
    model, batch = model.double(), batch.to("cpu", torch.float64)
    paths, bump = some_paths(batch), 1e-3
    up, down = (
        solution(model, batch, replace(paths, spot=paths.spot + move), algorithm).u
        for move in (bump, -bump)
    )
    expected = paths.sigma[:, None] * paths.spot * (up - down) / (2 * bump)
    z = solution(model, batch, paths, algorithm).z
    torch.testing.assert_close(z, expected[..., :3], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("dtype", "bump", "tolerance"), [(torch.float64, 1e-6, 1e-5), (torch.float32, 1e-3, 1e-2)]
)
def test_gradients_under_dropout_equal_finite_differences(dtype, bump, tolerance):
    """Float32 takes the compiled step, which draws its masks again on the way back."""
    model, batch = build(dropout=0.3)
    model, batch = model.to(dtype), batch.to("cpu", dtype)
    direction = {name: torch.randn_like(p) * p.abs().mean() for name, p in model.named_parameters()}

    def moved(distance):
        twin = copy.deepcopy(model)
        for name, parameter in twin.named_parameters():
            parameter.data += distance * direction[name]
        torch.manual_seed(4)
        return step(twin, batch, replace(OBJECTIVE, price=0.0, terminal=0.0))

    slope = sum((grad * direction[name]).sum() for name, grad in moved(0)[1].items())
    expected = (moved(bump)[0]["loss"] - moved(-bump)[0]["loss"]) / (2 * bump)
    torch.testing.assert_close(slope, expected, rtol=tolerance, atol=0)


def test_bfloat16_stays_in_the_hidden_layers():
    model, batch = build()
    exact, exact_grads = step(model, batch)
    with torch.autocast("cpu", torch.bfloat16):
        losses, grads = step(model, batch)
        prices = model.price(batch)
    assert {term.dtype for term in (*losses.values(), *grads.values())} == {torch.float32}
    torch.testing.assert_close(losses["price"], exact["price"])
    assert torch.equal(prices, model.price(batch))
    assert losses["path"] != exact["path"]
    assert_close(losses, exact, 0.005)
    assert_close(grads, exact_grads, 0.1)


def test_float16_is_refused():
    with torch.autocast("cpu", torch.float16), pytest.raises(ConfigError, match="bf16-mixed"):
        step(*build())


def test_with_both_weights_at_zero_no_path_is_drawn():
    model, batch = build()
    rng = torch.Generator()
    state = rng.get_state()
    losses = model.losses(batch, replace(OBJECTIVE, terminal=0.0, path=0.0), rng)
    assert torch.equal(rng.get_state(), state)
    torch.testing.assert_close(losses["loss"], 0.8 * step(model, batch)[0]["price"])


def test_a_broken_weight_gives_a_non_finite_loss():
    model, batch = build()
    model.generator_network.layers[1].weight.data[0, 0] = torch.nan
    for mixed in (False, True):
        with torch.autocast("cpu", torch.bfloat16, enabled=mixed):
            assert step(model, batch)[0]["loss"].isnan()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_the_quick_price_is_the_plain_one(mode, dtype):
    model, _ = build(dropout=0.3)
    model, batch = model.to(dtype).eval(), quotes(300).to("cpu", dtype)
    with mode():
        quick, nothing = model.price(batch), model.price(batch.take(slice(0)))
    torch.testing.assert_close(quick, model.price(batch), rtol=1e-5, atol=1e-3)
    assert nothing.shape == (0,)


@pytest.mark.parametrize("generator", ["network", "rates"])
def test_relative_inputs_learn_and_price_alike_at_any_level(generator):
    model, batch = build("pretrain", "relative", generator=generator)
    small = replace(batch, **{k: getattr(batch, k) / 1000 for k in ("spot", "strike", "price")})
    twin = copy.deepcopy(model)
    twin.fit_scales(small)
    assert twin.scale_free
    torch.testing.assert_close(1000 * twin.price(small), model.price(batch), rtol=1e-4, atol=1e-3)
    for found, expected in zip(step(twin, small), step(model, batch), strict=True):
        assert_close(found, expected, 1e-3)
    validation = twin.price_loss(twin.price(small), small.price, small.spot, OBJECTIVE)
    torch.testing.assert_close(validation, step(model, batch)[0]["price"])


@pytest.mark.parametrize(("inputs", "denominator"), [("relative", 1.0), ("scaled", 0.01)])
def test_only_relative_inputs_put_a_floor_under_mape(inputs, denominator):
    model, batch = build("pretrain", inputs)
    batch = replace(batch, spot=torch.full((12,), 4000.0), price=torch.full((12,), 0.01))
    objective, estimate = replace(OBJECTIVE, rmse=0.0), model.price(batch)
    expected = 100 * (estimate - 0.01).abs().mean() / denominator
    validation = model.price_loss(estimate, batch.price, batch.spot, objective)
    for found in (validation, step(model, batch, objective)[0]["price"]):
        torch.testing.assert_close(found, expected, rtol=1e-4, atol=0)
    assert_matches_reference(model, batch)


def test_only_relative_inputs_see_the_whole_trajectory_today():
    for inputs in ("scaled", "relative"):
        model, batch = build(inputs=inputs)
        later = batch.days.volatility + 0.1 * (torch.arange(60) > 0)
        moved = replace(batch, days=replace(batch.days, volatility=later))
        assert torch.equal(model.price(moved), model.price(batch)) == (inputs == "scaled")


def test_volatility_to_expiry_by_hand():
    """Four sessions at 10%, 20%, 30% and, past the horizon, 30% again."""
    batch = quotes(1)
    days = replace(batch.days, volatility=torch.tensor([[0.1, 0.2, 0.3]]).expand(5, 3))
    batch = replace(batch, days=days, trading_days=torch.tensor([4]))
    time = torch.tensor([0, 0.125, 0.25, 0.75, 1])[:, None, None] * batch.tau
    variance = torch.tensor([0.23 / 4, 0.225 / 3.5, 0.22 / 3, 0.09, 0.09])
    torch.testing.assert_close(volatility_to_expiry(batch, time).flatten(), variance.sqrt())


def test_rates_are_reported_and_fine_tuning_leaves_them():
    model, batch = build("pretrain", generator="rates")
    assert Dual("scaled", 0.0).learned() == {}
    lend, borrow = (model.learned()[name] for name in ("lending_rate", "borrowing_rate"))
    # With no hedge, all of y is lent. With no value, all of the hedge is borrowed.
    one, zero = torch.ones(12, 1), torch.zeros(12, 1)
    torch.testing.assert_close(model.generator_at(batch, one, zero), -lend * one)
    hedge = batch.sigma(1)[:, :1]
    torch.testing.assert_close(model.generator_at(batch, zero, hedge), borrow * one)
    model.open_gate({"otm": 1.2})
    assert step(model, batch)[1]["generator_rates.weight"] is None


@pytest.mark.parametrize("setting", ["inputs", "generator"])
def test_an_unknown_setting_is_refused(setting):
    with pytest.raises(ConfigError, match=f"model.{setting} is 'other'; use"):
        build(**{setting: "other"})


def test_price_is_twice_differentiable():
    model, batch = build()
    model, batch = model.double().eval(), batch.take(slice(3)).to("cpu", torch.float64)
    spot = batch.spot.clone().requires_grad_()
    assert torch.autograd.gradgradcheck(
        lambda x: model.price(replace(batch, spot=x)), spot, atol=1e-8
    )


class Devices(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if torch.is_tensor(result) and result.dim():
            self.seen.add(result.device.type)
        return result


@pytest.mark.parametrize(
    ("hidden", "inputs", "generator"),
    [
        (torch.float32, "scaled", "network"),
        (torch.bfloat16, "scaled", "network"),
        (torch.float32, "relative", "rates"),
    ],
)
def test_a_step_stays_on_its_device_and_never_reads_a_value(monkeypatch, hidden, inputs, generator):
    """Meta tensors hold no data, so anything that would wait for a GPU raises."""
    monkeypatch.setattr(dual, "hidden_dtype", lambda inputs: hidden)
    model, batch = build("pretrain", inputs, 0.1, generator)
    model, batch = model.to("meta"), batch.to("meta")
    with Devices() as devices:
        _, grads = step(model, batch, replace(OBJECTIVE, n_steps=3))
    assert devices.seen == {"meta"}
    assert all(grad.is_meta for grad in grads.values())
