import datetime
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpricing
from gpricing.black import black_price
from gpricing.errors import ConfigError, DataError
from gpricing.pricer import Pricer

HEADER = "date,expiry,strike,type,price,delta,gamma,vega,theta,implied_vol"


def test_a_stored_model_reproduces_its_predictions(run, market, tmp_path):
    shutil.copytree(run.folder / "model", tmp_path / "alone")
    rows = pd.read_csv(run.folder / "predictions.csv").sample(400, random_state=0)
    table = gpricing.load(tmp_path / "alone").price(rows, market)
    assert ",".join(table.columns).startswith(HEADER)
    assert table.index.equals(rows.index)
    np.testing.assert_allclose(table["price"], rows["model"], atol=2e-3)
    assert not table.loc[rows["split"] == "train", "outside"].str.contains("moneyness|tau").any()


def test_the_pricing_day_and_later_options_are_not_used(desk, market, today):
    day = market.quotes["date"].unique()[-4]
    quotes = today.assign(date=day)
    past = replace(
        market,
        quotes=market.quotes[market.quotes["date"] < day],
        underlying=market.underlying[:day],
        intraday=market.intraday[market.intraday["date"] <= day],
        sentiment=market.sentiment[:day],
    )
    pd.testing.assert_frame_equal(desk.price(quotes, past), desk.price(quotes, market))


def test_a_spot_column_moves_the_price_as_delta_and_gamma_say(desk, scrambled, market, today):
    pricer = Pricer(scrambled(desk.model, 0.05), desk.card)
    base = pricer.price(today, market)
    ladder = pd.concat({h: today.assign(spot=base["spot"] + h) for h in (-0.05, 0.05)})
    prices = pricer.price(ladder, market)["price"]
    down, up = prices[-0.05], prices[0.05]
    np.testing.assert_allclose(base["delta"], (up - down) / 0.1, atol=1e-5)
    np.testing.assert_allclose(base["gamma"], (up + down - 2 * base["price"]) / 0.05**2, atol=1e-6)


def test_implied_volatility_gives_the_price_back_and_is_shared_by_both_sides(desk, market, today):
    t = desk.price(today, market)
    tau = (t["expiry"] - t["date"]).dt.days / 365
    terms = t["forward"], t["strike"], tau, t["implied_vol"], t["type"] == "call", t["discount"]
    np.testing.assert_allclose(black_price(*terms), t["price"], rtol=1e-8)
    assert t["discount"].max() < 1
    assert t.groupby(["expiry", "strike"])["implied_vol"].std().max() < 1e-8


def test_a_price_below_intrinsic_value_has_no_implied_volatility(trained, black, market, today):
    card = gpricing.load(trained("dual").folder).card
    table = Pricer(black(lambda batch: -3.0), card).price(today, market)
    gain = (table["spot"] - table["strike"]) * np.where(table["type"] == "call", 1, -1)
    below = table["price"] <= gain.clip(lower=0)
    assert 0 < below.sum() < len(table)
    assert table["implied_vol"].isna().equals(below)


def test_contracts_outside_the_trained_range_are_flagged(trained, market, today):
    pricer = gpricing.load(trained("dual").folder)
    spot = np.mean(pricer.card.ranges["spot"])
    quotes = pd.concat([today.iloc[[-1]]] * 5).assign(type="call", spot=[spot] * 3 + [9e3, spot])
    quotes["strike"] = [spot, 3 * spot, 3 * spot, 9e3, 0.95 * spot]
    quotes["expiry"] = quotes["date"] + pd.to_timedelta([40, 40, 2000, 40, 40], "D")
    table = replace(pricer, card=replace(pricer.card, buckets=["atm", "otm"])).price(quotes, market)
    assert table["outside"].tolist() == ["", "moneyness", "moneyness tau", "spot", "bucket"]
    assert table["extrapolated"].tolist() == [False, True, True, True, True]


