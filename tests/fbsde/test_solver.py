"""The solver against published answers, Black-Scholes and a finite-difference scheme."""

import json
import math
from dataclasses import dataclass

import pytest
import torch
from typer.testing import CliRunner

from gpricing.black import black_price
from gpricing.cli import app
from gpricing.errors import ConfigError
from gpricing.fbsde.generators import Linear, TwoRates
from gpricing.fbsde.payoff import Leg
from gpricing.fbsde.solver import Problem, solve

MARKET = "solve --spot 100 --sigma 0.2 --maturity 0.25"


def black_scholes(spot, strike, tau, sigma, rate, is_call):
    growth = math.exp(rate * tau)
    return float(black_price(spot * growth, strike, tau, sigma, is_call, 1 / growth))


def test_the_command_prices_the_spread_that_needs_the_nonlinearity():
    legs = "--leg call:95:1 --leg call:105:-2 --lend 0.01 --borrow 0.06 --json"
    result = CliRunner().invoke(app, f"{MARKET} {legs}", catch_exceptions=False)
    answer = json.loads(result.stdout)
    assert answer["price"] == pytest.approx(2.95845, rel=0.002)  # 2.76 with one rate
    assert answer["z"] == pytest.approx(0.5533, rel=0.01)
    assert answer["delta"] == pytest.approx(answer["z"] / 20)


def test_a_call_under_two_rates_is_black_scholes_at_the_borrowing_rate():
    problem = Problem([Leg("call", 100.0)], 100.0, 0.2, 0.5, TwoRates(0.04, 0.06, 0.04))
    answer = solve(problem, n_steps=128, n_paths=512)
    assert (answer.price, answer.z) == pytest.approx((7.155896, 12.227), rel=0.003)


def put_error(drift, n_steps, seed=0):
    problem = Problem([Leg("put", 3800.0)], 4000.0, 0.25, 1.0, Linear(0.03, drift))
    exact = black_scholes(4000, 3800, 1.0, 0.25, 0.03, False)
    return abs(solve(problem, n_steps, 512, seed).price / exact - 1)


def test_the_error_against_black_scholes_falls_as_the_grid_grows():
    errors = [max(put_error(0.03, n, seed) for seed in (0, 1)) for n in (4, 16, 128)]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 0.005


def test_the_generator_undoes_the_drift_of_the_paths():
    assert put_error(0.15, 128) < 0.005


def test_a_condor_of_calls_and_puts_matches_finite_differences(pde):
    legs = [("put", 85.0, -1.0), ("put", 95.0, 1.0), ("call", 110.0, 1.0), ("call", 125.0, -1.0)]
    problem = Problem([Leg(*leg) for leg in legs], 100.0, 0.2, 0.5, TwoRates(0.0, 0.08, 0.0))
    answer, (price, delta) = solve(problem, 128, 256), pde(legs, 100, 0.2, 0.5, 0.0, 0.08)
    assert answer.price == pytest.approx(price, rel=0.01)
    assert answer.delta == pytest.approx(delta, abs=0.003)
    assert price > 1.05 * max(pde(legs, 100, 0.2, 0.5, rate, rate)[0] for rate in (0.0, 0.08))


def test_a_generator_of_ones_own():
    """Chen and Epstein's g = k |z| prices a rising payoff as if the drift were k sigma higher."""

    @dataclass
    class Ambiguity:
        drift: float = 0.0

        def __call__(self, y, z, sigma):
            return 0.3 * torch.abs(z)

    answer = solve(Problem([Leg("call", 100.0)], 100.0, 0.2, 1.0, Ambiguity()), 64, 256)
    exact = black_scholes(100 * math.exp(0.06), 100, 1.0, 0.2, 0.0, True)
    assert answer.price == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize(
    ("legs", "maturity", "price", "delta"),
    [
        ([Leg("call", 90.0), Leg("put", 90.0, -1.0)], 1.0, 100 - 90 * math.exp(-0.05), 1),
        ([Leg("call", 100.0), Leg("call", 100.0, -1.0)], 1.0, 0, 0),
        ([Leg("put", 100.0, 0.0)], 1.0, 0, 0),
        ([Leg("call", 1e6)], 1.0, 0, 0),
        ([Leg("put", 120.0)], 1e-6, 20, -1),
    ],
)
def test_payoffs_with_nothing_to_hedge_but_the_spot(legs, maturity, price, delta):
    answer = solve(Problem(legs, 100.0, 0.2, maturity, Linear(0.05, 0.05)), 32, 256)
    assert answer.price == pytest.approx(price, abs=0.02)
    assert answer.delta == pytest.approx(delta, abs=0.003)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--leg call", "TYPE:STRIKE"),
        ("--leg call:95:1:2", "TYPE:STRIKE"),
        ("--leg call:high", "TYPE:STRIKE"),
        ("--leg swap:95", "swap:95: a leg's type is call or put"),
        ("--leg put:-5", "strike must be a positive"),
        ("--leg put:95:nan", "quantity must be a finite"),
        ("--leg put:95 --lend 0.05 --borrow 0.01", "arbitrage"),
        ("--leg put:95 --lend 4", "as a fraction"),
        ("--leg put:95 --borrow nan", "as a fraction"),
        ("--leg put:95 --borrow 0.9", "accurate up to 2"),
        ("--leg put:95 --sigma 20", "0.2 for 20%"),
        ("--leg put:95 --maturity 0", "maturity must be a positive"),
        ("--leg put:95 --spot inf", "spot must be a positive"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ConfigError, match=message):
        CliRunner().invoke(app, f"{MARKET} {arguments}", catch_exceptions=False)
