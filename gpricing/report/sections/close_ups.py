"""Close-ups beyond the paper: one day's smiles, and error through time."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from gpricing.analysis.hedging import parity_forwards
from gpricing.black import implied_volatility
from gpricing.pages.document import Block, Figure, Key, Panel, Part, Section, Text
from gpricing.pages.drawing import INK
from gpricing.report.comparison import BSM, SMILE, Comparison
from gpricing.report.settings import CONTRACT, Seed
from gpricing.report.study import Study
from gpricing.report.wording import comparison_title
from gpricing.runs import Run

SPLIT_NAMES = {"train": "training", "val": "validation", "test": "test"}


def middle_test_day(seed: Seed) -> pd.Timestamp:
    """A day that nobody picked for its looks."""
    days = seed.rows["date"].unique()
    return days[len(days) // 2]


def day_chain(seeds: list[Seed], day: pd.Timestamp) -> tuple[Run, pd.DataFrame] | None:
    """A run's quotes of a day, from one that tested on it if there is one."""
    runs = [run for seed in seeds for run in seed.runs if day in run.dates]
    chains = [(run, run.predictions[run.predictions["date"] == day]) for run in runs]
    return max(chains, key=lambda found: (found[1]["split"] == "test").all(), default=None)


def smiles(study: Study, day: pd.Timestamp | None) -> Section:
    summary = "Implied volatilities of one day's chain. Choose another with --day."
    section = Section("smiles", "Smiles", summary)
    for comparison in study.comparisons:
        chosen = day or middle_test_day(comparison.seeds[comparison.settings[0]][0])
        blocks = [_smiles(study, comparison, chosen)]
        section.parts.append(Part(comparison_title(comparison), blocks, bool(section.parts)))
    return section


def _smiles(study: Study, comparison: Comparison, day: pd.Timestamp) -> Block:
    found = {s.label: c[1] for s, seeds in comparison.seeds.items() if (c := day_chain(seeds, day))}
    if not found:
        return Text(f"These runs have no quotes on {day:%F}.")
    chain = next(iter(found.values()))
    chain = chain.assign(discount=np.exp(-chain["rate"] * chain["tau"]))
    chain = chain.assign(forward=parity_forwards(chain)).set_index(CONTRACT, drop=False)
    out = (chain["strike"] >= chain["forward"]) == (chain["type"] == "call")
    chain = chain[out] if out.any() else chain
    prices = {"Market": chain["market"], SMILE: chain["smile"]}
    prices |= {
        k: rows.set_index(CONTRACT)["model"].reindex(chain.index) for k, rows in found.items()
    }
    terms = chain["forward"], chain["strike"], chain["tau"], chain["type"] == "call"
    vols = pd.DataFrame(
        {k: 100 * implied_volatility(p, *terms, chain["discount"]) for k, p in prices.items()},
        chain.index,
    )
    # In an option's last week, one tick is many points of volatility.
    lasting = chain["tau"] >= min(7 / 365, chain["tau"].max())
    expiries = chain.loc[lasting, "expiry"].unique()
    panels = []
    for expiry in expiries[np.unique(np.linspace(0, len(expiries) - 1, 3).round().astype(int))]:
        mine = chain["expiry"] == expiry
        smile = vols[mine].set_axis((chain["strike"] / chain["forward"])[mine]).sort_index()
        title = f"{expiry:%F}, {(expiry - day).days} days"
        draw = partial(_draw_smile, smile, study.colors)
        panels.append(Panel(title, "Strike / forward", "Implied volatility %", draw))
    legend = [Key("Market", INK, "dot"), Key(SMILE, INK, "dashed")]
    legend += [Key(label, study.colors[label]) for label in found]
    split = SPLIT_NAMES[chain["split"].iloc[0]]
    note = (
        f"A {split} day of one seed. {'Out-of-the-money quotes' if out.any() else 'Quotes'}, on "
        "the forward that the market's calls and puts imply. A gap is a price outside Black's "
        "bounds, and a step at 1 is a forward that differs from the market's."
    )
    return Figure("smiles", f"Model and market on {day:%F}", panels, legend, note)


def _draw_smile(smile: pd.DataFrame, colors: dict[str, str], axes: Axes) -> None:
    axes.plot(smile["Market"], "o", color=INK, markersize=3, zorder=3)
    axes.plot(smile[SMILE], "--", color=INK, lw=0.9)
    for label in smile.columns[2:]:
        axes.plot(smile[label], color=colors[label], marker=".", markersize=2.5)


def through_time(study: Study) -> Section:
    section = Section("time", "Error through time", "Whether a gain is steady or comes in bursts.")
    for comparison in study.comparisons:
        rival = SMILE if SMILE in comparison.prices else BSM
        # At several times a desk model's error, Black-Scholes would flatten the other lines.
        baselines = [rival] if study.is_desk else [BSM, rival]
        labels = dict.fromkeys([*(s.label for s in comparison.settings), *baselines])
        losses = pd.DataFrame({k: comparison.loss(k, comparison.rows.index) for k in labels})
        dates = comparison.rows["date"]
        period, word = ("M", "month") if (dates.max() - dates.min()).days > 180 else ("W", "week")
        by_period = losses.groupby(dates.dt.to_period(period).dt.start_time).mean()
        daily = losses.groupby(dates).mean()
        gains = daily.drop(columns=[*{*baselines}]).rsub(daily[rival], axis=0).cumsum()
        colors = study.colors
        panels = [
            Panel(f"Test MAE by {word}", "", "MAE", partial(_draw_series, by_period, colors)),
            Panel(
                f"Gain over {rival}",
                "",
                "Running sum of daily MAE",
                partial(_draw_series, gains, colors),
            ),
        ]
        legend = [Key(label, colors[label]) for label in labels]
        note = f"In the second panel, a line rises while its model beats the baseline ({rival})."
        figure = Figure("time", "Error through time", panels, legend, note)
        section.parts.append(Part(comparison_title(comparison), [figure], bool(section.parts)))
    return section


def _draw_series(table: pd.DataFrame, colors: dict[str, str], axes: Axes) -> None:
    for label, series in table.items():
        axes.plot(series, color=colors[str(label)], marker="o" if len(series) < 30 else "", ms=3)
    axes.axhline(0, color=INK, lw=0.8)
    locator = AutoDateLocator(minticks=2, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
