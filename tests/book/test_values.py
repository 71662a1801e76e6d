"""Values and Greeks against QuantLib, closed forms, quadrature and Monte Carlo."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.stats import norm

import gpricing
from gpricing.black import black_price
from gpricing.errors import DataError
from gpricing.market.folder import as_market
from gpricing.surface.surface import Surface

TODAY = pd.Timestamp("2024-01-02")
GREEKS = ["value", "delta", "gamma", "vega", "theta", "decay"]
KINDS = {"up_out": "UpOut", "up_in": "UpIn", "down_out": "DownOut", "down_in": "DownIn"}


def book(*rows, names="type strike days barrier barrier_type", **columns):
    table = pd.DataFrame([dict(zip(names.split(), row, strict=False)) for row in rows])
    return table.assign(expiry=TODAY + pd.to_timedelta(table["days"], "D"), quantity=1, **columns)


def quantlib(line, spot=100.0, sigma=0.2, rate=0.04, dividend=0.015, shift=0.0, passed=0):
    """The closed form, on a spot plus ``shift`` that is lognormal."""
    ql.Settings.instance().evaluationDate = today = ql.Date(2, 1, 2024)
    days = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot + shift)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (dividend, rate)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, days)),
    )
    side, strike = 1 if "call" in line.type else -1, float(line.strike + shift)
    is_digital, end = "digital" in line.type, today + int(line.days) - passed
    payoff = (
        ql.CashOrNothingPayoff(side, strike, 1)
        if is_digital
        else ql.PlainVanillaPayoff(side, strike)
    )
    if pd.isna(getattr(line, "barrier", None)):
        option, engine = (
            ql.VanillaOption(payoff, ql.EuropeanExercise(end)),
            ql.AnalyticEuropeanEngine,
        )
    else:
        exercise = ql.AmericanExercise(today, end, True) if is_digital else ql.EuropeanExercise(end)
        kind, rebate = getattr(ql.Barrier, KINDS[line.barrier_type]), getattr(line, "rebate", 0)
        option = ql.BarrierOption(kind, float(line.barrier + shift), rebate, payoff, exercise)
        engine = ql.AnalyticBinaryBarrierEngine if is_digital else ql.AnalyticBarrierEngine
    option.setPricingEngine(engine(process))
    return option.NPV()


def barriers(days, levels):
    return [
        (side, strike, day, level, f"{'up' if level > 100 else 'down'}_{effect}")
        for (side, strike), day, level, effect in itertools.product(
            [("call", 97), ("put", 104)], days, levels, ["in", "out"]
        )
    ]


def test_the_known_up_and_out_call():
    lines = gpricing.risk(book(("call", 100, 365, 120, "up_out")), Surface.flat(0.2)).lines
    assert lines["value"][0] == pytest.approx(1.104953, rel=1e-4)


def test_barriers_and_digitals_match_quantlib(flat):
    rows = [
        *barriers([30, 540], [88, 99.5, 110]),
        ("digital_call", 105, 90),
        ("digital_put", 80, 90),
    ]
    rows += [("digital_call", 100, 200, 120, "up_out"), ("digital_put", 95, 200, 85, "down_in")]
    lines = gpricing.risk(book(*rows), flat).lines
    known = [quantlib(line) for line in lines.itertuples()]
    assert lines["value"].tolist() == pytest.approx(known, rel=0.002, abs=1e-6)


def test_greeks_and_rebates_match_quantlib(flat):
    rows = [("call", 100, 180, 120, "up_out"), ("put", 100, 180, 85, "down_in")]
    table = book(*rows, ("digital_call", 105, 180), ("put", 95, 180), rebate=1.5)
    for line in gpricing.risk(table, flat).lines.itertuples():
        value, up, down = (quantlib(line, spot) for spot in (100, 100.1, 99.9))
        vega = (quantlib(line, sigma=0.201) - quantlib(line, sigma=0.199)) * 5
        decay = quantlib(line, passed=1) - value
        known = [value, (up - down) / 0.2, (up - 2 * value + down) / 0.01, vega, decay, decay]
        assert [getattr(line, name) for name in GREEKS] == pytest.approx(known, rel=0.01, abs=2e-5)


@pytest.mark.parametrize(("sigma", "shift", "within"), [(0.2, 0, 0.002), (0.08, 150, 0.01)])
def test_a_known_local_volatility_comes_back_through_fit(sigma, shift, within):
    """The spot plus ``shift`` is lognormal. With 150, volatility is 23% at 80 and 18% at 120."""
    grid = itertools.product([30, 61, 91, 182, 273, 365], np.arange(50, 151, 2.5), ["call", "put"])
    chain = book(*grid, names="days strike type", date=TODAY, spot=100.0)
    is_call = chain["type"] == "call"
    terms = 100 + shift, chain["strike"] + shift, chain["days"] / 365
    chain["price"] = black_price(*terms, sigma, is_call)
    surface = gpricing.fit(as_market(chain.drop(columns="days")[chain["price"] > 0.002]))
    rows = [*barriers([273], [85, 118]), ("digital_call", 108, 182), ("digital_put", 90, 182)]
    lines = gpricing.risk(book(*rows), surface).lines
    known = [quantlib(line, 100, sigma, 0, 0, shift) for line in lines.itertuples()]
    assert lines["value"].tolist() == pytest.approx(known, rel=within)


def test_a_barrier_watched_at_closes_matches_quadrature(flat):
    days = (flat.calendar.sessions("2024-01-02", "2024-03-01") - TODAY).days
    width = np.log(1.08) / 200.5
    logs = width * np.arange(-1200, 201)
    value = np.maximum(100 * np.exp(logs) - 98, 0)
    for years in np.diff(days)[::-1] / 365:
        kernel = norm.pdf(width * np.arange(-600, 601), 0.005 * years, 0.2 * years**0.5) * width
        value = np.exp(-0.04 * years) * np.correlate(value, kernel, "same")
    table = book(("call", 98, days[-1], 108, "up_out"), monitoring="close")
    assert gpricing.risk(table, flat).totals["value"] == pytest.approx(value[1200], rel=0.002)


@pytest.mark.parametrize("monitoring", ["continuous", "close"])
def test_in_plus_out_is_the_vanilla(skewed, monitoring):
    rows = [("put", 98, 45, 92, kind) for kind in ("down_in", "down_out")]
    table = book(*rows, ("put", 98, 45), monitoring=monitoring)
    knock_in, knock_out, vanilla = gpricing.risk(table, skewed).lines[GREEKS].to_numpy()
    assert knock_in + knock_out == pytest.approx(vanilla, rel=1e-7)
    assert 0 < knock_out[0] < knock_in[0]


def test_a_function_has_the_surfaces_own_price_and_greeks(skewed):
    """Here the grid stands alone, with no share of a price from the surface."""
    table = book(("call", 105, 150), ("put", 85, 59), ("digital_put", 97, 150))
    known = gpricing.risk(table, skewed).lines[GREEKS].to_numpy()
    payoffs = [lambda s: np.maximum(s - 105, 0), lambda s: max(85 - s, 0), lambda s: s < 97]
    found = gpricing.risk(table[["expiry", "quantity"]].assign(payoff=payoffs), skewed).lines
    assert found["value"].to_numpy() == pytest.approx(known[:, 0], abs=1e-3)
    assert found[GREEKS[1:5]].to_numpy() == pytest.approx(known[:, 1:5], rel=0.01, abs=3e-5)
    assert found["decay"].to_numpy() == pytest.approx(known[:, 5], rel=0.06, abs=1e-4)
    with pytest.raises(DataError, match="not a finite number"):
        gpricing.risk(table[:1].assign(payoff=[lambda s: s * np.nan]), skewed)


def test_a_forecast_surface_has_a_generator_too(trained, priced_market):
    surface = gpricing.load(trained("desk").folder).surface(priced_market)
    expiry, strike = surface.date + pd.Timedelta(days=45), 0.97 * surface.spot
    line = {"expiry": expiry, "quantity": 1, "payoff": lambda spot: np.maximum(strike - spot, 0)}
    totals = gpricing.risk(pd.DataFrame([line]), surface, vol_band=0.02).totals
    known = surface.value(strike, expiry, False)
    assert totals["bid"] < totals["value"] < totals["ask"]
    assert totals["value"] == pytest.approx(known, abs=1e-4 * surface.spot)


def test_a_holiday_with_no_variance(skewed):
    """As in a forecast, closed days add nothing. This one starts with three of them."""
    timeline = type(skewed.timeline).of("2023-12-29", skewed.calendar)
    sessions = np.cumsum([day == "1" for day in timeline.sessions[:60]])[:, None] + 1e-12
    rows = np.tile([0.9, 0.1], (60, 1)), np.zeros((60, 2)), sessions * [0.02, 0.2] / 243
    law = type(skewed.law)(timeline.clock(np.arange(1, 61) / 365), *rows)
    surface = replace(skewed, timeline=timeline, law=law)
    table = book(("put", 98, 45), ("call", 100, -2), (None, None, 45))
    table = table.assign(quantity=[1, 1, -1], payoff=[None, None, lambda s: np.maximum(98 - s, 0)])
    found = gpricing.risk(table, surface, vol_band=0.02)
    put, call, function = found.lines["value"]
    assert function == pytest.approx(-put, abs=0.002)
    assert found.totals["ask"] == pytest.approx(call, abs=0.05)


def test_a_cut_in_volatility_may_take_more_than_a_weekend_holds(skewed):
    table = book(("put", 98, 30))
    function = table[["expiry", "quantity"]].assign(payoff=[lambda s: np.maximum(98 - s, 0)])
    known, found = (gpricing.risk(one, skewed).shocks([0], [-0.08]) for one in (table, function))
    assert found.iloc[0, 0] == pytest.approx(known.iloc[0, 0], rel=0.01)


def test_vanillas_futures_and_the_underlying(skewed):
    table = book(("call", 105, 365), ("future", 101, 365), ("future", None, 365), ("underlying",))
    lines = gpricing.risk(table.assign(quantity=-2, multiplier=10), skewed).lines
    priced = skewed.price(table[["expiry", "strike", "type"]][:1]).rename(
        columns={"price": "value"}
    )
    assert lines.loc[0, GREEKS[:5]].tolist() == pytest.approx(-20 * priced.loc[0, GREEKS[:5]])
    growth = np.exp(0.025)
    assert lines["value"][1:].tolist() == pytest.approx([-20 * (100 * growth - 101), 0, -2000])
    assert lines["delta"][1:].tolist() == pytest.approx([-20 * growth, -20 * growth, -20])


def test_barriers_that_are_hit_and_lines_that_expire_at_this_close(flat):
    rows = [("put", 105, 90, 100, "down_in"), ("put", 105, 90), ("call", 90, 90, 99, "up_out")]
    rows += [("call", 90, 0, 110, "up_out"), ("call", 90, 0, 110, "up_in"), ("digital_put", 101, 0)]
    found = gpricing.risk(book(*rows), flat, vol_band=0.02)
    hit, vanilla = found.lines[[*GREEKS, "bid", "ask"]].to_numpy()[:2]
    assert hit == pytest.approx(vanilla, rel=1e-4)
    assert found.lines["ask"][2:].tolist() == pytest.approx([0, 10, 0, 1])
    assert found.notes == ["At or beyond a barrier at this close, and valued as hit: rows 0, 2."]


def test_shocks_and_vega_by_expiry(flat):
    table = book(("call", 100, 90, 115, "up_out"), ("put", 95, 90), ("digital_call", 100, 200))
    found = gpricing.risk(table, flat)
    lines = list(found.lines.itertuples())
    for (move, lift), gain in found.shocks([-0.1, 0, 0.2], [-0.05, 0.1]).stack().items():
        alive = lines[1:] if move > 0.15 else lines
        known = sum(quantlib(line, 100 + 100 * move, 0.2 + lift) for line in alive)
        assert gain == pytest.approx(known - found.totals["value"], abs=0.01)
    vega = found.lines["vega"]
    assert found.vega_by_expiry.tolist() == pytest.approx([vega[0] + vega[1], vega[2]])


def test_decay_runs_to_the_next_session_and_a_weekend_holds_little_variance(skewed):
    friday = pd.Timestamp("2024-01-05")
    surface = replace(Surface.flat(0.2), timeline=type(skewed.timeline).of(friday, skewed.calendar))
    surface = replace(surface, calendar=skewed.calendar)
    found = gpricing.risk(book(("call", 100, 7), ("call", 100, 6)), surface).lines
    # Until Tuesday there are 2.2 sessions' worth of variance, and after Monday one is left.
    known = found["value"] * [(1 / 2.2) ** 0.5 - 1, -1]
    assert found["decay"].tolist() == pytest.approx(known.tolist(), rel=1e-4)


def test_profit_is_put_down_to_its_causes(flat):
    later = Surface.flat(0.23, 97, "2024-01-03", 0.05, 0.015, flat.calendar)
    table = book(
        ("call", 100, 90, 115, "up_out"), ("put", 95, 90), ("put", 100, 90, 98, "down_out")
    )
    found = gpricing.risk(table, later, compare=flat)
    for line in found.lines[:2].itertuples():
        moves = [(100,), (97,), (97, 0.23), (97, 0.23, 0.05)]
        values = [quantlib(line), *(quantlib(line, *move, passed=1) for move in moves)]
        causes = [line.profit_time, line.profit_spot, line.profit_volatility, line.profit_rest]
        assert causes == pytest.approx(np.diff(values), abs=5e-4)
    before = gpricing.risk(table, flat, compare=later)
    assert before.totals["profit"] == pytest.approx(found.totals["profit"])
    change = found.lines["value"] - before.lines["value"]
    assert found.lines["profit"].tolist() == pytest.approx(change.tolist(), abs=1e-6)


def test_a_barrier_hit_at_the_earlier_close_stays_hit(flat):
    later = Surface.flat(0.2, 103, "2024-01-03", 0.04, 0.015, flat.calendar)
    table = book(
        ("put", 105, 90, 101, "down_in"), ("put", 105, 90), ("put", 105, 90, 101, "down_out")
    )
    knock_in, vanilla, knock_out = gpricing.risk(table, flat, compare=later).lines["profit"]
    assert (knock_in, knock_out) == pytest.approx((vanilla, 0))
