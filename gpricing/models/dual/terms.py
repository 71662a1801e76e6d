"""What Algorithm 1 and the tuned step share: the paths before them, and the losses after."""

import torch
from jaxtyping import Float
from torch import Tensor

from gpricing.batch import Batch
from gpricing.fbsde.losses import Losses, Objective, price_loss
from gpricing.fbsde.paths import Paths, simulate
from gpricing.fbsde.recursion import Solution


def first_paths(batch: Batch, noise: Float[Tensor, "first path step"]) -> tuple[Batch, Paths]:
    """The first quotes, as many as have noise, and their paths. The paper sets the drift to 0."""
    few = batch.take(slice(noise.shape[0]))
    sigma = few.sigma(noise.shape[-1])
    return few, simulate(few.spot, few.tau, torch.zeros_like(few.tau), sigma, noise)


def three_losses(
    batch: Batch,
    prices: Float[Tensor, " quote"],
    few: Batch,
    paths: Paths,
    solution: Solution,
    objective: Objective,
) -> Losses:
    """From the whole batch's prices, and a solution along the paths of a few of its quotes."""
    price = price_loss(prices, batch.price, objective)
    terminal = solution.terminal_loss(few.payoff(paths.spot[..., -1]))
    return objective.total(price, terminal, solution.path_loss())
