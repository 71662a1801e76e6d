"""What a reader should know about a valued book's lines."""

import numpy as np
import pandas as pd

from gpricing.book.contracts import Contracts
from gpricing.book.european import DIGITALS, VANILLAS
from gpricing.book.exotics import Barrier
from gpricing.surface.surface import Surface

_MOST_NAMED = 8


def outside(contracts: Contracts) -> np.ndarray:
    """Whether each strike and expiry lies beyond the quotes that the surface rests on."""
    surface, twins = contracts.surface, contracts.twins
    strike = np.where(np.isin(twins.kind, [*VANILLAS, *DIGITALS]), twins.strike, surface.spot)
    expiry = contracts.terms["expiry"].fillna(surface.date)
    quotes = pd.DataFrame({"expiry": expiry, "strike": strike, "type": "call"})
    return surface.price(quotes)["outside"].to_numpy()


def row_names(where: pd.Series) -> pd.Series:
    """What the book calls each row."""
    return where.str.replace(r"(?s).*, row ", "", regex=True)


def notes_on(contracts: Contracts, lines: pd.DataFrame, other: Surface | None) -> list[str]:
    """``lines`` has ``where``, ``bounded``, ``outside``, and ``which`` of the contracts it is."""
    surface = contracts.surface
    remarks = {
        "At or beyond a barrier at this close, and valued as hit": _hit(contracts, lines),
        "Path-dependent, and bounded apart from the rest of the book": lines["bounded"] == "alone",
        "Beyond the strikes or expiries that the surface rests on": lines["outside"] != "",
    }
    if other is not None and other.date < surface.date:
        what = "At or beyond a barrier at the earlier close, and taken as hit in the profit"
        remarks[what] = _hit(Contracts(contracts.terms, other), lines)
    notes = []
    for what, marked in remarks.items():
        if rows := row_names(lines["where"][marked]).tolist():
            more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
            named = ", ".join(rows[:_MOST_NAMED])
            notes.append(f"{what}: row{'s' * (len(rows) > 1)} {named}{more}.")
    last = contracts.terms["expiry"].max()
    if contracts.exotics and (guess := surface.calendar.assumption(last)):
        notes.append(guess)
    if other is not None:
        first, last = sorted([other.date, surface.date])
        if (count := surface.calendar.count([first], [last])[0]) > 1:
            notes.append(
                f"The surfaces are {count} sessions apart. Expiries and barriers in between are "
                "settled at the later spot."
            )
    return notes


def _hit(contracts: Contracts, lines: pd.DataFrame) -> pd.Series:
    surface = contracts.surface
    return lines["which"].isin(
        row
        for row, exotic in contracts.exotics.items()
        if contracts.opened(exotic.claim(surface))[1] != 0
        and (isinstance(exotic, Barrier) or exotic.expiry > surface.date)
    )
