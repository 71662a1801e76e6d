from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import CircularBlockBootstrap

from gpricing.analysis.significance import (
    block_length,
    error_intervals,
    join_predictions,
    mean_interval,
    paired_differences,
)
from gpricing.errors import DataError


def rows(n_days=60, per_day=20, seed=0):
    """Errors that are nearly the same all day."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2022-01-03", periods=n_days).repeat(per_day)
    error = rng.uniform(1, 9, n_days).repeat(per_day) + rng.uniform(0, 0.1, len(dates))
    table = pd.DataFrame({"date": dates, "market": 50.0, "model": 50 + error})
    return table.assign(rival=table["model"] + 0.2 + rng.normal(0, 0.1, n_days).repeat(per_day))


def test_estimates_worked_by_hand():
    dates = pd.to_datetime(["2022-01-03", "2022-01-03", "2022-01-04"])
    table = pd.DataFrame({"date": dates, "market": [10, 20, 40], "model": [11, 18, 44]})
    found = error_intervals(table, ["model"]).set_index("metric")
    assert found["estimate"].tolist() == pytest.approx([7 / 3, 7**0.5, 10])
    assert found.loc["mae", ["low", "high", "days", "quotes"]].tolist() == [1.5, 4, 2, 3]


def test_width_is_that_of_days_and_not_of_quotes():
    table = rows()
    daily = (table["model"] - 50).groupby(table["date"]).mean()
    mae = error_intervals(table, ["model"]).iloc[0]
    assert mae["high"] - mae["low"] == pytest.approx(2 * 1.96 * daily.sem(), rel=0.06)


def test_more_seeds_on_the_same_days_do_not_narrow_it():
    once, thrice = (error_intervals(pd.concat([rows()] * n), ["model"]) for n in (1, 3))
    np.testing.assert_allclose(once[["low", "high"]], thrice[["low", "high"]])


def test_blocks_agree_with_arch_on_a_persistent_series():
    series = np.convolve(np.random.default_rng(0).normal(size=249), np.ones(10), "valid")
    dates = pd.bdate_range("2022-01-03", periods=len(series))
    _, low, high = mean_interval(series, dates, block=12)
    oracle = CircularBlockBootstrap(12, series, seed=1).conf_int(np.mean, 3000, method="percentile")
    assert [low, high] == pytest.approx(oracle[:, 0], abs=0.05 * (high - low))
    _, naive_low, naive_high = mean_interval(series, dates)
    assert high - low > 2 * (naive_high - naive_low)


def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    rng, dates = np.random.default_rng(0), np.arange(40).repeat(3)
    found = [mean_interval(rng.normal(size=40).repeat(3), dates, level=0.8) for _ in range(150)]
    assert 0.7 < np.mean([low < 0 < high for _, low, high in found]) < 0.88


def test_pairing_finds_a_gap_that_separate_intervals_hide():
    table = rows()
    apart = error_intervals(table, ["model", "rival"]).query("metric == 'mae'")
    assert apart["low"].max() < apart["high"].min()
    gap = paired_differences(table, "model", ["rival"]).iloc[0]
    assert gap["low"] < -0.2 < gap["high"] < 0
    assert gap["p_value"] < 0.001
    same = paired_differences(table.assign(rival=table["model"]), "model", ["rival"])
    assert same["p_value"].tolist() == [1, 1, 1]


def test_only_shared_rows_are_compared():
    table = rows().assign(absent=np.nan)
    table.loc[:19, "rival"] = np.nan
    found = error_intervals(table, ["model", "rival", "absent"])
    assert set(found["predictor"]) == {"model", "rival"}
    assert set(found["days"]) == {59}
    assert set(paired_differences(table, "model", ["rival", "absent"])["quotes"]) == {59 * 20}


def test_one_day_gives_no_interval():
    gap = paired_differences(rows(n_days=1), "model", ["rival"], block_length(1))
    assert gap["difference"].notna().all()
    assert gap[["low", "high", "p_value"]].isna().all(axis=None)
    assert np.isnan(mean_interval([], [])).all()


def fake_run(seed, days, model, market=5.0):
    table = pd.DataFrame({"date": days, "expiry": 9, "strike": 1.0, "type": "call"})
    predictions = table.assign(split="test", market=market, model=model)
    return SimpleNamespace(config={"seed": seed}, predictions=predictions)


def test_runs_join_on_seed_and_contract():
    ours = [fake_run(0, [1, 2], 6.0), fake_run(1, [2, 3], 7.0)]
    theirs = [fake_run(1, [3], 9.0), fake_run(0, [2], 8.0), fake_run(2, [1], 0.0)]
    joined = join_predictions({"a": ours, "b": theirs})
    assert joined[["seed", "date", "a", "b"]].to_numpy().tolist() == [[0, 2, 6, 8], [1, 3, 7, 9]]


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        ([fake_run(0, [1], 1.0)] * 2, "same quotes"),
        ([fake_run(1, [1], 1.0)], "in common"),
        ([fake_run(0, [1], 1.0, market=6.0)], "market prices"),
    ],
)
def test_runs_that_cannot_be_paired_are_refused(theirs, cause):
    with pytest.raises(DataError, match=cause):
        join_predictions({"a": [fake_run(0, [1], 1.0)], "b": theirs})
