"""The tables that end a run and a sweep."""

import math
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from gpricing.analysis.errors import METRICS

BASELINES = {
    "bsm": "Black-Scholes at 0.2",
    "bs_forecast": "Black-Scholes at the forecast",
    "smile": "yesterday's smile",
}


def _table(title: str, simulated: bool, headers: list[str]) -> Table:
    suffix = " (SIMULATED market)" if simulated else ""
    table = Table(title=title + suffix, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for header in headers:
        table.add_column(header, justify="right", overflow="fold")
    return table


def _print_whole(console: Console, table: Table) -> None:
    """A log file has no width to keep to, and a figure split over two lines cannot be read."""
    if not console.is_terminal:
        table.width = console.measure(table, options=console.options.update_width(1000)).maximum
    console.print(table, crop=False)


def _figure(value: float) -> str:
    return f"{value:.2f}" if value >= 1 else f"{value:.3g}"


def _with_spread(mean: float, spread: float) -> str:
    """The spread takes the mean's decimals. One seed has none."""
    if math.isnan(mean):
        return "-"
    figure = _figure(mean)
    if math.isnan(spread):
        return figure
    return f"{figure} ± {spread:.{len(figure.partition('.')[2])}f}"


def print_errors(console: Console, test: dict[str, Any], model: str, simulated: bool) -> None:
    """The paper's table of test errors, and the stronger baselines under it."""
    headers = [f"{who}\n{m}" for who in (model, "BSM") for m in ("MAE", "RMSE", "MAPE %")]
    table = _table("Test errors", simulated, ["", "quotes", *headers])
    for group, scores in test["model"].items():
        if group == "all" or "_" in group:
            cells = [_figure(test[p][group][m]) for p in ("model", "bsm") for m in METRICS]
            label = "Overall" if group == "all" else f"{group[:3].upper()} {group[4:]}"
            table.add_row(label, f"{scores['n']:,}", *cells)
    _print_whole(console, table)
    ours = test["model"]["all"]
    for predictor, name in BASELINES.items():
        if theirs := test[predictor].get("all"):
            line = f"{name}: MAE {_figure(theirs['mae'])}, MAPE {theirs['mape']:.2f}%"
            if theirs["n"] < ours["n"]:
                line += f", on the {theirs['n']:,} quotes that it can price"
            elif theirs["mae"] > 0:
                change = ours["mae"] / theirs["mae"] - 1
                line += (
                    f"; {model}'s MAE is {abs(change):.0%} {'higher' if change > 0 else 'lower'}"
                )
            console.print(f"Against {line}.")


def print_sweep(console: Console, summary: pd.DataFrame, simulated: bool) -> None:
    if "mae_mean" not in summary:
        return
    settings = list(summary.columns[: summary.columns.get_loc("n_seeds")])
    if len(settings) > 3:  # A swept config group changes many keys; summary.csv has them all.
        settings = [key for key in settings if key.endswith(".name")] + ["jobs"]
    shown = {"mae": "MAE", "rmse": "RMSE", "mape": "MAPE %", "bsm_mae": "BSM MAE"}
    # The smile needs the quotes of the day before, which some data lacks.
    if "smile_mae_mean" in summary and summary["smile_mae_mean"].notna().any():
        shown["smile_mae"] = "yesterday's\nsmile MAE"
    table = _table("Test errors over seeds", simulated, [*settings, "seeds", *shown.values()])
    for row in summary.dropna(subset="mae_mean").to_dict("records"):
        cells = [_with_spread(row[f"{key}_mean"], row[f"{key}_std"]) for key in shown]
        table.add_row(*(str(row[key]) for key in [*settings, "n_seeds"]), *cells)
    _print_whole(console, table)
