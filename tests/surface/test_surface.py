import json

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from gpricing.errors import DataError, StorageError
from gpricing.market.calendar import TradingCalendar
from gpricing.surface.carry import Carry
from gpricing.surface.laws.mixtures import Mixtures
from gpricing.surface.store import load_surface
from gpricing.surface.surface import Surface
from gpricing.surface.timeline import Timeline

QUOTES = pd.DataFrame(
    {
        "expiry": ["2024-01-19", "2024-06-21", "2024-06-21", "2027-01-15"],
        "strike": [97.0, 80.0, 104.0, 130.0],
        "type": ["call", "put", "put", "call"],
    },
    index=list("abcd"),
)


def mixed():
    times = np.array([0.1, 1.0])
    law = Mixtures(
        times,
        np.array([[0.8, 0.2]] * 2),
        np.log([[1.01, 0.96], [1.03, 0.88]]),
        times[:, None] * [0.02, 0.1],
    )
    calendar = TradingCalendar("XSHG", ["2024-03-01"])
    carry = Carry(times, np.array([0.001, 0.03]), np.array([0.004, 0.05]))
    return Surface(100.0, Timeline.of("2024-01-02", calendar), carry, law, calendar, "IO")


@pytest.fixture(params=["mixed", "fitted"])
def surface(request, fitted):
    return mixed() if request.param == "mixed" else fitted


def test_a_flat_surface_is_black_scholes():
    surface = Surface.flat(0.3, rate=0.05, dividend=0.02)
    table = surface.price(QUOTES)
    assert list(table.index) == list("abcd")
    for row in table.itertuples():
        t = (row.expiry - surface.date).days / 365
        payoff = ql.PlainVanillaPayoff(1 if row.type == "call" else -1, row.strike)
        known = ql.BlackCalculator(payoff, 100 * np.exp(0.03 * t), 0.3 * t**0.5, np.exp(-0.05 * t))
        expected = [known.value(), known.delta(100), known.gamma(100), known.vega(t) / 100]
        assert [row.price, row.delta, row.gamma, row.vega] == pytest.approx(expected)
        assert row.theta == pytest.approx(known.thetaPerDay(100, t))
    assert surface.local_vol([[1e-3], [100], [1e4]], [0, 1e-4, 0.5, 30]) == pytest.approx(0.3)
    assert surface.implied_vol(90, "2024-06-21") == pytest.approx(0.3)


def test_greeks_and_density_are_slopes_of_the_price(surface):
    table = surface.price(QUOTES)
    up, down = (surface.price(QUOTES.assign(spot=100 + h))["price"] for h in (1e-3, -1e-3))
    np.testing.assert_allclose(table["delta"], (up - down) / 2e-3, rtol=1e-5)
    np.testing.assert_allclose(table["gamma"], (up + down - 2 * table["price"]) / 1e-6, rtol=1e-3)
    strike, years = QUOTES["strike"].to_numpy(), surface.years(QUOTES["expiry"])
    earlier = surface.value(strike, years - 1e-7, QUOTES["type"] == "call")
    np.testing.assert_allclose(table["theta"], (earlier - table["price"]) / 365e-7, rtol=1e-3)
    bend = sum(w * surface.value(strike + h, years) for w, h in [(1, -0.01), (-2, 0), (1, 0.01)])
    expected = bend / 1e-4 / surface.discount(years)
    np.testing.assert_allclose(surface.density(strike, years), expected, rtol=1e-3)


def test_a_contract_is_worth_its_payoff_on_its_expiry_day(surface):
    table = surface.price(QUOTES.assign(expiry="2024-01-02"))
    np.testing.assert_allclose(table["price"], [3, 0, 4, 0], atol=1e-12)
    assert table["delta"].tolist() == [1, 0, -1, 0]
    assert not table[["gamma", "vega", "theta"]].any(axis=None)


def test_a_holiday_week_holds_little_variance():
    clock = np.diff(mixed().clock(["2024-01-25", "2024-02-01", "2024-02-08", "2024-02-15"]))
    assert clock[2] / clock[0] == pytest.approx(0.7 / 5.2)


def test_a_stored_surface_prices_the_same(surface, tmp_path):
    surface.save(tmp_path / "s.json")
    opened = load_surface(tmp_path / "s.json")
    pd.testing.assert_frame_equal(opened.price(QUOTES), surface.price(QUOTES), check_exact=True)
    assert (opened.product, repr(opened.calendar)) == (surface.product, repr(surface.calendar))


def test_format_1_keeps_its_meaning(tmp_path):
    """A local volatility of 20% at every node. The grid's own error is part of the format."""
    edges = np.exp(0.01 * np.sinh(0.1 * np.arange(-60, 61)))
    law = {"times": [1], "edges": edges.tolist(), "volatilities": [[0.2] * 123]}
    stored = {
        "format_version": 1,
        "kind": "surface",
        "date": "2024-01-02",
        "spot": 100,
        "product": "",
        "source": "fit",
        "simulated": False,
        "notes": [],
        "calendar": {"code": "24/7", "holidays": [], "extra": []},
        "clock": {"sessions": "1", "closed_day": 0.1},
        "reach": [[1, 0.9, 1.1]],
        "carry": {"years": [1], "growth": [0.03], "interest": [0.05]},
        "law": {"kind": "diffusion", **law},
    }
    (path := tmp_path / "s.json").write_text(json.dumps(stored))
    prices = load_surface(path).value([90, 110], [0.5, 1])
    black = Surface.flat(0.2, rate=0.05, dividend=0.02).value([90, 110], [0.5, 1])
    np.testing.assert_allclose(prices, black, atol=0.03)
    np.testing.assert_allclose(prices, [12.6732008088, 5.1718759847], rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "newer"),
        ({"kind": "model"}, "not a surface"),
        ({"spot": None}, "damaged"),
        ({"law": {"kind": "mixtures"}}, "damaged"),
        ({"carry": {"years": [1, 1], "growth": [0, 0], "interest": [0, 0]}}, "must rise"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, change, message):
    Surface.flat(0.2).save(path := tmp_path / "s.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(StorageError, match=rf"s\.json.*{message}"):
        load_surface(path)


def test_bad_contracts_are_refused():
    surface = Surface.flat(0.2)
    with pytest.raises(DataError, match="2024-01-03 is not the surface's"):
        surface.price(QUOTES.assign(date="2024-01-03"))
    with pytest.raises(DataError, match="2023-12-29 is not within"):
        surface.forward("2023-12-29")
    with pytest.raises(DataError, match="not a positive"):
        surface.implied_vol([100, 0], 1.0)
    assert surface.price(QUOTES[:0]).empty
