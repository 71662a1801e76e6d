"""The whole study on one data folder: each sweep in turn, then the report.

Sweeps skip their finished jobs, so the same command carries on after an interruption.
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd

from gpricing.errors import ConfigError, GPricingError
from gpricing.market.folder import read_market
from gpricing.market.tables import Market
from gpricing.report.paper import GATE_SWEEPS

SEEDS = "seed=0..4"
TRAIN = (sys.executable, "-c", "from lightning_modules.entry import main; main()")
REPORT = (sys.executable, "-m", "gpricing", "report")
# The study varies these itself.
RESERVED = (
    *("model", "experiment", "previous_surface", "placebo"),
    *("split.window", "output", "resume", "data.dir"),
)
TEST_SPAN = ("split.test_start", "split.test_end")
N_WINDOWS = 4
# The fewest earlier days on which the walk-forward may train in order to test the whole period.
HISTORY_DAYS = 120


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def plan(market: Market, overrides: list[str]) -> dict[str, list[str]]:
    """The overrides of each sweep, by the name of its folder."""
    for override in overrides:
        if "=" not in override:
            raise ConfigError(f"{override!r} is not an override; write KEY=VALUE")
        if _key(override) in RESERVED or _key(override).startswith("model."):
            raise ConfigError(
                f"{override}: the study sets {_key(override)} itself, so leave it out"
            )
    # Seeds come first, so that adding some later leaves the job numbers as they were.
    given = {_key(override): override for override in (SEEDS, *overrides)}
    future = given.get("split") == "split=chronological"
    walk_only = ("split.n_windows", *(() if future else TEST_SPAN))
    common = {key: o for key, o in given.items() if key not in walk_only}
    sweeps = {
        "dual": ["model=dual"],
        "tengbinn": ["model=tengbinn"],
        "anchored": ["model=anchored"],
        "anchored_surface": ["model=anchored", "previous_surface=true"],
        "ablation": ["+experiment=ablation"],
    }
    if market.sentiment is not None:
        sweeps["placebo"] = ["+experiment=placebo"]
        for bucket, priors in GATE_SWEEPS.items():
            sweeps[f"gate_{bucket}"] = [f"+experiment={bucket}", f"gate.{bucket}={priors}"]
    planned = {
        name: [*(common | {_key(o): o for o in own}).values()] for name, own in sweeps.items()
    }
    return planned | {"walk_forward": _walk_forward(market, given)}


def _walk_forward(market: Market, given: dict[str, str]) -> list[str]:
    """Where the data has days before the study's period, train on those and test on all of it."""
    own = {key: override for key, override in given.items() if key != "split"}
    values = {key: override.partition("=")[2] for key, override in given.items()}
    try:
        start = pd.Timestamp(values.get("data.start", "").replace("null", ""))
        n_windows = int(values.get("split.n_windows", N_WINDOWS))
    except ValueError as error:
        raise ConfigError(
            f"data.start must be a date, and split.n_windows an integer: {error}"
        ) from None
    earlier = market.quotes.loc[market.quotes["date"] < start, "date"].nunique()
    if earlier >= HISTORY_DAYS and "split.test_start" not in own:
        own["data.start"] = f"split.test_start={start:%F}"
    own["split.n_windows"] = f"split.n_windows={n_windows}"
    return ["+experiment=walk_forward", *own.values(), f"split.window=0..{n_windows - 1}"]


def reproduce(data: Path, output: Path, overrides: list[str]) -> list[str]:
    """Run the study, and return the names of the steps that failed. The others still run."""
    market = read_market(data)
    sweeps, failed = plan(market, overrides), []
    if market.sentiment is None:
        print("There is no sentiment file, so the placebo and the gate sweeps are left out.")
    for number, (name, own) in enumerate(sweeps.items(), start=1):
        arguments = [*own, f"data.dir={data}", f"output={output / name}", "-m"]
        print(f"\n[{number}/{len(sweeps)}] gpricing-train {shlex.join(arguments)}", flush=True)
        if subprocess.run([*TRAIN, *arguments]).returncode:
            failed.append(name)
    folders = [str(output / name) for name in sweeps if any((output / name).glob("*/metrics.json"))]
    if not folders or subprocess.run([*REPORT, *folders, f"-o{output / 'report.html'}"]).returncode:
        failed.append("the report")
    return failed


def main() -> None:
    parser = argparse.ArgumentParser("python -m lightning_modules.reproduce", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DIR", help="the data folder")
    parser.add_argument("output", type=Path, metavar="OUT", help="where the sweeps and report go")
    parser.add_argument(
        "overrides", nargs="*", default=[], help="for every sweep, such as seed=0..2"
    )
    arguments = parser.parse_args()
    try:
        failed = reproduce(arguments.data, arguments.output, arguments.overrides)
    except GPricingError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command carries on from here.")
    if failed:
        sys.exit(f"Error: these failed: {', '.join(failed)}. The same command tries them again.")


if __name__ == "__main__":
    main()
