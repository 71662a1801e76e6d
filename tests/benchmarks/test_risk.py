"""The grid's benchmarks run at toy sizes. Their errors are checked, and their times are not."""

import runpy
from pathlib import Path

import pytest

import gpricing
from gpricing.market.simulated import simulate_market

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def test_a_fitted_chain_is_repriced_and_a_skewed_snowball_matches_its_paths():
    study = runpy.run_path(str(BENCHMARKS / "grid_accuracy.py"))
    assert study["repricing"](gpricing.fit(simulate_market(n_days=5)), 20)["worst_bp"] < 1
    snowball = study["exotics"](study["SKEWED"], 1, 50_000)["snowball"]
    error = snowball["standard_error"]
    assert snowball["grid"] == pytest.approx(snowball["monte_carlo"], abs=3 * error)


def test_the_grid_is_set_beside_quantlibs(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    ours, theirs = runpy.run_path(str(BENCHMARKS / "risk.py"))["beside_quantlib"](3, 100)
    assert ours["worst_error_%"] < 0.2
    assert theirs["engine"] == "QuantLib 100 x 200"
