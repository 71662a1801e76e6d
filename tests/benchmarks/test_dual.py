"""The solver's studies run, at toy sizes, and print what the docs say they print."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def output(command):
    script, *arguments = command.split()
    return subprocess.check_output([sys.executable, BENCHMARKS / script, *arguments], text=True)


def test_the_step_benchmark_compares_the_same_loss_three_ways():
    results = json.loads(output("train_step.py --json --quotes 4 --paths 2 --steps 3 --warm-up 2"))
    assert {"literal_s", "tuned_s", "bf16_s", "tuned_peak_gb", "tuned_matmul_share"} <= set(results)
    assert results["tuned_loss_change"] < 1e-4
    assert results["bf16_losses"]["path"] != results["tuned_losses"]["path"]
    assert 0 < results["quick_launches"] <= results["quick_portable_launches"] < 1300


def test_an_untrained_generator_recovers_nothing():
    lines = output("generator_recovery.py --seeds 1 --steps 0 --networks paper rates").splitlines()
    first, rates = map(json.loads, lines[:2])
    assert rates["lending_rate"] == rates["borrowing_rate"] == 0
    assert first["g_error"] > 0.8
    assert first["premium_error"] > 0.8


def test_contracts_left_out_reach_neither_training_nor_validation(tmp_path):
    study = runpy.run_path(str(BENCHMARKS / "fbsde_terms.py"))
    overrides = ["schedule=smoke", "+data.simulated.n_days=20", f"cache={tmp_path}"]
    data = study["PricingDataModule"](study["load_config"](*overrides))
    train, val, test = study["case_quotes"]("under 30 days", data)
    assert (
        (test.tau * 365).max().round()
        < 30
        <= min((q.tau * 365).min().round() for q in (train, val))
    )
    assert len(study["case_quotes"](study["SCARCE"], data)[0]) == len(data.train) // 20
    model = study["pretrained"]([*overrides, *study["LOSSES"]["rates"]], train, val)
    assert model.learned()["borrowing_rate"] != 0
