"""The grid solver against published answers, an explicit scheme and the network solver."""

import json
import math
import subprocess
import sys
from dataclasses import dataclass

import pytest
from scipy.stats import norm
from typer.testing import CliRunner

from gpricing.black import black_price
from gpricing.cli import app
from gpricing.errors import ConfigError
from gpricing.fbsde.generators import Linear, TwoRates
from gpricing.fbsde.grid.flat import solve
from gpricing.fbsde.payoff import Leg
from gpricing.fbsde.problem import Problem

BUTTERFLY = "--maturity 0.25 --leg call:90 --leg call:100:-2 --leg call:110 --lend 0.1"


def command(arguments):
    line = f"solve --spot 100 --sigma 0.2 --json {arguments}"
    return CliRunner().invoke(app, line, catch_exceptions=False)


@pytest.mark.parametrize(
    ("arguments", "known"),
    [
        (
            "--maturity 0.25 --leg call:95 --leg call:105:-2 --lend 0.01 --borrow 0.06",
            {"price": 2.95845, "z": 0.5533},
        ),
        (
            "--maturity 0.5 --leg call:100 --lend 0.04 --borrow 0.06",
            {"price": 7.155896, "z": 12.227},
        ),
        (f"{BUTTERFLY} --vol-band 0.05", {"price": 4.8815, "ask": 4.8815, "bid": 2.2977}),
    ],
)
def test_known_answers(arguments, known):
    answer = json.loads(command(f"{arguments} --method grid").stdout)
    assert {key: answer[key] for key in known} == pytest.approx(known, rel=4e-4)


def test_greeks_are_those_of_black_scholes():
    answer = solve(Problem([Leg("call", 100.0)], 100.0, 0.2, 1.0, Linear(0.05, 0.12)))
    bell, carry = norm.pdf(0.35), 5 * math.exp(-0.05) * norm.cdf(0.15)
    known = norm.cdf(0.35), bell / 20, bell, -(10 * bell + carry) / 365
    assert (answer.delta, answer.gamma, answer.vega, answer.theta) == pytest.approx(known, rel=5e-4)
    assert answer.bid == pytest.approx(answer.ask)


def test_the_error_falls_with_the_square_of_the_spacing_under_a_band():
    legs = [Leg("call", 90.0), Leg("call", 100.0, -2.0), Leg("call", 110.0)]
    problem = Problem(legs, 100.0, 0.2, 0.25, TwoRates(0.1, 0.15, 0.1))
    coarse, fine = (solve(problem, 0.05, fineness).price_change for fineness in (0.4, 1.6))
    assert coarse > 8 * fine


def test_a_condor_matches_an_explicit_scheme(pde):
    legs = [("put", 85.0, -1.0), ("put", 95.0, 1.0), ("call", 110.0, 1.0), ("call", 125.0, -1.0)]
    answer = solve(Problem([Leg(*leg) for leg in legs], 100.0, 0.2, 0.5, TwoRates(0.0, 0.08, 0.0)))
    known = pde(legs, 100, 0.2, 0.5, 0.0, 0.08, cells=30)
    assert (answer.price, answer.delta) == pytest.approx(known, rel=1e-3)


def test_both_solvers_take_a_generator_that_is_not_piecewise_linear():
    from gpricing.fbsde import solver

    @dataclass
    class Averse:
        drift: float = 0.02

        def __call__(self, y, z, sigma):
            return 0.3 * (1 + z**2) ** 0.5 - 0.05 * y

    problem = solver.Problem([Leg("put", 100.0), Leg("call", 110.0)], 100.0, 0.2, 0.5, Averse())
    grid, network = solve(problem), solver.solve(problem, 64, 256)
    assert network.price == pytest.approx(grid.price, rel=0.01)
    assert network.delta == pytest.approx(grid.delta, abs=0.01)


def test_a_band_wider_than_the_volatility_stops_at_zero():
    answer = solve(Problem([Leg("call", 90.0)], 100.0, 0.2, 1.0, Linear(0.0, 0.0)), vol_band=0.3)
    known = 10, float(black_price(100, 90, 1, 0.5, True))
    assert (answer.bid, answer.ask) == pytest.approx(known, rel=1e-4)


def test_a_band_takes_the_grid_unless_the_network_is_named():
    assert "--method grid" in command(f"{BUTTERFLY} --vol-band 0.05").stderr
    for arguments, message in [
        ("--vol-band 0.05 --method network", "needs --method grid"),
        ("--vol-band 5", "0.02 for 2 volatility points"),
        ("--vol-band -0.1", "from 0"),
        ("--method grid --sigma 20", "0.2 for 20%"),
    ]:
        with pytest.raises(ConfigError, match=message):
            command(f"{BUTTERFLY} {arguments}")


def test_the_grid_and_books_import_no_torch():
    code = "import sys, gpricing.fbsde.grid.flat, gpricing.book.page; "
    subprocess.run([sys.executable, "-c", code + "sys.exit('torch' in sys.modules)"], check=True)
