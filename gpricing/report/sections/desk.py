"""What a desk asks beyond price errors: can the prices be arbitraged, and does the delta hedge?"""

import pandas as pd

from gpricing.analysis.audit import AUDIT_DAYS, CHECKS, audit_run
from gpricing.analysis.cache import cached
from gpricing.analysis.hedging import HEDGES, hedge_errors, hedging_summary
from gpricing.market.buckets import BUCKETS
from gpricing.pages.document import Block, Cell, Column, Number, Part, Section, Table, Text
from gpricing.report.comparison import day_block
from gpricing.report.settings import Setting
from gpricing.report.study import Study
from gpricing.report.wording import INTERVAL, counted, setting_title
from gpricing.runs import Run

HEDGE_TITLES = {"black_scholes": "Black-Scholes", "regression": "regression", "model": "model"}


def arbitrage(study: Study) -> Section:
    summary = "Static arbitrage in each model's prices, on a dense grid of strikes and maturities."
    rows: list[list[Cell]] = []
    for setting in study.models:
        found = pd.concat([cached(run, "audit", audit_run) for run in setting.runs])
        counts, tested = found.groupby("check")["violations"].sum(), found["tested"].sum()
        shares = (100 * found[c].sum() / max(tested, 1) for c in ("violations", "material"))
        totals = (tested, *shares, found["worst"].max())
        rows.append([setting_title(setting), *(counts[check] for check in CHECKS), *totals])
    columns = [Column("Model", None), *(Column(check.title(), 0) for check in CHECKS)]
    columns += [Column("Tested", 0), Column("Violated %"), Column("Material %"), Column("Worst")]
    note = (
        f"Summed over {AUDIT_DAYS} test days of every run. A jump is a break in price at a "
        "bucket's edge. A material violation exceeds half a basis point of the spot, and the worst "
        "is in price units."
    )
    table = Table("audit", "Violations", columns, rows, note)
    return Section("audit", "Arbitrage audit", summary, [Part("", [table])])


def hedging(study: Study) -> Section:
    summary = "Each option hedged with the underlying, from a test day's close to the next."
    section = Section("hedging", "Hedging", summary)
    for setting in study.models:
        section.parts.append(Part(setting_title(setting), [_hedging(setting)], bool(section.parts)))
    return section


def _hedge_errors(run: Run) -> pd.DataFrame:
    return hedge_errors(run)[["date", "type", "bucket", *HEDGES]]


def _hedging(setting: Setting) -> Block:
    if set(setting.buckets) != set(BUCKETS):
        return Text(
            "This needs runs on all three buckets (+experiment=all). With fewer, an option would "
            "count only if the next day's move kept it in its bucket."
        )
    errors = pd.concat([cached(run, "hedging", _hedge_errors) for run in setting.runs])
    if errors.empty:
        return Text("No test quote has a price on the next trading day.")
    errors = errors.astype(dict.fromkeys(HEDGES, float))
    summary = hedging_summary(errors, day_block(setting, [errors["date"]]))
    rows: list[list[Cell]] = []
    for group, part in summary.groupby("group", sort=False):
        found = part.set_index("hedge").reindex(HEDGES)
        gains = 100 * found.loc[["regression", "model"], ["gain", "low", "high"]]
        title = str(group).upper() if group in setting.buckets else str(group).title()
        rows.append([title, *found["rmse"], *(Number.between(*g) for g in gains.to_numpy())])
    columns = [Column("Options", None), Column("RMSE unhedged")]
    columns += [Column(f"RMSE, {HEDGE_TITLES[hedge]} delta") for hedge in HEDGES[1:]]
    columns += [Column(f"Gain %, {hedge} delta", 1) for hedge in HEDGES[2:]]
    note = (
        f"{counted(len(errors), 'hedge')} on {counted(errors['date'].nunique(), 'day')}. The "
        "Black-Scholes delta is at each quote's implied volatility, and the regression that "
        "corrects it is fitted on training days. A gain is the share of its squared error that a "
        f"hedge removes. The model's delta is its hedge_delta. {INTERVAL}"
    )
    return Table("hedging", "One-day hedging errors", columns, rows, note)
