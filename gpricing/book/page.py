"""A valued book as one HTML page."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from gpricing.book.exotics import Barrier
from gpricing.book.notes import row_names
from gpricing.book.profit import CAUSES
from gpricing.book.snowball import Snowball
from gpricing.book.valuation import FIGURES, Risk
from gpricing.pages.document import (
    Block,
    Cell,
    Column,
    Figure,
    Key,
    Panel,
    Part,
    Section,
    Table,
    Text,
    decimals,
)
from gpricing.pages.drawing import BLUE, GREY, INK, MODEL_COLORS, RED
from gpricing.pages.html import render_page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 1000
_MOST_BARS = 12
_LONGEST_ID = 24


def render(found: Risk, shocks: pd.DataFrame, name: str) -> str:
    surface = found.surface
    scope = " · ".join(
        filter(
            None,
            [
                surface.product,
                f"Close of {surface.date:%Y-%m-%d}",
                f"Spot {surface.spot:,.7g}",
                {"fit": "Fitted", "forecast": "Forecast"}.get(surface.source, "Flat") + " surface",
            ],
        )
    )
    sections = [_totals(found), _shocks(shocks), _vega(found)]
    sections += [_profit(found, found.other.date)] if found.other else []
    sections.append(_lines(found))
    warning = "The surface comes from simulated prices, not from a market." * surface.simulated
    footer = "Local volatility is one of many dynamics that fit a surface."
    return render_page("risk", name, scope, sections, warning, footer)


def _spelled(amount: float) -> str:
    return Column("", decimals([amount], 2)).spell(amount)[0]


def _totals(found: Risk) -> Section:
    totals, frictions = found.totals, found.frictions
    value, bid, ask = (_spelled(totals[name]) for name in FIGURES[:3])
    lead = f"The book is worth {value}" + (
        f", with a bid of {bid} and an ask of {ask}." if frictions else "."
    )
    blocks: list[Block] = [Text(lead, lead=True)]
    if found.left_out:
        count = f"{len(found.left_out):,} of {len(found.lines):,} lines"
        blocks.append(Text(f"Incomplete: every total leaves out {count}.", lead=True))
        rows: list[list[Cell]] = [[line] for line in found.left_out[:_MOST_LINES]]
        blocks.append(Table("left-out", "Left out", [Column("Line and cause", None)], rows))
    note = (
        "Delta and gamma are for one unit of the spot, with the smile moving along. Vega is for a "
        "volatility point and theta for a day. Decay is the change by the next session's close."
    )
    greeks: list[list[Cell]] = [[name.title(), totals[name]] for name in FIGURES[3:]]
    columns = [Column("Greek", None), Column("The book's", decimals([totals["gamma"]], 2))]
    blocks.append(Table("greeks", "Greeks", columns, greeks, note))
    if frictions:
        rows = [
            [title, low, high, high - low]
            for title, low, high in [
                ("The book as one", totals["bid"], totals["ask"]),
                ("Its lines, added up", found.lines["bid"].sum(), found.lines["ask"].sum()),
            ]
        ]
        stated = [
            words.format(amount)
            for words, amount in [
                ("volatility within ± {:g} points", 100 * frictions.vol_band),
                ("debt {:g}% a year dearer than cash", 100 * frictions.borrow_spread),
                ("{:g} basis points on each day's hedge trade", 10_000 * frictions.cost),
            ]
            if amount
        ]
        note = (
            "The value comes from market prices. The bid and ask rest on what you stated: "
            f"{', '.join(stated)}."
        )
        columns = [Column("Hedging", None), *map(Column, ("Bid", "Ask", "Spread"))]
        blocks.append(Table("spread", "Bid and ask", columns, rows, note))
    else:
        blocks.append(Text("No frictions were stated, so the bid and the ask equal the value."))
    blocks += map(Text, found.notes)
    return Section("verdict", "Totals", "", [Part("", blocks)])


def _shocks(shocks: pd.DataFrame) -> Section:
    titles = [
        f"{100 * lift:+g} points".replace("-", "−") if lift else "Unchanged" for lift in shocks
    ]
    colors = [MODEL_COLORS[i % len(MODEL_COLORS)] if lift else INK for i, lift in enumerate(shocks)]

    def draw(axes: "Axes") -> None:
        axes.axhline(0, color=GREY, lw=0.8)
        for lift, color in zip(shocks, colors, strict=True):
            axes.plot(100 * shocks.index, shocks[lift] / scale, color=color, marker="o")

    scale, unit = _unit(shocks.abs().max().max())
    panel = Panel("Gain by the spot's move", "Move of the spot, %", f"Gain{unit}", draw)
    figure = Figure("shocks", "Shocks", [panel], [*map(Key, titles, colors)])
    rows: list[list[Cell]] = [
        [f"{100 * move:+g}%".replace("-", "−") if move else "Unchanged", *gains]
        for move, gains in zip(shocks.index, shocks.to_numpy(), strict=True)
    ]
    note = "A move through a continuous barrier hits it. Others are next watched at the next close."
    columns = [Column("Spot", None), *map(Column, titles)]
    table = Table("shocks", "Gain by spot and volatility", columns, rows, note)
    summary = (
        "The book valued again after a sudden move of the spot and of all implied volatilities."
    )
    return Section("shocks", "Shocks", summary, [Part("", [figure, table])])


def _vega(found: Risk) -> Section:
    vega = found.vega_by_expiry
    summary = "Each line's vega counts at its own expiry, also if the line may end sooner."
    if vega.empty:
        return Section("vega", "Vega by expiry", "No line has an expiry.")
    # Many expiries are drawn by month, or by a longer period if those are still too many.
    for period in "DMQY":
        bars = vega.groupby(vega.index.to_period(period).astype(str)).sum()
        if len(bars) <= _MOST_BARS:
            break
    figure = Figure("vega", "Vega by expiry", [_bars("Gain for a volatility point", bars)], [])
    rows: list[list[Cell]] = [[f"{day:%Y-%m-%d}", amount] for day, amount in vega.items()]
    table = Table("vega", "Vega", [Column("Expiry", None), Column("Vega")], rows)
    parts = [Part("", [figure]), Part("Each expiry", [table], folded=len(rows) > _MOST_BARS)]
    return Section("vega", "Vega by expiry", summary, parts)


def _profit(found: Risk, other: pd.Timestamp) -> Section:
    first, last = sorted([found.surface.date, other])
    causes = pd.Series({cause.title(): found.totals[f"profit_{cause}"] for cause in CAUSES})
    rows: list[list[Cell]] = [*map(list, causes.items()), ["In all", found.totals["profit"]]]
    note = (
        "The date moves first, then the spot, then the smiles. The rest is the change in rates "
        "and forwards. Trades, dividends and interest on cash are not counted."
    )
    table = Table(
        "profit", "Profit by cause", [Column("Cause", None), Column("Profit")], rows, note
    )
    figure = Figure("profit", "Profit", [_bars("Profit by cause", causes)], [])
    summary = f"The same positions, from the close of {first:%Y-%m-%d} to that of {last:%Y-%m-%d}."
    return Section("profit", "Profit", summary, [Part("", [figure, table])])


def _lines(found: Risk) -> Section:
    shown, note = found.lines["value"].reset_index(drop=True), ""
    if len(shown) > _MOST_LINES:
        shown = shown.abs().nlargest(_MOST_LINES).sort_index()
        note = f"The {_MOST_LINES:,} largest of {len(found.lines):,}. The CSV file has them all."
    read = found.book.lines.loc[shown.index]
    own = found.book.cells.iloc[shown.index].map(lambda cell: "" if pd.isna(cell) else str(cell))
    labels, heading = row_names(read["where"]).to_numpy(dtype=object), "Row"
    given = Table(
        "book",
        "Its own columns",
        [Column(str(name), None) for name in (heading, *own)],
        [[label, *text] for label, text in zip(labels, own.to_numpy(), strict=True)],
    )
    # A first column that tells the lines apart is the trade's id, or as good as one.
    if (first := own.iloc[:, 0]).is_unique and first.str.len().max() <= _LONGEST_ID:
        labels, heading = labels + " · " + first.to_numpy(dtype=object), f"Row · {first.name}"

    names = [name for name in (*FIGURES, "profit") if name in found.totals]
    names = [name for name in names if found.frictions or name not in ("bid", "ask")]
    amounts = found.lines[names].to_numpy()[shown.index]
    rows: list[list[Cell]] = [
        [label, _described(line), line.size, *figures]
        for label, line, figures in zip(labels, read.itertuples(), amounts, strict=True)
    ]
    units = Column("Units", 2 * bool((read["size"] % 1).any()))
    columns = [Column(heading, None), Column("Read as", None), units]
    columns += [Column(name.title()) for name in names]
    parts = [
        Part("", [Table("lines", "Each line's figures", columns, rows, note)]),
        Part("The book as given", [given], folded=True),
    ]
    summary = "Units are the quantity times the multiplier. Each figure is for the whole line."
    return Section("lines", "Lines", summary, parts)


def _described(line: Any) -> str:
    """A line of ``Book.lines`` in a few words."""
    if line.problem:
        return "Left out"
    words = [line.type.replace("_", " "), "" if pd.isna(line.strike) else f"{line.strike:.7g}"]
    if isinstance(exotic := line.exotic, Barrier):
        level, is_up, is_continuous = exotic.watch
        kind = f"{'up' if is_up else 'down'}-{'in' if exotic.is_in else 'out'}"
        words += [f"{kind} {level:.7g}", "" if is_continuous else "at closes"]
    elif isinstance(exotic, Snowball):
        words.append("snowball" + " (knocked in)" * exotic.knocked_in)
    elif exotic or not line.type:
        words.append("function" if exotic else "snowball (knocked out)")
    day = "" if pd.isna(line.expiry) else f"{line.expiry:%Y-%m-%d}"
    return " ".join(filter(None, [day, *words]))


def _bars(title: str, amounts: pd.Series) -> Panel:
    scale, unit = _unit(amounts.abs().max())

    def draw(axes: "Axes") -> None:
        colors = [BLUE if amount >= 0 else RED for amount in amounts]
        axes.bar(range(len(amounts)), amounts / scale, 0.6, color=colors)
        axes.axhline(0, color=GREY, lw=0.8)
        every = 1 + (len(amounts) - 1) // 4
        axes.set_xticks(range(0, len(amounts), every), amounts.index[::every])
        axes.grid(axis="x", visible=False)

    return Panel(title, "", f"Gain{unit}", draw)


def _unit(size: float) -> tuple[float, str]:
    """A scale that keeps an axis's figures short."""
    return (1e6, ", millions") if size >= 3e6 else (1e3, ", thousands") if size >= 3e3 else (1, "")
