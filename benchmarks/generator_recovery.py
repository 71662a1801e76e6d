"""How near does the learned generator come to a known one? Simulated prices only.

    python benchmarks/generator_recovery.py

Trains u and g on exact prices under two rates, then compares g with the truth along fresh paths
of fresh contracts. The ``paper`` networks see both the time left and the maturity. The
``stationary`` ones see only the time left, so today's quotes also fix u at later times. ``rates``
is ``model.generator=rates``, which also gives the two rates that it found.
"""

import argparse
import json

import pandas as pd
import torch
from known_market import GENERATOR, SIGMA, exact, fitted, objective, simulated_quotes
from torch import Tensor

from gpricing.batch import Batch
from gpricing.fbsde.paths import normal_noise, simulate
from gpricing.models.dual import Dual
from gpricing.models.dual.fast.folded import Folded
from gpricing.models.dual.scaling import MATURITY_CHANNEL

# The hidden input channels, and the generator.
VARIANTS = {
    "paper": ([], "network"),
    "stationary": ([MATURITY_CHANNEL], "network"),
    "rates": ([], "rates"),
}
N_STEPS = 16


def relative_error(estimate: Tensor, truth: Tensor) -> float:
    return float((estimate - truth).norm() / truth.norm())


def recovery(model: Dual, batch: Batch) -> dict[str, float]:
    """Errors are root mean squares, over that of the truth: 1 is no better than saying 0.

    g is taken at the model's own (U, Z), or for ``g_at_y`` at the recursion's (Y, Z). A contract's
    premium is its mean of the integral of g along paths.
    """
    noise = normal_noise((len(batch), 32, N_STEPS), batch.spot, torch.default_generator, True)
    paths = simulate(batch.spot, batch.tau, batch.rate, batch.sigma(N_STEPS), noise)
    with torch.no_grad():
        own = model.tuned_solution(batch, paths, Folded.of(model.value_network))
    columns = []
    # Algorithm 1 trains g at steps 0 .. N - 2.
    for i in range(N_STEPS - 1):
        state = paths.time[:, i], paths.spot[..., i], paths.sigma[:, i]
        point = own.u[..., i].clone().requires_grad_(), own.z[..., i].clone().requires_grad_()
        g = model.generator(batch, *state, *point)
        with torch.no_grad():
            g_at_y = model.generator(batch, *state, own.y[..., i], own.z[..., i])
        columns.append(torch.stack([g.detach(), g_at_y, *torch.autograd.grad(g.sum(), point)]))
    g, g_at_y, g_y, g_z = torch.stack(columns, -1)

    left = (batch.tau[:, None] - paths.time)[:, None, :-2]
    strike, is_call = batch.strike[:, None, None], batch.is_call[:, None, None]
    y, z = exact(paths.spot[..., :-2], strike, left, is_call)
    truth = GENERATOR(y, z, torch.tensor(SIGMA))
    rate = torch.where(is_call, GENERATOR.borrow, GENERATOR.lend).expand_as(z)
    premium, true_premium = (x.sum(-1).mean(-1) * paths.dt for x in (g, truth))
    return {
        "price_error": relative_error(own.u[:, 0, 0], batch.price),
        "u_error": relative_error(own.u[..., :-2], y),
        "z_error": relative_error(own.z[..., : N_STEPS - 1], z),
        "g_error": relative_error(g, truth),
        "g_correlation": float(torch.corrcoef(torch.stack([g, truth]).flatten(1))[0, 1]),
        "g_at_y_error": relative_error(g_at_y, truth),
        "calls_g_over_truth": float(g[batch.is_call].mean() / truth[batch.is_call].mean()),
        "premium_error": relative_error(premium, true_premium),
        "g_y_mean": float(g_y.mean()),
        "true_g_y_mean": float(-rate.mean()),
        "g_z_error": relative_error(g_z, rate / SIGMA),
        **model.learned(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int, default=2000, help="training steps")
    parser.add_argument("--networks", nargs="+", choices=list(VARIANTS), default=list(VARIANTS))
    args = parser.parse_args()
    rows = []
    for seed in range(args.seeds):
        for networks in args.networks:
            torch.manual_seed(seed)
            train, test = simulated_quotes(20_000), simulated_quotes(200)
            model = fitted(train, objective(N_STEPS, 2, 12), args.steps, *VARIANTS[networks])
            rows.append({"networks": networks, "seed": seed, **recovery(model, test)})
            print(json.dumps(rows[-1]), flush=True)
    summary = pd.DataFrame(rows).drop(columns="seed").groupby("networks").agg(["mean", "std"])
    print(summary.T.unstack().round(4))


if __name__ == "__main__":
    main()
