import shutil
from dataclasses import replace

import pandas as pd
import pytest
from typer.testing import CliRunner

import gpricing
from benchmarks.desk import scores
from gpricing.cli import app
from gpricing.features import describe_quotes
from gpricing.models.description import model_folder
from gpricing.surface.smile.baseline import yesterday_smile


@pytest.fixture(scope="module")
def bundled():
    return gpricing.load("bundled")


def calls(day, expiries, strike):
    return pd.DataFrame({"date": day, "expiry": expiries, "strike": strike, "type": "call"})


def test_it_is_small_and_its_card_matches_its_weights(bundled):
    folder = model_folder("bundled")
    assert sum(file.stat().st_size for file in folder.iterdir()) < 1e6
    assert "/" not in (folder / "model.json").read_text()
    assert len(bundled.card.sources) == 4 and not bundled.card.simulated
    card = (folder / "README.md").read_text()
    for source in bundled.card.sources:
        assert f"{' to '.join(source.trained)} | {' to '.join(source.validated)}" in card


def test_two_days_of_options_and_their_closes_are_enough(folder, market, tmp_path):
    options = pd.read_csv(folder / "options.csv")
    days = sorted(options["date"].unique())[-2:]
    data, output = tmp_path / "data", tmp_path / "out.csv"
    data.mkdir()
    shutil.copy(folder / "market.yaml", data)
    options[options["date"].isin(days)].to_csv(data / "options.csv", index=False)
    market.underlying.loc[days, "close"].to_csv(data / "underlying.csv")
    done = CliRunner().invoke(app, ["price", "bundled", "--data", str(data), "-o", str(output)])
    assert "without rates, intraday bars, daily highs and lows" in done.stderr
    assert "hindsight" not in done.stderr
    rows, terms = pd.read_csv(output, parse_dates=["expiry"]), ["expiry", "strike", "type"]
    chains = (market.quotes[market.quotes["date"] == day] for day in days)
    before, after = (rows[terms].merge(chain, "left") for chain in chains)
    errors = [(x["price"] - after["price"]).abs().mean() for x in (rows, before)]
    assert errors[0] < 0.5 * errors[1]
    assert ((rows["low"] >= 0) & rows["price"].between(rows["low"], rows["high"])).all()


def test_a_real_folder_within_its_training_days_gets_the_hindsight_note(bundled, market):
    table = bundled.price(
        calls("2022-01-28", ["2022-03-18"], 4000), replace(market, simulated=False)
    )
    assert any("days of csi300" in note and "hindsight" in note for note in table.attrs["notes"])


def test_an_option_with_no_session_left_is_worth_its_payoff(bundled, market):
    """The exchange was closed from 2022-01-29 to 02-06."""
    spot = market.underlying["close"]["2022-01-28"]
    table = bundled.price(calls("2022-01-28", ["2022-02-04", "2022-02-07"], spot - 1), market)
    assert table["price"][0] == pytest.approx(1, abs=1e-3)
    assert table["price"][1] > 3e-3 * spot


def test_volatility_stays_level_beyond_the_last_expiry(bundled, market):
    day = market.underlying.index[-1]
    expiries = [day + pd.DateOffset(years=n) for n in (1, 10)]
    table = bundled.price(calls(day, expiries, market.underlying["close"][day]), market)
    assert table["implied_vol"][1] == pytest.approx(table["implied_vol"][0], rel=0.2)
    assert table["hedge_delta"].between(0, table["forward"] / table["spot"]).all()


def test_the_benchmarks_scores_by_hand():
    dates = pd.to_datetime(["2022-01-03", "2022-01-04", "2022-01-05"])
    rows = pd.DataFrame(
        {"date": dates, "split": ["val", "test", "test"], "spot": [100, 101, 110], "market": 10}
    ).assign(model=[0, 11, 13], smile=[0, 14, 6], low=[0, 9, 11], high=[0, 13, 15])
    assert list(scores(rows).values()) == [2, 2, 0.5, 0.5, 0, 1]


@pytest.mark.real_data
def test_it_beats_the_smile_on_a_market_that_it_never_saw(bundled, real_data):
    market = gpricing.read_market(real_data / "vendors" / "spx")
    rows = describe_quotes(market, market.quotes.query("date >= '2018-02-12'"))
    table = bundled.price(rows[["date", "expiry", "strike", "type"]], market)
    smile = yesterday_smile(market, rows.drop(columns="price"))
    assert (table["price"] - rows["price"]).abs().sum() < 0.85 * (smile - rows["price"]).abs().sum()
    assert not any("hindsight" in note for note in table.attrs["notes"])
