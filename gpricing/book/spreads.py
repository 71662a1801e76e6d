"""How far bids lie below values and asks above them: for each contract, and for a whole book."""

from collections import defaultdict

import numpy as np

from gpricing.black import Array
from gpricing.book.contracts import Contracts
from gpricing.book.european import DIGITALS, VANILLAS
from gpricing.book.exotics import Barrier, Function
from gpricing.fbsde.generators import Frictions
from gpricing.fbsde.grid.claims import Claim, Payment


def held(margins: Array, size: Array) -> Array:
    """The margins of ``size`` units. To hold a negative amount swaps the bid and the ask."""
    return np.abs(size) * np.where(size < 0, margins[::-1], margins)


def unit_margins(contracts: Contracts, frictions: Frictions) -> Array:
    """Rows of value less bid, and ask less value, for one unit of each contract."""
    twins = contracts.twins
    margins = np.zeros((2, len(twins.kind)))
    if not frictions or not len(twins.kind):
        return margins
    is_plain = _is_plain(contracts)
    rows = is_plain & np.isin(twins.kind, VANILLAS)
    terms = twins.strike[rows], twins.years[rows], twins.kind[rows] == "call"
    margins[:, rows] = contracts.grid.vanilla_margins(*terms, frictions)
    # A future's seller buys the underlying, and borrows the strike to do so.
    rows = twins.kind == "future"
    margins[1, rows] = -twins.strike[rows] * np.expm1(-frictions.borrow_spread * twins.years[rows])
    for row in np.flatnonzero(is_plain & np.isin(twins.kind, DIGITALS)).tolist():
        one = (np.arange(len(is_plain)) == row).astype(float)
        margins[:, row] = _margins(contracts, Claim(twins.payments(one)), frictions)
    for row, exotic in contracts.exotics.items():
        margins[:, row] = _margins(contracts, exotic.claim(contracts.surface), frictions)
    return margins


def book_margins(
    contracts: Contracts, size: Array, units: Array, frictions: Frictions
) -> tuple[Array, list[int]]:
    """The margins of ``size`` of each contract, and the contracts that are bounded on their own.

    Each further barrier would multiply the states to be solved. So the European lines are solved
    with one group of path-dependent lines, that with the widest spread. A group is the options
    that share a barrier, or one other contract.
    """
    if not frictions:
        return np.zeros(2), []
    surface, alone = contracts.surface, held(units, size)
    europeans = [*np.flatnonzero(_is_plain(contracts) & (size != 0))]
    payments: tuple[Payment, ...] = contracts.twins.payments(size * _is_plain(contracts))
    groups: dict[object, list[int]] = defaultdict(list)
    for row, exotic in contracts.exotics.items():
        if size[row] and isinstance(exotic, Function):
            europeans.append(row)
            payments += exotic.claim(surface).times(float(size[row])).payments
        elif size[row]:
            is_shared = isinstance(exotic, Barrier) and not exotic.rebate
            groups[exotic.watch if is_shared else row].append(row)  # type: ignore[attr-defined]

    def claim(rows: list[int]) -> Claim:
        members = [(contracts.exotics[row], float(size[row])) for row in rows]
        if len(members) > 1:
            return Barrier.together(members, surface)  # type: ignore[arg-type]
        return members[0][0].claim(surface).times(members[0][1]) if members else Claim(())

    def bound(rows: list[int], others: list[int], added: tuple[Payment, ...]) -> Array:
        apart = alone[:, [*rows, *others]].sum(1)
        if len(rows) + len(others) < 2:
            return apart
        joint = claim(rows).plus(added) if added else claim(rows)
        # Hedging the lines apart is one way to hedge them all, and has other rounding.
        return np.minimum(_margins(contracts, joint, frictions), apart)

    joined, *own = sorted(groups.values(), key=lambda rows: -alone[:, rows].sum()) or [[]]
    total = bound(joined, europeans, payments) + sum(bound(rows, [], ()) for rows in own)
    return total, sorted(row for rows in own for row in rows if alone[:, row].any())


def _margins(contracts: Contracts, claim: Claim, frictions: Frictions) -> tuple[float, float]:
    left, state, _ = contracts.opened(claim)
    return (0.0, 0.0) if state is None else contracts.grid.margins(left, frictions, state)


def _is_plain(contracts: Contracts) -> np.ndarray:
    return contracts.terms["exotic"].isna().to_numpy()
