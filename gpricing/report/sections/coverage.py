"""Whether the bands ``low`` to ``high`` hold the market's price as often as they claim."""

import pandas as pd

from gpricing.analysis.significance import mean_interval
from gpricing.analysis.volatility_errors import day_moves, maturities
from gpricing.pages.document import Block, Cell, Column, Number, Part, Section, Table, Text
from gpricing.report.comparison import day_block
from gpricing.report.settings import Setting
from gpricing.report.study import Study
from gpricing.report.wording import INTERVAL, setting_title


def band_coverage(study: Study) -> Section:
    summary = "Each price has a band from low to high, which should hold 90% of market prices."
    section = Section("bands", "The bands' coverage", summary)
    for setting in study.models:
        if setting.is_desk:
            blocks = [_coverage(setting)]
            section.parts.append(Part(setting_title(setting), blocks, bool(section.parts)))
    return section


def _coverage(setting: Setting) -> Block:
    quotes = pd.concat([seed.rows for seed in setting.seeds], ignore_index=True)
    if "low" not in quotes or quotes["low"].isna().any():
        return Text(
            "This model has no bands: it comes from an earlier release, or had no validation days "
            "to calibrate them on."
        )
    moves = day_moves(setting.seeds[0].runs[-1].predictions).abs().reindex(quotes["date"].unique())
    largest = moves.nlargest(max(round(len(moves) / 10), 1)).index
    block = day_block(setting, [quotes["date"]])
    groups = [
        ("All", quotes, block),
        # These days are scattered, so they are resampled one at a time.
        ("Days of the largest moves", quotes[quotes["date"].isin(largest)], 1),
        *((name, part, block) for name, part in quotes.groupby(maturities(quotes), observed=True)),
    ]
    rows: list[list[Cell]] = []
    for name, part, length in groups:
        market, low, high = part["market"], part["low"], part["high"]
        inside = mean_interval(100.0 * market.between(low, high), part["date"], length)
        half_width, mae = (high - low).mean() / 2, (part["model"] - market).abs().mean()
        tails = 100 * (market < low).mean(), 100 * (market > high).mean()
        ratio = half_width / mae if mae else None
        rows.append([str(name), Number.between(*inside), *tails, half_width, ratio])
    columns = [Column("Quotes", None), *(Column(f"{t} %", 1) for t in ("Inside", "Below", "Above"))]
    columns += [Column("Mean half-width"), Column("Half-width / MAE", 1)]
    note = f"The days of the largest moves are a tenth of the test days. {INTERVAL}"
    return Table("coverage", "Market prices inside the band", columns, rows, note)
