"""The opening of the report: which model wins, by how much, and on which split."""

from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpricing.analysis.errors import METRICS
from gpricing.pages.document import (
    Block,
    Cell,
    Column,
    Figure,
    Number,
    Panel,
    Part,
    Section,
    Table,
    Text,
    printable,
)
from gpricing.report.comparison import SMILE, Comparison
from gpricing.report.study import Study
from gpricing.report.wording import (
    INTERVAL,
    SPREAD,
    amount,
    comparison_title,
    counted,
    interval,
    listed,
)

FEW_DAYS = 20
METRIC_TITLES = {"mae": "MAE", "rmse": "RMSE", "mape": "MAPE %"}


def verdict(study: Study) -> Section:
    summary = (
        "Yesterday's smile is the previous day's fitted volatilities and carry, moved to today's "
        "spot."
    )
    parts = [Part(comparison_title(c), _blocks(study, c)) for c in study.comparisons]
    return Section("verdict", "Verdict", summary, parts)


def _blocks(study: Study, comparison: Comparison) -> list[Block]:
    overall = {label: cells["all"] for label, cells in comparison.scores.items()}
    means = {label: scores.mean() for label, scores in overall.items()}
    ranking = sorted(overall, key=lambda label: means[label]["mae"])
    best, second = ranking[:2]
    margin = comparison.excess(second, best)
    low, high = means[best]["mae"], means[second]["mae"]
    opening = f"{best} wins" if margin.low > 0 else f"No clear winner. {best} leads"
    headline = (
        f"{opening}, with a test MAE of {amount(low)} against {amount(high)} for "
        f"{_in_text(second)}: "
        f"{1 - low / high if high else 0:.1%} less, a margin of {interval(margin)}."
    )
    if comparison.settings[0].simulated:
        headline += " The prices are simulated."
    if hindsight := _hindsight(comparison):
        headline += " The test is not a fair one."
    remarks = [*hindsight, *_smile_remarks(comparison)]
    if (by_mape := min(overall, key=lambda label: means[label]["mape"])) != best:
        remarks.append(
            f"By MAPE, {_in_text(by_mape)} comes first, at {means[by_mape]['mape']:.2f}%."
        )
    remarks += _design_remarks(comparison)

    rows: list[list[Cell]] = [
        [
            label,
            *(Number.over_seeds(overall[label][metric]) for metric in METRICS),
            None if label == best else Number.between(*comparison.excess(label, best)),
        ]
        for label in ranking
    ]
    columns = [Column("Model", None), *map(Column, METRIC_TITLES.values())]
    note = f"Errors in price units. {SPREAD} {INTERVAL} Black-Scholes has σ = 0.2 and r = 0."
    table = Table("ranking", "Test errors", [*columns, Column("MAE above the best")], rows, note)
    panels = [
        Panel(
            f"Test {METRIC_TITLES[metric]}",
            "Price units" if metric == "mae" else "Percent",
            "",
            partial(
                _bars, {k: Number.over_seeds(overall[k][metric]) for k in ranking}, study.colors
            ),
        )
        for metric in ("mae", "mape")
    ]
    several = any(len(scores) > 1 for scores in overall.values())
    note = "Means over seeds. A whisker is one standard deviation." if several else ""
    title = "Models and baselines on the same test rows"
    figure = Figure("ranking", title, panels, [], note, stretch=(len(ranking) + 2.5) / 8)
    return [Text(headline, lead=True), Text(" ".join(remarks)), figure, table]


def _hindsight(comparison: Comparison) -> list[str]:
    """A run that starts from stored weights notes it if those have seen its test days."""
    found = [
        f"{setting.label}: {note}"
        for setting in comparison.settings
        for run in setting.runs
        for note in run.metrics.get("notes", [])
        if "hold hindsight" in note
    ]
    return list(dict.fromkeys(found))


def _in_text(label: str) -> str:
    return label.lower() if label == SMILE else label


def _smile_remarks(comparison: Comparison) -> list[str]:
    if SMILE not in comparison.prices:
        return ["These rows have no earlier quotes, so yesterday's smile does not compete."]
    gaps = {s.label: comparison.excess(s.label, SMILE) for s in comparison.settings}
    ahead = [label for label, gap in gaps.items() if gap.high < 0]
    behind = [label for label, gap in gaps.items() if gap.low > 0]
    level = [label for label in gaps if label not in ahead + behind]
    remarks = [] if ahead else ["No trained model clearly beats yesterday's smile."]
    if ahead:
        remarks.append(f"Yesterday's smile loses to {listed(ahead)}.")
    if behind:
        remarks.append(f"The smile beats {listed(behind)}.")
    if level:
        remarks.append(f"The smile is within noise of {listed(level)}.")
    if not all(s.choices["previous_surface"] for s in comparison.settings):
        remarks.append(
            "It sees yesterday's option prices, which a model sees only with previous_surface=true."
        )
    return remarks


def _design_remarks(comparison: Comparison) -> list[str]:
    quotes, days = len(comparison.rows), comparison.rows["date"].nunique()
    remarks = [
        f"All are scored on the same {counted(quotes, 'test row')} of {counted(days, 'day')}."
    ]
    if days < FEW_DAYS:
        remarks.append("On so few days, the intervals are too narrow.")
    if comparison.unpriced:
        remarks.append(
            f"{comparison.unpriced:,} more, which a baseline cannot price, are left out."
        )
    if not comparison.settings[0].chronological:
        remarks.append(
            "Shuffled test days lie between training days, which flatters trained models."
        )
    for setting, seeds in comparison.seeds.items():
        if (done := min(len(seed.runs) for seed in seeds)) < setting.n_windows:
            remarks.append(f"{setting.label} has {done} of its {setting.n_windows} windows.")
    return remarks


def _bars(scores: dict[str, Number], colors: dict[str, str], axes: Axes) -> None:
    for place, (label, score) in enumerate(scores.items()):
        axes.barh(place, score.value, height=0.36, color=colors[label])
        axes.hlines(place, score.value, score.value + score.spread, color=colors[label], lw=1.2)
        axes.text(0, place - 0.24, printable(f"{label}: {amount(score.value)}"), va="bottom")
    # An axis that stops between two ticks looks cut off.
    ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(0, axes.dataLim.x1 or 1)
    axes.set(yticks=[], ylim=(len(scores) - 0.6, -0.85), xticks=ticks, xlim=(0, ticks[-1]))
    axes.spines["left"].set_visible(False)
