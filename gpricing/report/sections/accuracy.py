"""The paper's tables of errors, and its figure of predicted against actual prices."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from gpricing.analysis.errors import METRICS
from gpricing.pages.document import (
    Block,
    Cell,
    Column,
    Figure,
    Key,
    Missing,
    Number,
    Panel,
    Part,
    Section,
    Table,
)
from gpricing.pages.drawing import GREY
from gpricing.report import paper
from gpricing.report.comparison import CELLS, Comparison, beyond, cell_title, in_cell
from gpricing.report.sections.claims import missing_tengbinn
from gpricing.report.sections.verdict import METRIC_TITLES
from gpricing.report.settings import Setting
from gpricing.report.study import Study
from gpricing.report.wording import (
    SPREAD,
    comparison_title,
    paper_caveat,
    setting_title,
    train_command,
)


def error_tables(study: Study) -> Section:
    summary = "Test errors of every model and baseline. The least of each row is bold."
    section = Section("errors", "Errors by bucket and side", summary)
    for comparison in study.comparisons:
        blocks: list[Block] = [_errors(comparison, metric) for metric in METRICS]
        section.parts.append(Part(comparison_title(comparison), blocks, bool(section.parts)))
    return section


def _mark_least(numbers: list[Number]) -> list[Number]:
    least = min(number.value for number in numbers)
    return [Number(n.value, n.spread, best=n.value == least) for n in numbers]


def _errors(comparison: Comparison, metric: str) -> Table:
    rows: list[list[Cell]] = []
    for cell in comparison.cells:
        ours = [Number.over_seeds(scores[cell][metric]) for scores in comparison.scores.values()]
        # The paper's overall row spans all three buckets.
        known = cell != "all" or len(comparison.buckets) == 3
        theirs = [model[METRICS.index(metric)] if known else None for model in paper.ERRORS[cell]]
        rows.append([cell_title(cell), *_mark_least(ours), *theirs])
    columns = [Column("Options", None), *map(Column, comparison.scores)]
    columns += [Column(model, paper=True) for model in paper.MODELS]
    caveat = paper_caveat(comparison.settings[0])
    return Table(f"errors-{metric}", METRIC_TITLES[metric], columns, rows, SPREAD, caveat)


def extreme_errors(study: Study) -> Section:
    summary = "A cheap option is easily mispriced by a multiple of its value."
    section = Section("extremes", "Extreme errors", summary)
    for comparison in study.comparisons:
        blocks = _extremes(comparison)
        section.parts.append(Part(comparison_title(comparison), blocks, bool(section.parts)))
    return section


def _extremes(comparison: Comparison) -> list[Block]:
    first, otm = comparison.settings[0], in_cell(comparison.rows, "otm").index
    if otm.empty:
        return [Missing("These runs price no OTM quotes.", train_command(first, "buckets=[otm]"))]
    rows: list[list[Cell]] = []
    for percent, published in paper.EXTREMES.items():
        shares = [
            Number.over_seeds([beyond(percent)(*pair).mean() for pair in comparison.pairs(k, otm)])
            for k in comparison.prices
        ]
        rows.append([f"over {percent}%", *_mark_least(shares), *published])
    columns = [Column("Error", None), *map(Column, comparison.prices)]
    columns += [Column(model, paper=True) for model in paper.MODELS[1:]]
    title = "Percent of OTM test quotes with a large error"
    table = Table("extremes", title, columns, rows, SPREAD, paper_caveat(first))
    if any(setting.model == paper.RIVAL for setting in comparison.settings):
        return [table]
    return [table, missing_tengbinn(first)]


def fit(study: Study) -> Section:
    section = Section("fit", "Predicted against actual", "Every test quote of every seed.")
    for setting in study.models:
        blocks = _fit(setting, study.colors[setting.label])
        section.parts.append(Part(setting_title(setting), blocks, bool(section.parts)))
    return section


def r_squared(rows: pd.DataFrame) -> float:
    """Against the diagonal, not against a fitted line, so that a bias counts as error.

    >>> r_squared(pd.DataFrame({"market": [1, 2, 3], "model": [2, 3, 4]}))
    -0.5
    """
    spread = ((rows["market"] - rows["market"].mean()) ** 2).sum()
    misses = ((rows["model"] - rows["market"]) ** 2).sum()
    return float(1 - misses / spread) if spread else float("nan")


def _fit(setting: Setting, color: str) -> list[Block]:
    panels, rows = {}, []
    for cell in CELLS:
        seeds = [part for seed in setting.seeds if len(part := in_cell(seed.rows, cell))]
        if seeds:
            score = Number.over_seeds([r_squared(part) for part in seeds])
            title = f"{cell_title(cell)}, R² = {score.value:.4f}"
            draw = partial(_scatter, pd.concat(seeds), color)
            panels[cell] = Panel(title, "Market price", "Model price", draw)
            row: list[Cell] = [cell_title(cell), score, paper.R_SQUARED[cell]]
            rows.append(row)
    calls_first = [panels[cell] for cell in sorted(panels, key=lambda cell: cell.endswith("put"))]
    legend = [Key(setting.label, color, "dot"), Key("Model = market", GREY, "dashed")]
    columns = [Column("Options", None), Column("R²", 4), Column("R² of dual", 4, paper=True)]
    return [
        Figure("fit", "Predicted against actual", calls_first, legend),
        Table("r-squared", "R² about the diagonal", columns, rows, SPREAD, paper_caveat(setting)),
    ]


def _scatter(rows: pd.DataFrame, color: str, axes: Axes) -> None:
    style = {"markersize": 2, "markeredgewidth": 0, "alpha": 0.35, "rasterized": True}
    axes.plot(rows["market"], rows["model"], "o", color=color, **style)  # type: ignore[arg-type]
    ends = rows["market"].min(), rows["market"].max()
    axes.plot(ends, ends, "--", color=GREY, lw=1)
