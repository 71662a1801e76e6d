"""``gpricing.risk``: each line's figures, and the whole book's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.book.contracts import Contracts
from gpricing.book.notes import notes_on, outside
from gpricing.book.profit import CAUSES, explain
from gpricing.book.reading import Book, read_book
from gpricing.book.spreads import book_margins, held, unit_margins
from gpricing.errors import ConfigError, DataError
from gpricing.fbsde.generators import Frictions
from gpricing.fbsde.grid.on_surface import TODAY
from gpricing.fbsde.market import Scenario
from gpricing.files.writing import beside
from gpricing.surface.store import load_surface
from gpricing.surface.surface import Surface

FIGURES = ("value", "bid", "ask", "delta", "gamma", "vega", "theta", "decay")
PROFITS = ("profit", *(f"profit_{cause}" for cause in CAUSES))
SPOT_SHOCKS = (-0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2)
VOL_SHOCKS = (-0.05, 0.0, 0.05, 0.1)
# A shock's result is a difference on one grid, so a coarse one serves.
_SHOCK_FINENESS = 0.4


@dataclass(frozen=True, repr=False)
class Risk:
    """A valued book. ``docs/risk.md`` gives the columns and their units.

    Attributes:
        lines: The book's own columns, then each line's figures, which are NaN if it is left out.
        totals: The whole book's. Its bid and ask come from solving the lines together.
        left_out: For each line that is in no total, where it is and why.
        other: The second surface, if the profit is explained.
    """

    lines: pd.DataFrame
    totals: dict[str, float]
    left_out: list[str]
    notes: list[str]
    frictions: Frictions
    other: Surface | None
    book: Book
    _contracts: Contracts = field(compare=False)
    _net: Array = field(compare=False)

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {self.totals[name]:.8g}" for name in FIGURES[:3])
        return f"<Risk: {len(self.lines):,} lines, {len(self.left_out):,} left out, {figures}>"

    @property
    def surface(self) -> Surface:
        return self._contracts.surface

    @cached_property
    def vega_by_expiry(self) -> pd.Series:
        """Each line's vega counts at its own expiry."""
        expiry = self.book.lines["expiry"].where(self.book.lines["problem"] == "")
        return self.lines["vega"].groupby(expiry.to_numpy()).sum().rename_axis("expiry")

    def shocks(
        self, spot: Sequence[float] = SPOT_SHOCKS, vol: Sequence[float] = VOL_SHOCKS
    ) -> pd.DataFrame:
        """The book's gain if the spot moves by each share, and volatilities by each amount."""
        check_shocks(spot, vol)
        scenarios = [Scenario(1.0 + move, float(lift)) for move in spot for lift in vol]
        values = self._contracts.values([TODAY, *scenarios], _SHOCK_FINENESS)
        gains = ((values[1:] - values[0]) @ self._net).reshape(len(spot), len(vol))
        return pd.DataFrame(gains, pd.Index(spot, name="spot"), pd.Index(vol, name="vol"))


def check_shocks(spot: Sequence[float], vol: Sequence[float]) -> None:
    for name, shocks in (("spot", spot), ("vol", vol)):
        if not len(shocks) or not all(-1 < shock <= 1 for shock in shocks):
            raise ConfigError(
                f"--{name}-shocks: give decimals above -1 and up to 1, as in -0.1,0.1"
            )


