"""A fitted day on one HTML page."""

import numpy as np
import pandas as pd

from gpricing.pages.document import Block, Column, Figure, Part, Section, Table, Text
from gpricing.pages.html import render_page
from gpricing.surface import charts
from gpricing.surface.fit.evidence import OUTLIER, USED
from gpricing.surface.fit.marks import set_aside, summary
from gpricing.surface.surface import Surface
from gpricing.units import DAYS_PER_YEAR

_SMILES, _CURVES, _EXTREMES, _ASIDE = 9, 4, 10, 40
_PRICES = {"bid": "Bid", "ask": "Ask", "market": "Market", "price": "Surface"}


def surface_page(surface: Surface, marks: pd.DataFrame) -> str:
    years = charts.listed_years(surface)
    audit = surface.audit()
    verdict: list[Block] = [
        Text(summary(marks), lead=True),
        Text(
            f"The audit tested {audit['tested'].sum():,} conditions of static arbitrage, and found "
            f"{audit['violations'].sum():,} broken."
        ),
        *map(Text, surface.notes),
    ]
    terms = [charts.term_structure(surface), charts.forwards(surface), charts.rates(surface)]
    few = charts.spread_out(years, _CURVES)
    laws = [charts.densities(surface, few), charts.local_vols(surface, few)]
    sections = [
        Section("verdict", "The fit", "", [Part("", verdict)]),
        _smiles(surface, marks),
        Section(
            "terms",
            "Term structure",
            "Dots are listed expiries. Variance accrues mostly on sessions, so weekends show.",
            [
                Part("", [Figure("terms", "Term structure", terms, [])]),
                Part("By expiry", [_expiries(surface, marks)], folded=len(years) > _SMILES),
            ],
        ),
        Section("laws", "Densities", "", [Part("", [Figure("laws", "Densities", laws, [])])]),
        _extremes(marks),
    ]
    if len(aside := set_aside(marks)):
        sections.append(_aside(aside))
    return render_page(
        "fit",
        charts.title(surface),
        f"Spot {surface.spot:,.6g} · {len(marks):,} contracts · {len(years)} expiries",
        sections,
        simulated="These prices come from a simulated market." * surface.simulated,
    )


def _smiles(surface: Surface, marks: pd.DataFrame) -> Section:
    years = charts.listed_years(surface)
    first = charts.spread_out(years, _SMILES)
    keys = charts.QUOTE_KEYS + [charts.OUTLIER_KEY] * bool((marks["status"] == OUTLIER).any())
    parts = [
        Part(
            name, [Figure("smiles", "Smiles", [charts.smile(surface, t) for t in some], keys)], True
        )
        for name, some in [("", first), ("The other expiries", np.setdiff1d(years, first))]
        if len(some)
    ]
    text = "A bar runs from bid to ask, a dot is the market price, and the dotted line the forward."
    return Section("smiles", "Smiles", text, parts)


def _expiries(surface: Surface, marks: pd.DataFrame) -> Table:
    years, priced = charts.listed_years(surface), marks[marks["status"].isin([USED, OUTLIER])]
    figures = pd.DataFrame(
        {"expiry": priced["expiry"], "inside": priced["inside"].astype(float)}
    ).assign(miss=priced["residual"].abs())
    by_expiry = figures.groupby("expiry")
    quoted = by_expiry.mean().assign(size=by_expiry.size()).reindex(surface.expiries)
    values = {
        Column("Expiry", None): surface.expiries.strftime("%Y-%m-%d"),
        Column("Days", 0): years * DAYS_PER_YEAR,
        Column("Forward"): surface.forward(years),
        Column("Discount", 4): surface.discount(years),
        Column("At the money, %"): 100 * charts.central_vol(surface, years),
        Column("Quotes", 0): quoted["size"].fillna(0),
        Column("Inside, %", 0): 100 * quoted["inside"],
        Column("Mean miss"): quoted["miss"],
    }
    return _table("expiries", "Forwards and the fit", values)


def _extremes(marks: pd.DataFrame) -> Section:
    """In the money, a gap in volatility mostly shows a stale price, so those are left out."""
    priced = marks[marks["status"].isin([USED, OUTLIER])]
    priced = priced[
        priced["price"] <= priced.groupby(["expiry", "strike"])["price"].transform("min")
    ]
    half_spread = ((priced["ask"] - priced["bid"]) / 2).where(priced["inside"].notna(), 0)
    priced = priced.assign(edge=priced["residual"].abs() - half_spread)
    tables: list[Block] = []
    for name, sign in (("Richest", 1), ("Cheapest", -1)):
        rows = priced[sign * priced["residual"] > 0].nlargest(_EXTREMES, "edge")
        gap = 100 * (rows["market_vol"] - rows["implied_vol"])
        gaps = {Column("Market less surface"): rows["residual"], Column("In vol points"): gap}
        tables.append(_table(name.lower(), name, _contracts(rows, gaps)))
    text = (
        "The cheaper of each strike's call and put, by how far its bid is above the surface or its "
        "ask below. With no spread, the market price stands for both. A stale quote looks the same."
    )
    return Section("extremes", "Richest and cheapest", text, [Part("", tables)])


def _aside(aside: pd.DataFrame) -> Section:
    # Each reason takes its turn, so that a common one cannot hide a rare one.
    turn = aside.groupby("status").cumcount()
    rows = aside.loc[turn.nsmallest(_ASIDE).index].sort_values(["status", "expiry", "strike"])
    table = _table("aside", "Contracts", _contracts(rows, {Column("Why", None): rows["status"]}))
    text = f"These are {len(rows)} of {len(aside):,}. --marks lists them all."
    return Section("aside", "Set aside", text * (len(rows) < len(aside)), [Part("", [table])], True)


def _contracts(rows: pd.DataFrame, findings: dict) -> dict[Column, pd.Series | list[str]]:
    """The ``findings`` come before the prices, so that a narrow screen shows them."""
    names = [f"{row.expiry:%Y-%m-%d} {row.strike:.10g} {row.type}" for row in rows.itertuples()]
    codes = [code or name for code, name in zip(rows["contract"], names, strict=True)]
    known = {Column(title): rows[key] for key, title in _PRICES.items() if rows[key].notna().any()}
    return {Column("Contract", None): codes, **findings, **known}


def _table(name: str, title: str, values: dict) -> Table:
    return Table(name, title, list(values), [list(r) for r in zip(*values.values(), strict=True)])
