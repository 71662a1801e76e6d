"""The change in value from one surface to a later one, by full revaluation in four steps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.book.contracts import Contracts
from gpricing.book.exotics import Barrier, Exotic
from gpricing.book.snowball import Snowball
from gpricing.fbsde.grid.on_surface import TODAY
from gpricing.fbsde.market import Scenario
from gpricing.surface.carry import Carry
from gpricing.surface.surface import Surface

CAUSES = ("time", "spot", "volatility", "rest")


def explain(terms: pd.DataFrame, earlier: Surface, later: Surface) -> Array:
    """A row for each of ``CAUSES``, for one unit of each contract. They add up to the change.

    The date moves first, then the spot with its smile, then the smiles. The rest is the change
    in rates and forwards. A contract that ends in between settles at the later spot.
    """
    gap, before = float(earlier.years(later.date)), Contracts(terms, earlier)
    steps = [TODAY, Scenario(start=gap), Scenario(start=gap, spot=later.spot / earlier.spot)]
    values = before.values(steps)[[0, 1, 2, 2, 2]]
    # The steps share a grid that spans both spots. Start from the value that `risk` gives.
    values[0] = before.values([TODAY])[0]
    carried = terms.assign(exotic=[_carried(exotic, before) for exotic in terms["exotic"]])
    is_over = [
        e is not None and c is None for e, c in zip(terms["exotic"], carried["exotic"], strict=True)
    ]
    lives = ~(terms["expiry"] < later.date).to_numpy() & ~np.array(is_over, dtype=bool)
    if lives.any():
        for step, surface in ((3, replace(later, carry=_rolled(earlier.carry, gap))), (4, later)):
            values[step, lives] = Contracts(carried[lives], surface).values([TODAY])[0]
    return np.diff(values, axis=0)


def _carried(exotic: Exotic | None, before: Contracts) -> Exotic | None:
    """The contract as the earlier close left it, or ``None`` if that close ended it."""
    if exotic is None:
        return None
    state = before.opened(exotic.claim(before.surface))[1]
    if state and isinstance(exotic, Snowball):
        return replace(exotic, knocked_in=True)
    if state and isinstance(exotic, Barrier):
        # Every spot is above a barrier at 0, so it stays knocked in.
        return replace(exotic, watch=exotic.watch._replace(level=0.0, is_up=True))
    return None if state is None else exotic


def _rolled(carry: Carry, years: float) -> Carry:
    """The same rates and forward growth for each day, as seen ``years`` later."""
    knots = np.append(years, [*carry.years[carry.years > years], max(carry.years[-1], years) + 1])
    growth, interest = carry.growth_at(knots)[0], carry.interest_at(knots)[0]
    return Carry(knots[1:] - years, growth[1:] - growth[0], interest[1:] - interest[0])
