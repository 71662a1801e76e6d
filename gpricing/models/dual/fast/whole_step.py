"""The three losses by whole_step.c: a single operation to autograd."""

import ctypes
from ctypes import addressof, byref, c_float, c_int64, c_uint32, c_void_p
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor
from torch.autograd.function import once_differentiable

from gpricing.batch import Batch
from gpricing.fbsde.losses import Losses, Objective
from gpricing.models.dual.fast.buffers import addresses, checked, fields, floats, succeed
from gpricing.models.dual.fast.compiled import N_PARAMETERS, Compiled
from gpricing.models.dual.network import N_SENTIMENT
from gpricing.models.dual.scaling import AMOUNT_SHARE, Scaling, volatility_to_expiry


class _Step(ctypes.Structure):
    _fields_ = (
        *fields(c_void_p, "value generator"),
        *fields(c_int64, "quotes path_quotes paths steps"),
        *fields(c_void_p, "spot strike tau price unit is_call sigma to_expiry"),
        *fields(c_void_p, "sentiment noise mean factor"),
        *fields(c_float, "amount rmse mape mape_floor"),
        *fields(c_uint32, "value_seed generator_seed"),
        *fields(c_float * 3, "terms roots"),
    )


def whole_step(
    value: Compiled,
    generator: Compiled,
    scaling: Scaling,
    batch: Batch,
    sentiment: Float[Tensor, "quote 5"],
    noise: Float[Tensor, "first path step"],
    objective: Objective,
) -> Losses:
    """The losses, with paths of two steps or more for the first quotes. It takes no raw inputs."""
    count, (first, n_paths, n_steps) = len(batch), noise.shape
    if scaling.raw or n_steps < 2 or first > count or not noise.numel():
        raise ValueError(f"The compiled step cannot take noise of {noise.shape}, or raw inputs")
    to_expiry = None
    if scaling.relative:
        time = torch.linspace(0, 1, n_steps + 1)[:, None, None] * batch.tau[:, None]
        to_expiry = checked(volatility_to_expiry(batch, time)[..., 0].T, count, n_steps + 1)
    arrays = (
        *(checked(column, count) for column in (batch.spot, batch.strike, batch.tau, batch.price)),
        checked(scaling.units(batch), count, 1),
        checked(batch.is_call, count, dtype=torch.bool),
        checked(batch.sigma(n_steps), count, n_steps + 1),
        to_expiry,
        checked(sentiment, count, N_SENTIMENT),
        checked(noise, *noise.shape),
        checked(scaling.mean, 6),
        checked(scaling.factor, 6),
    )
    step = _Step(
        *(addressof(value.network), addressof(generator.network)),
        *(count, first, n_paths, n_steps),
        *addresses(*arrays),
        *(scaling.gain / AMOUNT_SHARE, objective.rmse, objective.mape, objective.mape_floor),
        *(value.seed(), generator.seed()),
    )
    weights = *value.parameters, *generator.parameters
    return objective.total(*_Losses.apply((step, value, generator, arrays), sentiment, *weights))


class _Losses(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, held: tuple[Any, ...], sentiment: Tensor, *weights: Tensor) -> Any:
        """``held`` keeps alive all that the step points to."""
        step, kernels = held[0], held[1].kernels
        ctx.held, ctx.memory = held, floats(kernels.step_floats(byref(step)))
        ctx.save_for_backward(sentiment, *weights)
        succeed(kernels.step_forward(byref(step), ctx.memory.ctypes.data))
        return tuple(torch.scalar_tensor(term, dtype=torch.float32) for term in step.terms)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *grad_terms: Tensor) -> tuple[Tensor | None, ...]:
        step, value, generator, _ = ctx.held
        # Reading the saved tensors also refuses weights that have changed since the forward pass.
        grad_sentiment = torch.empty(ctx.saved_tensors[0].shape, dtype=torch.float32)
        wanted = ctx.needs_input_grad[2:]
        gradients = value.gradients(wanted[:N_PARAMETERS])
        gradients += generator.gradients(wanted[N_PARAMETERS:])
        terms = (c_float * 3)(*(grad.item() for grad in grad_terms))
        arguments = byref(step), ctx.memory.ctypes.data, terms, grad_sentiment.data_ptr()
        succeed(value.kernels.step_backward(*arguments))
        return None, grad_sentiment, *gradients