def test_an_old_surface_is_noted_and_a_lost_one_is_flagged(desk, market, today):
    dates = market.quotes["date"]
    old, lost = (
        desk.price(today, replace(market, quotes=market.quotes[dates < dates.unique()[-gap]]))
        for gap in (2, 15)
    )
    assert any("No options on the session before" in note for note in old.attrs["notes"])
    assert not old["outside"].str.contains("surface").any()
    assert lost["outside"].str.contains("surface").all()


def test_a_chain_cut_short_gives_way_to_the_whole_one_before(desk, market, today):
    quotes = market.quotes
    yesterday = quotes["date"] == quotes["date"].unique()[-2]
    later = quotes["expiry"] > quotes.loc[yesterday, "expiry"].min()
    cut, lost = (replace(market, quotes=quotes[~rows]) for rows in (yesterday & later, yesterday))
    table = desk.price(today, cut)
    # The bands do learn from the errors on what is left of that chain.
    same = table.columns.drop(["low", "high"])
    pd.testing.assert_frame_equal(table[same], desk.price(today, lost)[same])
    assert any("only its nearest expiries" in note for note in table.attrs["notes"])


def test_an_expiry_beyond_yesterdays_is_flagged(desk, market, today):
    last = today["expiry"].max()
    quotes = today.iloc[:2].assign(expiry=[last, last + pd.Timedelta(days=1)])
    assert desk.price(quotes, market)["outside"].str.contains("expiry").tolist() == [False, True]


def test_gaps_and_hindsight_are_noted(desk, market, today):
    def notes(wanted=today, **tables):
        return " ".join(desk.price(wanted, replace(market, **tables)).attrs["notes"])

    days = market.underlying.index[-7:-1]
    after_a_break = {
        "quotes": market.quotes[~market.quotes["date"].isin(days)],
        "underlying": market.underlying.drop(days),
        "intraday": market.intraday[~market.intraday["date"].isin(days)],
    }
    hole = market.sentiment.mul(~market.sentiment.index.isin(days), axis=0)
    found = {
        "No options on the session before": notes(**after_a_break),
        "counts as one day's return": notes(**after_a_break),
        f"no post on the 6 sessions from {days[0]:%F}": notes(sentiment=hole),
        "hindsight": notes(today.assign(date=desk.card.trained[1])),
    }
    for phrase, text in found.items():
        assert phrase in text
        assert phrase not in notes()


def test_a_contract_on_its_expiry_day_is_worth_its_payoff(run, market, today):
    quotes = today.iloc[:3].assign(spot=100.0, strike=90.0, type=["call", "put", "call"])
    quotes.iloc[:2, 1] = quotes["date"].iloc[0]
    table = gpricing.load(run.folder).price(quotes, market)
    assert table[["price", "delta", "gamma"]].iloc[:2].to_numpy().tolist() == [
        [10, 1, 0],
        [0, 0, 0],
    ]
    assert table["implied_vol"].iloc[:2].isna().all()
    assert table["theta"].iloc[2] != 0


@pytest.mark.parametrize(
    ("missing", "cause"),
    [
        ("sentiment", "trained with sentiment"),
        ("rates", "trained with rates"),
        ("intraday", "from intraday bars, but .* from daily prices"),
        ("quotes", "no options before"),
    ],
)
def test_a_missing_input_is_an_error(desk, market, today, missing, cause):
    without = replace(market, **{missing: market.quotes.iloc[:0] if missing == "quotes" else None})
    with pytest.raises(DataError, match=cause):
        desk.price(today, without)


