"""Time and memory to read a data folder and build a run's features, as the data grows.

Usage: python benchmarks/preparation.py [--json]

The folders are simulated. At scale 1 there are as many quotes as CSI 300 options had in 2022.
Each size is measured in a process of its own, so that its peak memory is its own.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

DAYS_AT_SCALE_ONE = 560
SCALES = (1, 3, 10)


def write(folder: Path, scale: int) -> None:
    from gpricing.market.simulated import simulate_market, write_market

    write_market(simulate_market(n_days=DAYS_AT_SCALE_ONE * scale), folder)


def measure(folder: Path) -> dict[str, float]:
    from datamodules.dataset import build_dataset, open_market

    data = {"dir": folder, "start": None, "end": None}
    config = {
        "data": data,
        "split": {"name": "random_days", "ratio": [7, 2, 1]},
        "seed": 0,
        "cache": None,
        "previous_surface": True,
        "placebo": False,
    }
    start = time.perf_counter()
    dataset = build_dataset(open_market(data), config, print)
    batch = dataset.batch(dataset.quotes)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return {"quotes": len(batch), "seconds": round(seconds, 2), "peak_gb": round(gigabytes, 2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    as_json = parser.parse_args().json
    rows: list[dict[str, Any]] = []
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as scratch, pool:
        for scale in SCALES:
            folder = Path(scratch) / str(scale)
            pool.submit(write, folder, scale).result()
            rows.append({"scale": scale, **pool.submit(measure, folder).result()})
            if not as_json:
                print("  ".join(f"{name} {value}" for name, value in rows[-1].items()), flush=True)
    if as_json:
        print(json.dumps(rows))


if __name__ == "__main__":
    main()
