"""Bids and asks against closed forms and an explicit scheme, and the laws that they obey."""

import numpy as np
import pandas as pd
import pytest

import gpricing
from gpricing.black import black_price
from gpricing.errors import ConfigError
from gpricing.fbsde.generators import Frictions
from gpricing.fbsde.grid.claims import Claim, Payment
from gpricing.fbsde.grid.on_surface import MarketGrid
from gpricing.surface.surface import Surface

ALL = {"vol_band": 0.03, "borrow_spread": 0.02, "cost": 0.0005}


def book(*rows, expiry="2024-04-02"):
    names = ["quantity", "type", "strike", "barrier", "barrier_type"]
    return pd.DataFrame([dict(zip(names, row, strict=False)) for row in rows]).assign(expiry=expiry)


def spread(figures):
    return figures["ask"] - figures["bid"]


def test_a_lone_option_is_black_scholes_at_the_worst_volatility_and_rate():
    surface = Surface.flat(0.2, rate=0.04, dividend=0.01)
    lines = gpricing.risk(
        book((1, "call", 105), (1, "put", 95), expiry="2025-01-01"), surface, **ALL
    ).lines
    toll = 2 * 0.0005 * (2 * 365 / np.pi) ** 0.5
    low, high = (0.17**2 - toll * 0.17) ** 0.5, (0.23**2 + toll * 0.23) ** 0.5
    for name, sigma, rate in (("bid", low, [0.04, 0.06]), ("ask", high, [0.06, 0.04])):
        growth = np.exp(rate)
        known = black_price(100 * growth / np.exp(0.01), [105, 95], 1, sigma, [1, 0], 1 / growth)
        assert lines[name].tolist() == pytest.approx(known, rel=3e-4)


def test_the_known_butterfly_as_a_book():
    # 73 days are 0.2 years, so these volatilities and this rate scale to the known answer's.
    surface = Surface.flat(0.2 * 1.25**0.5, rate=0.125)
    table = book((1, "call", 90), (-2, "call", 100), (1, "call", 110), expiry="2024-03-15")
    totals = gpricing.risk(table, surface, vol_band=0.05 * 1.25**0.5).totals
    assert (totals["bid"], totals["ask"]) == pytest.approx((2.2977, 4.8815), rel=1e-3)


@pytest.mark.parametrize("kind", ["digital_call", "call"])
def test_jumps_converge_to_the_answer_of_a_monotone_scheme(kind):
    """Explicit steps cannot overshoot, so they converge to the right solution."""
    width = np.log(1.15) / (40 if kind == "call" else 40.5)
    spots = 100 * np.exp(width * np.arange(-200, 41 if kind == "call" else 201))
    pays = np.maximum(spots - 100, 0) * (spots < 114.99) if kind == "call" else spots > 115
    values, count = np.array([[-1.0], [1.0]]) * pays, 2000
    for _ in range(count):
        bend = np.diff(values, 2) / width**2 - (values[:, 2:] - values[:, :-2]) / (2 * width)
        values[:, 1:-1] += 91 / 365 / count * np.where(bend > 0, 0.25, 0.15) ** 2 / 2 * bend
    line = (1, kind, 100, 115, "up_out") if kind == "call" else (1, kind, 115)
    totals = gpricing.risk(book(line), Surface.flat(0.2), vol_band=0.05).totals
    assert (-totals["bid"], totals["ask"]) == pytest.approx(values[:, 200], rel=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_bid_value_and_ask_are_in_order_and_a_book_is_no_wider_than_its_lines(skewed, seed):
    rng = np.random.default_rng(seed)
    kinds = ["call", "put", "call", "digital_put", "future", "underlying"]
    rows = [(rng.normal(), kind, rng.uniform(90, 110)) for kind in kinds]
    rows += [(rng.normal(), "call", 100, 115, "up_out"), (rng.normal(), "put", 100, 90, "down_in")]
    table = book(*rows, expiry=rng.choice(["2024-01-12", "2024-02-02", "2024-06-21"], len(rows)))
    name = list(ALL)[seed]
    found = gpricing.risk(table, skewed, **{name: ALL[name]})
    lines, totals = found.lines, found.totals
    assert ((lines["bid"] <= lines["value"]) & (lines["value"] <= lines["ask"])).all()
    assert lines["bid"].sum() < totals["bid"] < totals["value"] < totals["ask"] < lines["ask"].sum()
    assert (lines["bounded"] == "alone").sum() == 1
    assert "bounded apart from the rest of the book: row" in found.notes[-1]


def test_no_frictions_leave_no_spread(skewed):
    found = gpricing.risk(book((1, "call", 100), (-3, "put", 100, 90, "down_in")), skewed)
    for figures in (found.totals, *found.lines.to_dict("records")):
        assert figures["bid"] == figures["value"] == figures["ask"]


@pytest.mark.parametrize(
    "rows",
    [
        [(2, "call", 100, 115, "up_out"), (-2, "call", 100, 115, "up_out")],
        [(1, "call", 100, 115, "up_out"), (1, "call", 100, 115, "up_in"), (-1, "call", 100)],
        [(1, "digital_call", 100), (1, "digital_put", 100)],
        [(1, "call", 100), (-1, "put", 100), (-1, "underlying")],
    ],
)
def test_hedged_lines_net(skewed, rows):
    found = gpricing.risk(book(*rows), skewed, vol_band=0.03, cost=0.0005)
    assert spread(found.totals) < 1e-6 < 0.1 < spread(found.lines).sum()


def test_a_future_nets_the_financing_of_a_synthetic_forward(flat):
    size = float(flat.discount("2024-04-02"))
    table = book((1, "call", 100), (-1, "put", 100), (-size, "future", 100))
    found = gpricing.risk(table, flat, borrow_spread=0.03)
    assert found.totals["value"] == pytest.approx(0, abs=1e-9)
    assert spread(found.totals) < 1e-6
    assert spread(found.lines)[2] == pytest.approx(100 * size * (1 - np.exp(-0.03 * 91 / 365)))


def test_one_forward_pass_gives_what_a_solve_for_each_option_does(skewed):
    grid, frictions = MarketGrid(skewed, 1.0), Frictions(**ALL)
    strikes, years, sides = np.array([[101, 0.02, 1], [80, 1.0, -1], [80, 0.5, 1]]).T
    found = grid.vanilla_margins(strikes, years, sides > 0, frictions)
    for k, time, side, margins in zip(strikes, years, sides, found.T, strict=True):
        paid = Payment(time, lambda spot, k=k, side=side: np.maximum(side * (spot - k), 0), (k,))
        assert margins == pytest.approx(grid.margins(Claim((paid,)), frictions), rel=5e-3)


@pytest.mark.parametrize("friction", [{"vol_band": 2}, {"cost": -1e-4}, {"borrow_spread": np.nan}])
def test_a_friction_in_other_units_is_refused(flat, friction):
    with pytest.raises(ConfigError, match="give a decimal"):
        gpricing.risk(book((1, "call", 100)), flat, **friction)
