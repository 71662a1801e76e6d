"""The solver's studies run, at toy sizes, and print what the docs say they print."""

import json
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


def test_an_untrained_generator_recovers_nothing():
    first = json.loads(output("generator_recovery.py --seeds 1 --steps 0").splitlines()[0])
    assert first["g_error"] > 0.8
    assert first["premium_error"] > 0.8
