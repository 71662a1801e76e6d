"""How good the marks are: errors in volatility points, and the days on which they were worst."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from gpricing.analysis.significance import mean_interval
from gpricing.analysis.volatility_errors import (
    LEAST_DELTA,
    day_moves,
    forward_misses,
    market_terms,
    volatility_misses,
)
from gpricing.pages.document import (
    Block,
    Cell,
    Column,
    Figure,
    Key,
    Number,
    Panel,
    Part,
    Section,
    Table,
    Text,
)
from gpricing.report.comparison import SMILE, Comparison, day_block
from gpricing.report.settings import Setting
from gpricing.report.study import Study
from gpricing.report.wording import INTERVAL, comparison_title, counted, setting_title

WORST_DAYS = 8


def volatility_errors(study: Study) -> Section:
    summary = "Mean absolute errors on the test days. One point is 0.01 of implied volatility."
    section = Section("points", "Errors in volatility points", summary)
    for comparison in study.comparisons:
        if any(setting.is_desk for setting in comparison.settings):
            blocks = by_maturity(comparison, study.colors)
            section.parts.append(Part(comparison_title(comparison), blocks, bool(section.parts)))
    return section


def by_maturity(comparison: Comparison, colors: dict[str, str]) -> list[Block]:
    terms = pd.concat(market_terms(rows) for _, rows in comparison.rows.groupby("draw"))
    labels = [s.label for s in comparison.settings] + [SMILE] * (SMILE in comparison.prices)
    points = pd.DataFrame({k: _mean_miss(terms, comparison.prices[k]) for k in labels}).dropna()
    if points.empty:
        return [Text("No quote is out of the money and has an implied volatility.")]
    prices = pd.DataFrame({label: comparison.loss(label, terms.index) for label in labels})
    own = next((s.label for s in comparison.settings if s.is_desk), labels[0])
    block = day_block(comparison.settings[0], [terms["date"]])
    rows: list[list[Cell]] = []
    for name, part in [*terms.groupby("maturity", observed=True), ("All", terms)]:
        mine = points[points.index.isin(part.index)]
        gap = mine[labels[-1]] - mine[own]
        gain = Number.between(*mean_interval(gap, terms["date"][gap.index], block))
        means = *mine.mean(), *[gain] * (SMILE in labels), *prices.loc[part.index].mean()
        rows.append([str(name), len(part), *means])
    columns = [Column("Maturity", None), Column("Quotes", 0)]
    columns += [Column(f"Points, {label}") for label in labels]
    columns += [Column(f"Gain of {own}, points")] * (SMILE in labels)
    columns += [Column(f"Price MAE, {label}") for label in labels]
    note = (
        f"Points are of the {counted(len(points), 'quote')} that are out of the money with a delta "
        f"of at least {LEAST_DELTA:.0%}, on the market's own forward, so a wrong forward counts "
        f"too. Price errors are of all quotes. {INTERVAL}"
    )
    panels = [
        Panel(
            title,
            unit,
            "Volatility points",
            partial(_bars, points.groupby(terms[key], observed=True).mean(), colors),
        )
        for title, unit, key in (("By maturity", "", "maturity"), ("By strike", "Delta", "wing"))
    ]
    legend = [Key(label, colors[label], "bar") for label in labels]
    return [
        Figure("points", "Errors in volatility points", panels, legend),
        Table("maturities", "By maturity", columns, rows, note),
    ]


def _mean_miss(terms: pd.DataFrame, seeds: list[pd.Series]) -> pd.Series:
    misses = pd.concat([volatility_misses(terms, price).abs() for price in seeds])
    return misses.groupby(level=0).mean()


def _bars(means: pd.DataFrame, colors: dict[str, str], axes: Axes) -> None:
    width, places = 0.76 / means.shape[1], pd.RangeIndex(len(means))
    for i, label in enumerate(means.columns):
        axes.bar(places - 0.38 + (i + 0.5) * width, means[label], width, color=colors[label])
    axes.set_xticks(places, ["\n".join(name.rsplit(" ", 1)) for name in means.index])
    axes.grid(visible=False, axis="x")


def worst_days(study: Study) -> Section:
    summary = "The test days with the largest errors, and whether the level or the forward missed."
    section = Section("worst", "The worst days", summary)
    for setting in study.models:
        if setting.is_desk:
            section.parts.append(
                Part(setting_title(setting), [_worst(setting)], bool(section.parts))
            )
    return section


def _worst(setting: Setting) -> Table:
    seeds = []
    for seed in setting.seeds:
        terms = market_terms(seed.rows)
        misses = (terms[["model", "smile"]].sub(terms["market"], axis=0)).abs()
        misses["level"] = volatility_misses(terms, terms["model"])
        misses["forward"] = 100 * forward_misses(terms, terms["model"])
        seeds.append(misses.groupby(terms["date"]).mean())
    days = pd.concat(seeds).groupby(level=0).mean()
    days.insert(0, "move", 100 * day_moves(setting.seeds[0].runs[-1].predictions))
    worst = days.nlargest(WORST_DAYS, "model")
    rows: list[list[Cell]] = [[f"{day:%F}", *values] for day, values in worst.iterrows()]
    rows.append(["Median day, in size", *days.abs().median()])
    titles = ("Spot's move %", "MAE", f"MAE, {SMILE}", "Level's miss, points", "Forward's miss %")
    note = (
        "A miss is the model's value less the market's, as a mean over the day's quotes. These "
        f"days hold {worst['model'].sum() / days['model'].sum():.0%} of the daily errors of all "
        f"{len(days)}. To see one's smiles, give --day."
    )
    return Table(
        "worst-days", "Largest MAE", [Column("Day", None), *map(Column, titles)], rows, note
    )
