"""Phrases that several sections share: where figures come from, and how to make missing runs."""

import math
import shlex
from collections.abc import Iterable
from pathlib import Path

from gpricing.analysis.shapley import Estimate
from gpricing.market.buckets import BUCKETS
from gpricing.pages.document import decimals
from gpricing.report.comparison import Comparison
from gpricing.report.settings import Setting

PRICES = {"close": "closing", "settlement": "settlement", "mid": "mid"}
SPREAD = "Means over seeds, ± one standard deviation."
INTERVAL = "Ranges are 95% intervals from resampling whole days."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(names: Iterable[str]) -> str:
    *rest, last = names
    return f"{', '.join(rest)} and {last}" if rest else last


def seed_range(n_seeds: int) -> str:
    return "The mean over seeds, inside their range." if n_seeds > 1 else ""


def amount(value: float) -> str:
    return f"{value:,.{decimals([value], 2)}f}"


def interval(estimate: Estimate, name: str = "95% interval ") -> str:
    """
    >>> interval(Estimate(0.5, -0.25, 1))
    '0.50 (95% interval −0.25 to 1.00)'
    """
    digits = decimals(estimate, 2)
    value, low, high = (f"{x:z,.{digits}f}".replace("-", "−") for x in estimate)
    if math.isnan(estimate.low):
        return f"{value} (too few test days for an interval)"
    return f"{value} ({name}{low} to {high})"


def market_name(setting: Setting) -> str:
    folder = setting.runs[0].source or setting.runs[0].config["data"]["dir"]
    if folder is None:
        return "simulated market"
    return Path(folder).name + (" (simulated)" if setting.simulated else "")


def setting_title(setting: Setting) -> str:
    return f"{setting.label} · {market_name(setting)}"


def comparison_title(comparison: Comparison) -> str:
    """The split, the data, and how much of it."""
    first = comparison.settings[0]
    dates = comparison.rows["date"] if first.chronological else first.runs[0].dates
    split = "Future days" if first.chronological else "Shuffled days"
    parts = [f"{split}, {dates.min():%F} to {dates.max():%F}", market_name(first)]
    if len(comparison.buckets) < len(BUCKETS):
        parts.append(f"{'/'.join(comparison.buckets).upper()} only")
    parts.append(counted(max(map(len, comparison.seeds.values())), "seed"))
    return " · ".join(parts)


def paper_caveat(setting: Setting) -> str:
    """What the marked columns are, and how these runs differ from them."""
    prices = setting.runs[0].metrics["price_column"]
    differences = {
        "are simulated": setting.simulated,
        f"use {PRICES.get(prices, prices)} prices": prices != "settlement",
        "cover other dates": {*setting.runs[0].dates.year} != {2022} and not setting.simulated,
        "are tested on future days": setting.chronological,
    }
    caveat = (
        "Columns marked Paper are its published figures, from 2022 settlement prices of CSI 300 "
        "index options on shuffled days."
    )
    if found := [text for text, applies in differences.items() if applies]:
        return f"{caveat} These runs {listed(found)}, so the two are not like for like."
    return caveat


def train_command(setting: Setting, *changes: str, same_model: bool = True) -> str:
    """The sweep that repeats a setting's data, split and seeds, with some overrides changed."""
    config = setting.runs[0].config
    given = list(config.get("overrides", []))
    if not same_model:
        given = [o for o in given if o.startswith(("schedule=", "data.", "+data.", "split.ratio"))]
        if len(setting.buckets) < len(BUCKETS):
            given.append(f"buckets=[{','.join(setting.buckets)}]")
        if setting.chronological:
            block = {k: config["split"][k] for k in ("test_start", "test_end", "n_windows")}
            given += ["split=chronological", *(f"split.{k}={v}" for k, v in block.items() if v)]
    sweep = [f"seed={','.join(str(seed.number) for seed in setting.seeds)}"]
    if config["data"]["dir"] is not None and setting.runs[0].source is None:
        sweep.insert(0, f"data.dir={config['data']['dir']}")
    if setting.n_windows > 1:
        sweep.append(f"split.window=0..{setting.n_windows - 1}")
    overrides = {o.partition("=")[0]: o for o in (*given, *sweep, *changes)}
    kept = [o for key, o in overrides.items() if key not in ("output", "resume", "cache")]
    return shlex.join(["gpricing-train", *kept, "-m"])
