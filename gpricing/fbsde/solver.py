"""Prices a payoff under a known generator, from the terminal and path losses alone.

The recursion and both losses are those of training. Three things differ, since no market price
holds u in place here:

- The path loss runs to Y_N. Algorithm 1 stops at Y_{N-1}, and then nothing but the smoothness of
  u ties the payoff to earlier times.
- Increments are +-sqrt(dt). Gaussian ones leave a hedging error of order N^-1/2 even at the true
  solution, which is noise in the fit and rewards a u with too little gamma.
- u is linear in its weights, so Gauss-Newton steps replace gradient descent.
"""

import math
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from gpricing.errors import ConfigError, TrainingError
from gpricing.fbsde.basis import Basis
from gpricing.fbsde.generators import along
from gpricing.fbsde.paths import Paths, normal_noise, simulate
from gpricing.fbsde.payoff import payoff
from gpricing.fbsde.problem import Problem as AnyProblem
from gpricing.fbsde.recursion import Solution, recurse

# Paths start up to this many deviations from the spot, which pins down delta and the tails.
START_SPREAD = 2.5
# Coarse grids find where a nonlinear g bends, cheaply. Each is one Gauss-Newton step.
COARSE_GRIDS = (16, 16, 16, 32, 64, 256)
COARSE_PATHS = 512
PATHS_AT_ONCE = 32
# Beyond this sigma sqrt(T), the highest paths swamp the losses.
MOST_DEVIATION = 1.5
# Keeps u tame where no path has been.
RIDGE = 1e-10


@dataclass(frozen=True)
class Problem(AnyProblem):
    """A problem within this solver's reach."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (deviation := self.basis.deviation) > MOST_DEVIATION:
            raise ConfigError(
                f"sigma sqrt(maturity) is {deviation:.3g}, and the solver is accurate up to "
                f"{MOST_DEVIATION}. Give sigma as a fraction (0.2 for 20%) and maturity in years."
            )

    @property
    def basis(self) -> Basis:
        growth = (self.generator.drift - self.sigma**2 / 2) * self.maturity
        return Basis(self.legs, self.spot, self.sigma * math.sqrt(self.maturity), growth)


@dataclass(frozen=True)
class Answer:
    """u, du/dX and Z today.

    Attributes:
        terminal_loss, path_loss: On the last grid's paths, before they were trained on.
        price_change: What that last step did to the price: a rough guide to its error.
    """

    price: float
    delta: float
    z: float
    terminal_loss: float
    path_loss: float
    price_change: float


def solve(problem: Problem, n_steps: int = 1024, n_paths: int = 1024, seed: int = 0) -> Answer:
    """Minimise the terminal plus the path loss, on ever finer grids up to ``n_steps``."""
    rng, basis = torch.Generator().manual_seed(seed), problem.basis
    weights = torch.zeros(len(basis), dtype=torch.float64)
    value, slope = basis(weights.new_zeros(1), weights.new_full((1, 1, 1), problem.spot))
    grids = [(min(n, n_steps), min(COARSE_PATHS, n_paths)) for n in COARSE_GRIDS]
    for steps, count in [*grids, (n_steps, n_paths)]:
        change, losses = _gauss_newton(problem, weights, _draw(problem, steps, count, rng))
        weights = weights + change
    price, moved = (float(w @ value.flatten()) for w in (weights, change))
    holding = float(weights @ slope.flatten())
    if not math.isfinite(price + holding):
        raise TrainingError("The solver's losses are not finite; check the size of the inputs")
    return Answer(price, holding / problem.spot, problem.sigma * holding, *losses, abs(moved))


def _draw(problem: Problem, n_steps: int, n_paths: int, rng: torch.Generator) -> list[Paths]:
    """Mirrored pairs from evenly spread starts, in groups that fit in memory."""
    spread = torch.linspace(-START_SPREAD, START_SPREAD, n_paths // 2, dtype=torch.float64)
    groups = []
    for starts in (problem.spot * (problem.basis.deviation * spread).exp()).split(
        PATHS_AT_ONCE // 2
    ):
        noise = normal_noise((len(starts), 2, n_steps), starts, rng, antithetic=True).sign()
        tau, drift = (
            torch.full_like(starts, x) for x in (problem.maturity, problem.generator.drift)
        )
        sigma = starts.new_full((len(starts), n_steps + 1), problem.sigma)
        groups.append(simulate(starts, tau, drift, sigma, noise))
    return groups


def _gauss_newton(
    problem: Problem, weights: Float[Tensor, " unit"], groups: list[Paths]
) -> tuple[Float[Tensor, " unit"], tuple[float, float]]:
    """The change of weights that minimises the linearised losses, and the losses before it."""
    size = len(weights)
    grams, gradients = weights.new_zeros(2, size, size), weights.new_zeros(2, size)
    squares = weights.new_zeros(2)
    n_paths = sum(paths.spot[..., 0].numel() for paths in groups)
    for paths in groups:
        share = paths.spot[..., 0].numel() / n_paths
        for term, (loss, misses, jacobian) in enumerate(_linearise(problem, weights, paths)):
            scale = share / misses.numel()
            squares[term] += share * loss**2
            grams[term].addmm_(jacobian, jacobian.T, alpha=scale)
            gradients[term].addmv_(jacobian, misses, alpha=scale)
    terminal, path = squares.sqrt().tolist()
    # The gradient of an RMSE is that of its square over twice the RMSE. The terminal one can
    # reach 0, so its weight has a ceiling.
    ratio = min(max(path / terminal, 1.0), 100.0) if terminal else 100.0
    gram, gradient = ratio * grams[0] + grams[1], ratio * gradients[0] + gradients[1]
    ridge = RIDGE * grams[1].diagonal().mean()
    gram.diagonal().add_(ridge)
    return -torch.linalg.solve_ex(gram, gradient + ridge * weights).result, (terminal, path)


def _linearise(
    problem: Problem, weights: Float[Tensor, " unit"], paths: Paths
) -> list[tuple[Tensor, Tensor, Tensor]]:
    """For the terminal and the path term: the loss, its misses, and their (unit, miss) Jacobian."""
    n_nodes = paths.spot.shape[-1]
    units, unit_zs = problem.basis(torch.linspace(0, 1, n_nodes, dtype=weights.dtype), paths.spot)
    unit_zs *= problem.sigma
    u, z = ((weights @ _by_node(x)).T.reshape(paths.spot.shape) for x in (units, unit_zs))
    y = recurse(u[..., 0], z, paths, along(problem.generator, paths))
    solution, owed = Solution(u, y, z[..., :-1]), payoff(problem.legs, paths.spot[..., -1])

    # Y's derivative in each weight obeys the same recursion, under g's tangent plane.
    with torch.enable_grad():
        point = y.detach().requires_grad_(), z.detach().requires_grad_()
        g = problem.generator(*point, paths.sigma[:, None])
        g_y, g_z = torch.autograd.grad(g.sum(), point, materialize_grads=True)
    unit_ys = recurse(
        units[..., 0], unit_zs, paths, lambda i, dy, dz: g_y[..., i] * dy + g_z[..., i] * dz
    )
    unit_misses = _by_node(units - unit_ys).transpose(0, 1).flatten(1)
    return [
        (solution.terminal_loss(owed), (u[..., -1] - owed).flatten(), units[..., -1].flatten(1)),
        (solution.path_loss(), (u - y).movedim(-1, 0).flatten(), unit_misses),
    ]


def _by_node(units: Float[Tensor, "unit quote path node"]) -> Float[Tensor, "node unit point"]:
    return units.movedim(-1, 0).flatten(2)
