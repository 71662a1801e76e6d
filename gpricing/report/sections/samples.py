"""What was priced: the runs, the sample counts, and Black-Scholes month by month."""

import pandas as pd

from gpricing.black import black_price
from gpricing.market.buckets import BUCKETS, SIDES
from gpricing.pages.document import Cell, Column, Number, Part, Section, Table, Text
from gpricing.report import paper
from gpricing.report.comparison import cell_title, in_cell
from gpricing.report.settings import Setting
from gpricing.report.study import Study
from gpricing.report.wording import market_name, paper_caveat
from gpricing.runs import SPLITS
from gpricing.storage import settings_hash


def samples(study: Study) -> Section:
    summary = "The quotes after cleaning, and how far a constant volatility gets with them."
    section = Section("samples", "Data", summary)
    shown: list[tuple[object, set[str]]] = []
    for setting in study.models:
        # The last window of a walk-forward holds the quotes of all earlier ones.
        run = setting.seeds[0].runs[-1]
        data = (setting.choices["inputs"], run.dates[0], run.dates[-1])
        if any(data == other and buckets >= {*setting.buckets} for other, buckets in shown):
            continue
        shown.append((data, {*setting.buckets}))
        title = f"{market_name(setting)}, {run.dates[0]:%F} to {run.dates[-1]:%F}"
        notes = [Text(note) for note in run.metrics.get("notes", [])]
        tables = [_counts(setting, run.predictions), _monthly(setting, run.predictions)]
        section.parts.append(Part(title, [*tables, *notes], folded=bool(section.parts)))
    return section


def _counts(setting: Setting, quotes: pd.DataFrame) -> Table:
    rows: list[list[Cell]] = []
    for bucket in (*BUCKETS, "all"):
        if len(mine := in_cell(quotes, bucket)):
            sides = [(mine["type"] == side).sum() for side in SIDES]
            splits = [(mine["split"] == split).sum() for split in SPLITS]
            rows.append([cell_title(bucket), *sides, *splits, len(mine), paper.COUNTS[bucket]])
    titles = ("Calls", "Puts", "Training", "Validation", "Test", "Quotes")
    columns = [Column("Bucket", None), *(Column(t, 0) for t in titles), Column("quotes", 0, True)]
    note = (
        f"At the money is 0.97 ≤ X/K ≤ 1.03. The split is that of {setting.label}, seed "
        f"{setting.seeds[0].number}{', last window' * (setting.n_windows > 1)}."
    )
    return Table("counts", "Sample counts", columns, rows, note, paper_caveat(setting))


def _monthly(setting: Setting, quotes: pd.DataFrame) -> Table:
    terms = quotes["spot"], quotes["strike"], quotes["tau"]
    misses = pd.DataFrame(
        {
            sigma: (black_price(*terms, sigma, quotes["type"] == "call") - quotes["market"]).abs()
            for sigma in paper.VOLATILITIES
        }
    )
    rows: list[list[Cell]] = []
    for month, part in [*misses.groupby(quotes["date"].dt.to_period("M")), ("All", misses)]:
        maes = part.mean()
        cells = [Number(mae, best=mae == maes.min()) for mae in maes]
        rows.append([str(month), len(part), *cells, paper.MONTHLY.get(str(month))])
    columns = [
        Column("Month", None),
        Column("Quotes", 0),
        *(Column(f"σ = {sigma:.2f}") for sigma in paper.VOLATILITIES),
        Column("σ = 0.20", paper=True),
    ]
    note = "All quotes, with r = 0. The least of each row is bold."
    title = "Black-Scholes MAE by month and volatility"
    return Table("monthly", title, columns, rows, note, paper_caveat(setting))


def provenance(study: Study) -> Section:
    rows: list[list[Cell]] = [
        [
            setting.label,
            str(seed.number),
            f"{market_name(setting)} {settings_hash(setting.choices['inputs'])[:6]}",
            run.metrics["errors"]["test"]["model"]["all"]["mae"] if setting.is_tested else None,
            str(run.folder),
        ]
        for setting in [*study.settings, *study.untested]
        for seed in setting.seeds
        for run in seed.runs
    ]
    columns = [Column(t, None) for t in ("Setting", "Seed", "Data and its hash")]
    table = Table("runs", "Runs", [*columns, Column("Test MAE"), Column("Folder", None)], rows)
    repeats = [
        Text(f"{run.folder} repeats the settings and seed of another run, and is left out.")
        for run in study.repeats
    ]
    parts = [Part("Left out", [*repeats])] if repeats else []
    parts.append(Part("Every run in this report", [table], folded=len(rows) > 10))
    return Section("runs", "Runs", "", parts)
