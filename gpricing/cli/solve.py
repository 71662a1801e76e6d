"""``gpricing solve``: a payoff's price under a known generator."""

from enum import StrEnum
from typing import Annotated

import typer

# In deviations of the log spot. A wider gap moves the price's weight off the simulated paths.
MOST_RATE_GAP = 2.0


class Method(StrEnum):
    network = "network"
    grid = "grid"


def solve(
    spot: Annotated[float, typer.Option(help="The underlying's price today.")],
    sigma: Annotated[float, typer.Option(help="Annual volatility, as in 0.2.")],
    maturity: Annotated[float, typer.Option(help="Years to expiry.")],
    leg: Annotated[
        list[str],
        typer.Option(metavar="TYPE:STRIKE[:QUANTITY]", help="As in call:105:-2. Repeat for more."),
    ],
    lend: Annotated[float, typer.Option(help="The continuous rate that cash earns.")] = 0.0,
    borrow: Annotated[
        float | None, typer.Option(help="The rate that debt costs.", show_default="as --lend")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    method: Annotated[
        Method | None,
        typer.Option(help="Fit u along paths, or use finite differences.", show_default="network"),
    ] = None,
    vol_band: Annotated[
        float, typer.Option(metavar="V", help="Volatility lies within sigma ± V. Needs the grid.")
    ] = 0.0,
) -> None:
    """Solve the FBSDE for a sum of calls and puts, with no market prices.

    The price is the cost of replicating the payoff. With one rate it is that of Black-Scholes.
    """
    import json
    from dataclasses import asdict

    from gpricing.errors import ConfigError
    from gpricing.fbsde.generators import Frictions, Linear, TwoRates
    from gpricing.fbsde.payoff import Leg

    borrow = lend if borrow is None else borrow
    for name, rate in (("--lend", lend), ("--borrow", borrow)):
        if not -1 < rate < 1:
            raise ConfigError(f"{name} {rate}: give the rate as a fraction, as in 0.04 for 4%")
    if borrow < lend:
        raise ConfigError(f"--borrow {borrow} is below --lend {lend}, which is an arbitrage")
    generator = TwoRates(lend, borrow, drift=lend) if borrow > lend else Linear(lend, drift=lend)
    terms = [Leg.parse(text) for text in leg], spot, sigma, maturity, generator
    if Frictions(vol_band=vol_band) and method != Method.grid:
        why = "a volatility band depends on gamma, which the network's g(y, z) does not see"
        if method:
            raise ConfigError(f"--vol-band needs --method grid: {why}")
        typer.echo(f"Note: solved with --method grid, because {why}.", err=True)
        method = Method.grid
    if method == Method.grid:
        from gpricing.fbsde.grid import flat
        from gpricing.fbsde.problem import Problem

        answer = asdict(flat.solve(Problem(*terms), vol_band))
    else:
        from gpricing.fbsde import solver

        problem = solver.Problem(*terms)
        if (gap := (borrow - lend) * maturity**0.5 / sigma) > MOST_RATE_GAP:
            raise ConfigError(
                f"(borrow - lend) sqrt(maturity) / sigma is {gap:.3g}, and the solver is accurate "
                f"up to {MOST_RATE_GAP:g}. Try --method grid."
            )
        answer = asdict(solver.solve(problem))
    if as_json:
        typer.echo(json.dumps(answer))
    else:
        for name, value in answer.items():
            typer.echo(f"{name:14}{value:.6g}")
