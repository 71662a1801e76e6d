import datetime
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpricing
from gpricing.black import black_price
from gpricing.cli import app
from gpricing.errors import ConfigError, DataError, StorageError
from gpricing.pricer import Pricer

HEADER = "date,expiry,strike,type,price,delta,gamma,vega,theta,implied_vol"


@pytest.fixture
def folder(priced_folder):
    return priced_folder


@pytest.fixture
def market(priced_market):
    return priced_market


@pytest.fixture
def today(market):
    quotes = market.quotes
    return quotes.loc[quotes["date"] == quotes["date"].max(), ["date", "expiry", "strike", "type"]]


@pytest.fixture(scope="module")
def desk(trained):
    return gpricing.load(trained("desk").folder)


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
    pd.testing.assert_frame_equal(table, desk.price(today, lost))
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
    assert (pricer.price(today, market)["discount"] == 1).all()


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


def command(run, folder, day, output, *more):
    return ["price", *map(str, [run, "--data", folder, "--date", day, "-o", output, *more])]


def test_the_command_prices_a_chain_without_lightning(trained, folder, today, tmp_path):
    run, day = trained("desk"), today["date"].iloc[0]
    blocked = ["pytorch_lightning", "lightning", "hydra", "omegaconf", "wandb", "datamodules"]
    script = f"import sys; sys.modules.update(dict.fromkeys({blocked}))\n"
    script += "from gpricing.cli import main; main()"
    arguments = command(run.folder, folder, f"{day:%F}", tmp_path / "out.csv")
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "SIMULATED" in done.stderr
    assert (tmp_path / "out.csv").read_text().startswith(HEADER)
    expected = run.predictions.loc[run.predictions["date"] == day, "model"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["price"], expected, atol=2e-3)


def test_the_command_prices_a_file_from_a_folder_with_no_options(trained, folder, today, tmp_path):
    shutil.copytree(folder, tmp_path / "data", ignore=shutil.ignore_patterns("options*", "rates*"))
    wanted, output = tmp_path / "wanted.csv", tmp_path / "out.csv"
    wanted.write_text("expiry,strike,type\n2022-06-17,4125,put\n2022-03-18,3900,call\n")
    day = f"{today['date'].iloc[0]:%F}"
    arguments = command(trained("dual").folder, tmp_path / "data", day, output)
    assert "--quotes" in str(CliRunner().invoke(app, arguments).exception)
    assert CliRunner().invoke(app, [*arguments, "--quotes", str(wanted)]).exit_code == 0
    lines = output.read_text().splitlines()
    assert lines[1].startswith(f"{day},2022-06-17,4125,put,")
    assert lines[2].startswith(f"{day},2022-03-18,3900,call,")


@pytest.mark.parametrize("blanks", [3, None], ids=["some", "all"])
def test_a_chain_with_blank_prices(trained, folder, today, tmp_path, blanks):
    data, day = shutil.copytree(folder, tmp_path / "data"), f"{today['date'].iloc[0]:%F}"
    options = pd.read_csv(data / "options.csv")
    options.loc[options.index[options["date"] == day][:blanks], "settlement"] = np.nan
    options.to_csv(data / "options.csv", index=False)
    run = trained("desk")
    done = CliRunner().invoke(app, command(run.folder, data, day, tmp_path / "out.csv"))
    assert ("3 no price" in done.stderr) == bool(blanks)
    expected = run.predictions.loc[run.predictions["date"] == day, "model"]
    prices = pd.read_csv(tmp_path / "out.csv")["price"]
    assert len(prices) == len(expected) - (blanks or 0)
    assert prices.iloc[-1] == pytest.approx(expected.iloc[-1], abs=2e-3)


def test_the_command_refuses_without_harming_a_file(trained, folder, tmp_path):
    run, output, wanted = trained("dual").folder, tmp_path / "out.csv", tmp_path / "wanted.csv"
    output.write_text("earlier")
    wanted.write_text("expiry,strike,type\n2021-06-18,4000,put\n")
    cases = [
        (command(run, folder, "2022-01-08", output), DataError, "no close on 2022-01-08"),
        (command(run, folder, "2022-01-07", output, "--quotes", wanted), DataError, "wanted.csv"),
        (command(run, folder, "2022-01-07", "."), ConfigError, "ends in .csv"),
        (command(run, folder, "2022-01-07", run / "config.yaml"), ConfigError, "ends in .csv"),
        (command(tmp_path, folder, "2022-01-07", output), StorageError, "model.json"),
        (command(run, folder, "2022-01-07", folder / "options.csv"), ConfigError, "would change"),
        (
            command(run, folder, "2022-01-07", wanted, "--quotes", wanted),
            ConfigError,
            "would change",
        ),
    ]
    for arguments, kind, cause in cases:
        error = CliRunner().invoke(app, arguments).exception
        assert isinstance(error, kind)
        assert cause in str(error)
    assert output.read_text() == "earlier"
