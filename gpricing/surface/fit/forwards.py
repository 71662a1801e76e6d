"""The fitted forwards and discount factors, carried on past the last expiry."""

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.market.tables import Market
from gpricing.surface.carry import Carry
from gpricing.surface.fit.shape import GROWTH, RATE
from gpricing.surface.surface import Surface

# The carry gets knots at these many years after the last expiry.
BEYOND = np.array([0.25, 0.5, 1, 2, 5, 10, 30])
# A rate that is fitted over much less than this many years is mostly noise in the prices.
_SHORT_YEARS = 0.1
# Standard deviations: of a spot stamped apart from the quotes, of a dividend yield, and of one
# forward about the line that these two make.
_STAMP, _YIELD, _SCATTER = 0.01, 0.05, 0.002
# A forward is suspect if it is this far from the spot, and this much more for each year.
_GAP, _GAP_A_YEAR = 0.03, 0.15


def steady_yield(years: Array, dividends: Array) -> float:
    """The yield behind these total ``dividends``, apart from a gap that all expiries share."""
    design = np.column_stack([np.full(len(years), _STAMP), _YIELD * years]) / _SCATTER
    found = np.linalg.solve(design.T @ design + np.eye(2), design.T @ dividends / _SCATTER)
    return float(_YIELD * found[1])


def extended_carry(years: Array, unknowns: Array, believed: Array) -> Carry:
    """``believed`` has the rates before the fit, at ``years`` and then ``BEYOND`` the last."""
    growth, interest, last = unknowns[:, GROWTH], unknowns[:, RATE] * years, years[-1]
    at_last, later = believed[len(years) - 1], believed[len(years) :]
    excess = (unknowns[-1, RATE] - at_last) * last**2 / (last**2 + _SHORT_YEARS**2)
    accrued = later * (last + BEYOND) - at_last * last + excess * BEYOND
    grown = accrued - steady_yield(years, interest - growth) * BEYOND
    return Carry(
        np.append(years, last + BEYOND),
        np.append(growth, growth[-1] + grown),
        np.append(interest, interest[-1] + accrued),
    )


def carry_notes(used: pd.DataFrame, market: Market, surface: Surface, has_prior: bool) -> list[str]:
    """Where there are pairs, reading the chain has checked them against the spot already."""
    if used.duplicated(["expiry", "strike"]).any():
        return []
    basis = "a rate of 0, as there is no `rates` file" if market.rates is None else "`rates`"
    notes = [
        "No strike has both a call and a put, so parity cannot give the forwards. They start from "
        f"{'the prior' if has_prior else basis}, and move only as far as the smiles demand."
    ]
    first = surface.reach[0, 0]
    if abs(np.log((forward := surface.forward(first)) / surface.spot)) > _GAP + _GAP_A_YEAR * first:
        notes.append(
            f"Warning: the nearest forward came out at {forward:g}, far from the spot of "
            f"{surface.spot:g}. Check that the spot is these options' own, from the same moment."
        )
    return notes
