"""The forecaster through train.py's real command line, on a few steps."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gpricing.market.folder import read_market
from gpricing.market.simulated import simulate_market, write_market
from gpricing.signals.trajectory import volatility_source, volatility_trajectories

MARKET = simulate_market(n_days=12)
DAYS = MARKET.underlying.index[-12:]
TINY = ("+experiment=volatility", "schedule=smoke", "volatility.members=1", "volatility.lr=0.02")
TWO_REFITS = (*TINY, "volatility.refit_every=6")


def forecasts(run, file="volatility.csv"):
    table = pd.read_csv(run / file, parse_dates=["date"])
    return table.pivot(index="date", columns="horizon", values="volatility")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    write_market(MARKET, folder)
    return folder


@pytest.fixture(scope="module")
def run(train, data):
    return train(*TWO_REFITS, f"data.dir={data}")


def test_the_forecast_is_a_data_folders_volatility_file(run, data, tmp_path):
    folder = shutil.copytree(data, tmp_path / "data")
    shutil.copy(run / "volatility.csv", folder)
    market = read_market(folder)
    assert volatility_source(market) == "file"
    np.testing.assert_allclose(volatility_trajectories(market, DAYS, 252), forecasts(run))


def test_the_average_is_that_of_the_variances_with_the_pricing_har(run):
    expected = (forecasts(run) ** 2 + volatility_trajectories(MARKET, DAYS, 252) ** 2) / 2
    np.testing.assert_allclose(forecasts(run, "volatility_average.csv") ** 2, expected, rtol=1e-4)


def test_every_forecast_is_scored(run):
    metrics = json.loads((run / "metrics.json").read_text())
    scores = pd.DataFrame(metrics["scores"]).query("horizon == 5 and target == 'mean'")
    qlike = scores.query("loss == 'qlike'").set_index("forecast")["value"]
    assert " ".join(qlike.index) == "timexer no_sentiment no_images har average last_value"
    assert qlike.is_unique and metrics["simulated"] and (scores["days"] == 7).all()
    assert len(pd.read_csv(run / "scores.csv")) == len(metrics["scores"])


@pytest.mark.parametrize("last", [6, 8], ids=["on a refit", "between refits"])
def test_changing_data_after_a_day_leaves_its_forecast_unchanged(train, run, tmp_path, last):
    def changed(table, dates, factor):
        values = table.select_dtypes("number")
        return table.assign(**values.mul(np.where(dates > DAYS[last], factor, 1), axis=0))

    other = replace(
        MARKET,
        underlying=changed(MARKET.underlying, MARKET.underlying.index, 1.1),
        intraday=changed(MARKET.intraday, MARKET.intraday["date"], 1.1),
        sentiment=changed(MARKET.sentiment, MARKET.sentiment.index, 3),
    )
    write_market(other, tmp_path)
    (tmp_path / "options.csv").unlink()
    arguments = f"data.dir={tmp_path}", f"data.start={DAYS[0]:%F}", "volatility.ablations=false"
    again = train(*TWO_REFITS, *arguments)
    for file in ("volatility.csv", "volatility_average.csv"):
        same = (forecasts(again, file) == forecasts(run, file)).all(axis=1)
        assert same.tolist() == [day <= last for day in range(12)]


def test_an_interrupted_run_keeps_whole_refits_and_ends_the_same(train, run, tmp_path, capsys):
    folder = shutil.copytree(run, tmp_path / "run")
    for name in ("metrics.json", "volatility.csv"):
        (folder / name).unlink()
    max((folder / "checkpoints").iterdir()).write_bytes(b"cut short")
    train(f"resume={folder}", output=folder)
    assert capsys.readouterr().out.count("kept from the earlier attempt") == 1
    assert (folder / "volatility.csv").read_bytes() == (run / "volatility.csv").read_bytes()


def test_tonights_forecast_from_closes_alone(train, tmp_path, capsys):
    MARKET.underlying["close"].to_csv(tmp_path / "underlying.csv")
    (tmp_path / "market.yaml").write_text("calendar: XSHG\n")
    run = train(*TINY, f"data.dir={tmp_path}", f"data.start={DAYS[-1]:%F}")
    assert forecasts(run).shape == (1, 252) and forecasts(run).stack().between(0.05, 0.6).all()
    printed = capsys.readouterr().out
    for note in ("close-to-close", "No sentiment file", "no volume", "no scores"):
        assert note in printed


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.start=2020-12-01", "allow forecasts only from 2021-"),
        ("data.start=2030-01-01", "allow forecasts only from 2021-"),
        ("data.end=2021-01-31", "the forecaster needs 191"),
        ("volatility.network.heads=3", "must be a multiple"),
        ("volatility.steps=0", "volatility.steps is 0"),
        ("volatility.lr=1e9", "Lower volatility.lr"),
    ],
)
def test_bad_input_stops_with_one_message(train, override, message):
    with pytest.raises(SystemExit, match=message):
        train(*TINY, override)
