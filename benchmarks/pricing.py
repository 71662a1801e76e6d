"""Time pricing from a stored model: prices with Greeks a second, and a chain from the command line.

    python benchmarks/pricing.py --run RUN --data DIR --json

Without a run, it briefly trains ``+experiment=desk`` first: speed does not depend on the weights.
Without a data folder, it uses the simulated market.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

import gpricing
from gpricing.market.simulated import simulate_market, write_market

TRAIN = Path(__file__).parent.parent / "train.py"


def seconds(work: Callable[[], Any], repeats: int) -> tuple[float, float]:
    """The median wall and CPU time, that of child processes included."""
    samples = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), sum(os.times()[:4])
        work()
        samples.append((time.perf_counter() - wall, sum(os.times()[:4]) - cpu))
    walls, cpus = zip(*samples, strict=True)
    return statistics.median(walls), statistics.median(cpus)


def python(*arguments: object) -> None:
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


def measure(run: Path, data: Path, scratch: Path, count: int, repeats: int) -> dict[str, Any]:
    pricer, market = gpricing.load(run), gpricing.read_market(data)
    day = market.quotes["date"].max()
    chain = market.quotes.loc[market.quotes["date"] == day, ["date", "expiry", "strike", "type"]]
    # Every contract is distinct: its own strike, and any expiry day up to the last one listed.
    rng = np.random.default_rng(0)
    ahead = rng.integers(1, (chain["expiry"].max() - day).days + 1, count)
    book = chain.sample(count, replace=True, random_state=0).assign(
        strike=rng.uniform(chain["strike"].min(), chain["strike"].max(), count),
        expiry=day + pd.to_timedelta(ahead, "D"),
    )
    pricer.price(chain, market)
    wall, cpu = seconds(lambda: pricer.price(book, market), repeats)
    options = ("--data", data, "--date", f"{day:%Y-%m-%d}", "-o", scratch / "chain.csv")
    command = seconds(lambda: python("-m", "gpricing", "price", run, *options), repeats)
    return {
        "model": pricer.model.shared.name,
        "previous_surface": pricer.card.previous_surface,
        "simulated": market.simulated,
        "threads": torch.get_num_threads(),
        "contracts": count,
        "prices_per_s": round(count / wall),
        "prices_per_cpu_s": round(count / cpu),
        "chain_contracts": len(chain),
        "chain_call_s": round(seconds(lambda: pricer.price(chain, market), repeats)[0], 3),
        "chain_command_s": round(command[0], 2),
        "chain_command_cpu_s": round(command[1], 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--run", type=Path, help="a finished run")
    parser.add_argument("--data", type=Path, help="a data folder")
    parser.add_argument("--contracts", type=int, default=400_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    args = parser.parse_args()
    if args.contracts < 10_000 or args.repeats < 1:
        parser.error("give at least 10000 --contracts, and at least 1 for --repeats")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        data, run = args.data or scratch / "data", args.run or scratch / "run"
        if not args.data:
            write_market(simulate_market(), data)
        if not args.run:
            paths = f"data.dir='{data}'", f"output='{run}'", f"cache='{scratch / 'cache'}'"
            python(TRAIN, "+experiment=desk", "schedule=smoke", *paths)
        results = measure(run, data, scratch, args.contracts, args.repeats)
    lines = (f"{key:22}{value}" for key, value in results.items())
    print(json.dumps(results, indent=2) if args.json else "\n".join(lines))


if __name__ == "__main__":
    main()