def test_an_input_that_the_model_never_saw_is_not_used(desk, market, today):
    pricer = replace(desk, card=replace(desk.card, rates=False))
    expected = pricer.price(today, replace(market, rates=None))
    pd.testing.assert_frame_equal(pricer.price(today, market), expected)
    assert not expected["discount"].equals(desk.price(today, market)["discount"])


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("date", "2030-01-02", "has no close"),
        ("date", "03/02/2022", "is not a date"),
        ("expiry", None, "is not a date"),
        ("expiry", "9999-12-31", "is not a date"),
        ("expiry", "2020-01-17", "is before the pricing date"),
        ("strike", 0, "is not a positive number"),
        ("strike", "high", "is not a positive number"),
        ("type", 1, "is neither call nor put"),
        ("type", None, "is neither call nor put"),
    ],
)
def test_a_bad_quote_is_named(desk, market, today, column, value, cause):
    quotes = today.reset_index(drop=True).astype(object)
    quotes.loc[5, column] = value
    with pytest.raises(DataError, match=f"row 5: {column} .* {cause}"):
        desk.price(quotes, market)


def test_quotes_may_be_spelt_in_the_usual_ways(desk, market, folder, today):
    loose = today.assign(
        date=today["date"].dt.strftime("%Y%m%d").astype(int),
        expiry=[datetime.date.fromisoformat(f"{day:%F}") for day in today["expiry"]],
        type=today["type"].str[0].str.upper().astype("category"),
    )
    pd.testing.assert_frame_equal(desk.price(loose, str(folder)), desk.price(today, market))
    assert ",".join(desk.price(today.iloc[:0], market).columns).startswith(HEADER)
    with pytest.raises(DataError, match="see date"):
        desk.price(today.drop(columns="date"), market)


def test_decay_is_the_price_of_a_day_less(run, market, today):
    pricer, day = gpricing.load(run.folder), pd.Timedelta(days=1)
    quotes = today.iloc[::9].copy()
    quotes.iloc[:2, 1] = quotes["date"].iloc[:2] + pd.to_timedelta([1, 0], "D")
    table = pricer.price(quotes, market)
    shorter = pricer.price(
        quotes.assign(expiry=np.maximum(quotes["expiry"] - day, quotes["date"])), market
    )
    np.testing.assert_allclose(table["decay"], shorter["price"] - table["price"], atol=1e-8)
    assert table["decay"].iloc[1] == 0


def test_hedge_delta_keeps_its_sign_and_parity_at_any_maturity(desk, scrambled, market, today):
    far = today.assign(expiry=today["date"] + pd.Timedelta(days=3650)).drop_duplicates()
    t = Pricer(scrambled(desk.model, 0.3), desk.card).price(pd.concat([today, far]), market)
    t["whole"] = t["forward"] * t["discount"] / t["spot"]
    signed = t["hedge_delta"] * np.where(t["type"] == "call", 1, -1)
    assert signed.between(0, t["whole"] + 1e-12).all()
    assert (t["hedge_delta"] - t["delta"]).abs().max() > 0.01


def test_late_sentiment_shuts_the_gate_on_those_days_alone(desk, scrambled, market, today):
    pricer, days = Pricer(scrambled(desk.model, 0.1), desk.card), market.sentiment.index
    quotes = pd.concat([today.assign(date=days[-4]), today], ignore_index=True)
    late = pricer.price(quotes, replace(market, sentiment=market.sentiment[: days[-3]]))
    on_time = pricer.price(quotes, market)["price"]
    pricer.model.shared.gate.zero_()
    shut, is_late = pricer.price(quotes, market)["price"], quotes["date"] > days[-3]
    np.testing.assert_allclose(late["price"], shut.where(is_late, on_time), rtol=1e-12)
    assert (shut - on_time).abs().max() > 0.01
    assert f"Sentiment ends on {days[-3]:%F}, so the gate is shut" in " ".join(late.attrs["notes"])


def test_the_forecast_surface_gives_the_same_prices(desk, trained, market, today):
    surface = desk.surface(market)
    np.testing.assert_allclose(
        surface.price(today)["price"], desk.price(today, market)["price"], atol=1e-6
    )
    with pytest.raises(DataError, match=r"^date 2030-01-02 has no close"):
        desk.surface(market, "2030-01-02")
    with pytest.raises(ConfigError, match="no surface"):
        gpricing.load(trained("dual").folder).surface(market)
