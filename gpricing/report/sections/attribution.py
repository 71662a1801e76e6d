"""The paper's interpretability: architectural advantage, Integrated Gradients and Shapley."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gpricing.analysis.errors import errors
from gpricing.analysis.integrated_gradients import ALL_FEATURES
from gpricing.analysis.shapley import Shapley, decompose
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
from gpricing.pages.drawing import BLUE, INK, ORANGE
from gpricing.report import paper
from gpricing.report.comparison import CELLS, cell_title, day_block, in_cell
from gpricing.report.sections.claims import missing_dual, missing_tengbinn
from gpricing.report.settings import Seed, Setting
from gpricing.report.study import Study
from gpricing.report.wording import (
    INTERVAL,
    SPREAD,
    counted,
    listed,
    paper_caveat,
    setting_title,
)

SOURCES = {"volatility": BLUE, "sentiment": ORANGE}
Cells = dict[str, dict[Seed, pd.DataFrame]]
Builder = Callable[[Study, Setting, Cells], list[Block]]


def attribution(study: Study, settings: list[Setting]) -> list[Section]:
    builders: dict[tuple[str, str, str], Builder] = {
        (
            "advantage",
            "Architectural advantage",
            "What is left of the gain with volatility at 0.2 and the gate at 0.",
        ): _advantage,
        (
            "gradients",
            "Integrated Gradients",
            "What moves the model's price away from that baseline, whether or not it helps.",
        ): _gradients,
        (
            "shapley",
            "Shapley values",
            "How much each source lowers the test MAE, from four ablations of one trained model.",
        ): _shapley,
    }
    cells = {s: _cells(study, s) for s in settings if s.declared.uses_signals}
    sections = []
    for heading, build in builders.items():
        parts = [
            Part(setting_title(setting), build(study, setting, cells[setting]), folded=i > 0)
            for i, setting in enumerate(cells)
        ]
        sections.append(Section(*heading, parts or [missing_dual(settings[0])]))
    return sections


def _cells(study: Study, setting: Setting) -> Cells:
    seeds = {seed: study.explanation(seed) for seed in setting.seeds}
    cells = {
        cell: {seed: part for seed, rows in seeds.items() if len(part := in_cell(rows, cell))}
        for cell in ("all", *CELLS)
    }
    return {cell: parts for cell, parts in cells.items() if parts}


def _totals(seeds: dict[Seed, pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame([rows.sum(numeric_only=True) for rows in seeds.values()], list(seeds))


def _advantage(study: Study, setting: Setting, cells: Cells) -> list[Block]:
    rival = study.against_tengbinn(setting)
    twins: dict[Seed, Seed] = {}
    if rival:
        theirs = {seed.key(rival.buckets): seed for seed in rival.seeds[rival.settings[1]]}
        numbered = {(s.key(rival.buckets), s.number): s for s in rival.seeds[rival.settings[1]]}
        for seed in rival.seeds[setting]:
            key = seed.key(rival.buckets)
            twins[seed] = numbered.get((key, seed.number), theirs[key])
    note = f"An advantage is the baseline's error less the ablated model's. {SPREAD}"
    if 0 < len(twins) < len(setting.seeds):
        note += f" The Tengbinn column rests on the {counted(len(twins), 'seed')} that both share."
    blocks: list[Block] = []
    for metric, title in (("mae", "MAE"), ("mape", "MAPE, percentage points")):
        rows: list[list[Cell]] = []
        for cell, seeds in cells.items():
            totals = _totals(seeds)
            full, none, bsm = (
                totals[f"{metric}_{k}"] / totals["n"] for k in ("full", "none", "bsm")
            )
            shared = rival and (cell != "all" or rival.buckets == setting.buckets)
            quotes = {s: in_cell(twins[s].rows, cell) for s in seeds if shared and s in twins}
            if cell == "all":
                quotes = {s: q[q["bucket"].isin(setting.buckets)] for s, q in quotes.items()}
            gains = [errors(q["model"], q["market"])[metric] - none[s] for s, q in quotes.items()]
            published = paper.ADVANTAGE.get(cell, {}).get(metric, (None, None))
            ours = map(Number.over_seeds, (full, none, bsm - none, gains))
            rows.append([cell_title(cell), *ours, *published])
        over = ("over Black-Scholes", "over Tengbinn")
        columns = [Column("Options", None), Column("Full model"), Column("Ablated")]
        columns += [Column(f"Advantage {name}") for name in over]
        columns += [Column(f"dual {name}", 2 if metric == "mae" else 1, True) for name in over]
        blocks.append(
            Table(f"advantage-{metric}", title, columns, rows, note, paper_caveat(setting))
        )
    kept = ["the rate curve"] * setting.declared.uses_rates
    kept += ["today's return", "yesterday's surface"] * setting.choices["previous_surface"]
    if kept:
        blocks.append(Text(f"The ablated model keeps what the baselines lack: {listed(kept)}."))
    return blocks if rival else [*blocks, missing_tengbinn(setting)]


def _gradients(study: Study, setting: Setting, cells: Cells) -> list[Block]:
    rows: list[list[Cell]] = []
    features: dict[str, pd.Series] = {}
    for cell, seeds in cells.items():
        totals = _totals(seeds)
        whole = totals["ig_volatility"] + totals["ig_sentiment"]
        shares = 100 * totals.filter(like="ig_").div(whole.where(whole > 0), axis=0)
        features[cell] = shares.mean()
        gap = 100 * totals["gap"] / totals["move"].where(totals["move"] > 0)
        ours = (
            shares["ig_volatility"],
            shares["ig_sentiment"],
            totals["move"] / totals["attributed"],
            gap,
        )
        rows.append(
            [cell_title(cell), *map(Number.over_seeds, ours), paper.SENTIMENT_SHARE.get(cell)]
        )
    steps = sorted({int(n) for part in cells["all"].values() for n in part["steps"].unique()})
    columns = [
        Column("Options", None),
        *(Column(f"{source.title()} %", 1) for source in SOURCES),
        Column("Mean price move"),
        Column("Completeness error %", 4),
        Column("dual sentiment %", 1, paper=True),
    ]
    note = (
        f"Shares of absolute attribution, on {' or '.join(map(str, steps))} steps. The "
        "completeness error is what a quote's attributions miss of its price move, over that move. "
        f"{SPREAD}"
    )
    overall = _totals(cells["all"]).sum()
    if overall["attributed"] < overall["n"]:
        note += f" A random {overall['attributed'] / overall['n']:.0%} of the test quotes is used."
    by_feature: list[list[Cell]] = [
        [name, *(shares[f"ig_{name}"] for shares in features.values())] for name in ALL_FEATURES
    ]
    headings = [Column("Feature", None), *(Column(cell_title(cell), 1) for cell in features)]
    remark = "realized_N is realized volatility over N days. An input that is not read has 0."
    if setting.declared.has_mixture:
        remark += " Sentiment reaches ITM options too, as parity ties them to OTM ones."
    return [
        Table("gradients", "Shares by source", columns, rows, note, paper_caveat(setting)),
        Table("gradients-features", "Shares by feature, %", headings, by_feature, remark),
    ]


def _shapley(study: Study, setting: Setting, cells: Cells) -> list[Block]:
    block = day_block(setting, [rows["date"] for rows in cells["all"].values()])
    results = {cell: decompose(list(seeds.values()), block) for cell, seeds in cells.items()}
    rows: list[list[Cell]] = []
    for cell, result in results.items():
        values = (Number.between(*e) for e in (result.volatility, result.sentiment, result.total))
        published = paper.SHAPLEY.get(cell, (None,) * 3)
        rows.append([cell_title(cell), *values, *_shares(result), *published])
    columns = [
        Column("Options", None),
        *(Column(title, 3) for title in ("φ volatility", "φ sentiment", "Total gain")),
        *(Column(f"{source.title()} %", 1) for source in SOURCES),
        *(Column(f"φ {source}", 3, paper=True) for source in SOURCES),
        Column("sentiment %", 1, paper=True),
    ]
    spread = ", ± its spread over seeds" * (len(setting.seeds) > 1)
    note = (
        f"Falls in MAE. {INTERVAL} A share is φ over the total{spread}; there is none unless the "
        "total gain is clear of noise."
    )
    caveat = f"{paper_caveat(setting)} The paper's shares are not its φ over its totals."
    ablations = {"none": "Neither", **{s: f"{s.title()} only" for s in SOURCES}, "full": "Both"}
    maes: list[list[Cell]] = []
    for cell, seeds in cells.items():
        totals = _totals(seeds)
        means = (Number.over_seeds(totals[f"mae_{name}"] / totals["n"]) for name in ablations)
        maes.append([cell_title(cell), *means])
    headings = [Column("Options", None), *map(Column, ablations.values())]
    panels = [
        Panel(f"{side.title()}s", "", "Fall in MAE", partial(_bars, results, side))
        for side in ("call", "put")
    ]
    legend = [Key(source.title(), color, "bar") for source, color in SOURCES.items()]
    return [
        Figure("shapley", "Shapley values", panels, legend, INTERVAL),
        Table("shapley", "Decomposition", columns, rows, note, caveat),
        Table("ablations", "MAE of the four ablations", headings, maes, SPREAD),
    ]


def _shares(result: Shapley) -> list[Cell]:
    if (share := result.sentiment_share) is None:
        return ["no gain" if result.total.high < 0 else "within noise"] * 2
    spread = 100 * (result.by_seed["sentiment"] / result.by_seed["total"]).std()
    return [Number(100 * (1 - share), spread), Number(100 * share, spread)]


def _bars(results: dict[str, Shapley], side: str, axes: Axes) -> None:
    mine = {cell: result for cell, result in results.items() if cell.endswith(side)}
    for shift, (source, color) in zip((-0.19, 0.19), SOURCES.items(), strict=True):
        value, low, high = np.reshape([getattr(r, source) for r in mine.values()], (-1, 3)).T
        axes.bar(np.arange(len(mine)) + shift, value, width=0.36, color=color)
        axes.vlines(np.arange(len(mine)) + shift, low, high, color=INK, lw=1)
    # Calls and puts share a scale, since the figure is there to compare them.
    ends = [0.0, *(x for r in results.values() for x in (*r.volatility, *r.sentiment))]
    axes.update_datalim([(0, np.nanmin(ends)), (0, np.nanmax(ends))])
    axes.axhline(0, color=INK, lw=0.8)
    axes.set_xticks(range(len(mine)), [cell_title(cell) for cell in mine])
    axes.grid(axis="x", visible=False)