def risk(
    book: pd.DataFrame | Path | str,
    surface: Surface | Path | str,
    vol_band: float = 0.0,
    borrow_spread: float = 0.0,
    cost: float = 0.0,
    compare: Surface | Path | str | None = None,
    strict: bool = True,
) -> Risk:
    """Value a book at the surface's close, with bid, ask and Greeks.

    Args:
        book: A file, or a table with the columns of ``docs/risk.md``. In a table, a column
            ``payoff`` may hold any function of the spot at ``expiry``.
        vol_band: Volatility may lie within this much of the market's, as in 0.02.
        borrow_spread: Debt costs this much more than cash earns, a year.
        cost: Each day's hedge trade costs this share of its value.
        compare: An earlier or later surface. The profit between the two is explained.
        strict: Raise for an expired or unreadable line. Otherwise it is listed in ``left_out``.

    >>> book = pd.DataFrame({"type": ["call", "put"], "quantity": [1, -1]})
    >>> found = risk(book.assign(expiry="2025-01-01", strike=90), Surface.flat(0.2), vol_band=0.05)
    >>> found.lines[["value", "bid", "ask"]].round(2).values.tolist()
    [[13.59, 12.02, 15.27], [-3.59, -5.27, -2.02]]
    >>> [round(found.totals[name], 2) for name in ("value", "bid", "ask", "delta")]
    [10.0, 10.0, 10.0, 1.0]
    """
    frictions = Frictions(float(vol_band), float(borrow_spread), float(cost))
    surface = _open(surface)
    other = None if compare is None else _comparable(_open(compare), surface)
    read = read_book(book, surface)
    is_valued = (read.lines["problem"] == "").to_numpy()
    lines, bad = read.lines[is_valued], read.lines[~is_valued]
    left_out = (bad["where"] + ": " + bad["problem"]).tolist()
    if left_out and (strict or not len(lines)):
        count = f"{len(bad):,} of {len(is_valued):,} lines cannot be valued."
        advice = f"{count} Pass strict=False to value the others."
        raise DataError("\n".join([*left_out[:10], advice if len(lines) else "No line is left."]))

    terms, which = _different(lines)
    contracts, size = Contracts(terms, surface), lines["size"].to_numpy(dtype=float)
    net = np.bincount(which, size, len(terms)).astype(float)
    value, *greeks = contracts.figures()[:, which] * size
    units = unit_margins(contracts, frictions)
    below, above = held(units[:, which], size)
    columns = dict(zip(FIGURES, [value, value - below, value + above, *greeks], strict=True))
    if other is not None:
        earlier, later = sorted([other, surface], key=lambda one: one.date)
        causes = explain(terms, earlier, later)[:, which] * size
        columns |= dict(zip(PROFITS, [causes.sum(0), *causes], strict=True))
    totals = {name: float(column.sum()) + 0.0 for name, column in columns.items()}
    margins, own = book_margins(contracts, net, units, frictions)
    totals["bid"], totals["ask"] = (totals["value"] + margins * [-1, 1]).tolist()

    added = pd.DataFrame(columns, np.flatnonzero(is_valued)) + 0.0
    added["bounded"] = np.where(np.isin(which, own), "alone", "with the book")
    added["outside"] = outside(contracts)[which]
    remarks = notes_on(contracts, added.assign(where=lines["where"], which=which), other)
    added = added.reindex(range(len(is_valued))).fillna({"bounded": "", "outside": ""})
    added["problem"] = read.lines["problem"].to_numpy()
    notes = list(dict.fromkeys([*surface.notes, *read.notes, *remarks]))
    table = beside(read.cells, added)
    return Risk(table, totals, left_out, notes, frictions, other, read, contracts, net)


def _open(surface: Surface | Path | str) -> Surface:
    if isinstance(surface, Path | str):
        return load_surface(surface)
    if not isinstance(surface, Surface):
        raise ConfigError(f"A Surface or its file is needed, not a {type(surface).__name__}.")
    return surface


def _comparable(other: Surface, surface: Surface) -> Surface:
    if other.product and surface.product and other.product != surface.product:
        raise ConfigError(f"--compare: {other.product} is another product than {surface.product}")
    if not 0.2 < other.spot / surface.spot < 5:
        raise ConfigError(f"--compare: a spot of {other.spot:g} is too far from {surface.spot:g}")
    return other


def _different(lines: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The different contracts, and each line's place among them."""
    terms = lines[["type", "strike", "expiry", "exotic"]]
    codes = np.array([pd.factorize(terms[name])[0] for name in terms])
    _, first, which = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    return terms.iloc[first].reset_index(drop=True), which.ravel()
