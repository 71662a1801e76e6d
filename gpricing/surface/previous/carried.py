"""The previous day's option market, carried on the session clock: the rows of layout 2."""

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.market.tables import Market
from gpricing.surface.previous import habits
from gpricing.surface.previous.clocks import FACTORS, fit_mixture, mixture_prices
from gpricing.surface.previous.history import MEMORY, Columns, History
from gpricing.surface.previous.layout import DAY_COLUMNS_2, PARTS_2, SLOT_COLUMNS_2, SLOTS_2
from gpricing.surface.previous.parity import implied_rate
from gpricing.surface.previous.rows import find_sources, slotted
from gpricing.surface.previous.sessions import calendar_rows
from gpricing.surface.smile.fit import LEAST_QUOTES

# Quoted days whose parity sets the rate, and whose fits tell how noisy quotes are.
LATELY = 5
# Each spare slot lies this many times as far out as the one before.
STRETCH = 2.0
# Past the last expiry the basis grows as if that were at least this far out, since the basis of a
# short expiry is mostly noise.
SHORTEST_CARRY = 0.25


def carried_surfaces(market: Market, dates: pd.DatetimeIndex) -> Array:
    """One row for each date, laid out as in :mod:`gpricing.surface.previous.layout`.

    A row uses option prices of earlier days only, and the underlying up to its own close. It
    does not depend on which other dates are asked for.
    """
    dates = pd.DatetimeIndex(dates)
    rows = np.zeros((len(dates), sum(PARTS_2)))
    rows[:, : PARTS_2[0]] = calendar_rows(market, dates)
    quoted, source, usable = find_sources(market, dates)
    if not len(usable):
        return rows
    needed = np.unique(np.maximum(source[usable, None] - np.arange(habits.WINDOW + MEMORY), 0))
    history = History.of(market, quoted[needed])
    source = np.searchsorted(needed, source[usable])
    # The dates asked for come first, and then each day of the history from the one before.
    sources = np.append(source, np.arange(len(needed) - 1))
    columns = history.carried(sources, dates[usable].append(history.days[1:]))
    is_past = columns["pair"] >= len(source)
    past, regressions = _regressions(history, {k: x[is_past] for k, x in columns.items()})
    owner = history.quotes["slice"].to_numpy()
    table = history.quotes[["strike", "sign", "price", "noise"]].to_numpy()
    for i, day in enumerate(source):
        mine = np.arange(*np.searchsorted(columns["pair"], [i, i + 1]))
        if columns["size"][mine].sum() < LEAST_QUOTES:
            continue
        c = {name: column[mine[slotted(len(mine))]] for name, column in columns.items()}
        near = np.arange(*np.searchsorted(owner, [c["slice"][0], c["slice"][-1] + 1]))
        near = near[np.isin(owner[near], c["slice"])]
        lately = slice(max(day + 1 - LATELY, 0), day + 1)
        rate = implied_rate(history.evidence[lately].sum(0))
        c |= _fitted(c, np.searchsorted(c["slice"], owner[near]), table[near].T, float(rate))
        recent = slice(*np.searchsorted(past, [day - habits.WINDOW, day]))
        own, equations = {name: column[0] for name, column in c.items()}, []
        for (name, usual), parts in zip(habits.USUAL_MISSES.items(), regressions, strict=True):
            x, y, weight = (part[recent] for part in parts)
            normal, own[name] = habits.regress(x, y, weight, day - 1 - past[recent], usual)
            equations.append(normal)
        own["noise_outside"], own["noise_inside"] = np.log(history.noise[lately]).mean(0)
        rows[usable[i], PARTS_2[0] :] = np.concatenate(
            [[own[name] for name in DAY_COLUMNS_2], np.ravel(equations), _slots(c).ravel()]
        )
    return rows


def _regressions(history: History, c: Columns) -> tuple[np.ndarray, list[tuple[Array, ...]]]:
    """For each expiry that was quoted on two sessions running: the first, and x, y and a weight."""
    after = history.slices[history.slices["before"] >= 0].set_index("before").reindex(c["slice"])
    basis = after["carry_change"].to_numpy() * c["time"] / c["daily"]
    level = after["level_change"].to_numpy() / c["reach"]
    seen = np.isfinite(basis)
    # An error in the level costs an expiry's options in proportion to their vega.
    vega = np.sqrt(12 * c["time"]) * c["reach"]
    parts = (habits.basis_regressors, basis, 1), (habits.level_regressors, level, vega)
    return c["day"][seen], [
        (np.column_stack(x(c))[seen], y[seen], (c["share"] * cost)[seen]) for x, y, cost in parts
    ]


def _fitted(c: Columns, row: np.ndarray, quotes: Array, rate: float) -> Columns:
    """The columns that come from fitting the mixture to these expiries' quotes."""
    strike, sign, price, noise = quotes
    then, growth = c["tau_then"], c["growth"]
    price = price * np.exp(rate * then[row])
    variance = np.exp(2 * c["level"]) * c["time_then"]
    basis, clocks = fit_mixture(
        then,
        c["carry"] * c["time_then"] + growth,
        np.sqrt(variance / then),
        row,
        np.stack([strike, sign, price, noise]),
        c["tick"][0],
    )
    error = np.abs(mixture_prices(basis, clocks, row, strike, sign)[0] - price).mean()
    return {
        "basis": (basis - growth) * c["time"] / c["time_then"] / c["daily"],
        "rate": np.full_like(then, rate),
        "noise": np.log(error / c["daily"] + 0.01),
        **dict(zip(FACTORS, clocks.T / variance, strict=True)),
    }


def _slots(c: Columns) -> Array:
    """The expiries, and then at least two spare slots that carry the last one on.

    The smile's factors grow up to the first spare slot, which is as far as a newly listed expiry
    tends to lie. After that only the diffusion does: the others would make volatility run away.
    """
    spare = np.maximum(np.arange(SLOTS_2) - len(c["tau"]) + 1, 0)
    slots = {name: c[name][np.arange(SLOTS_2) - spare] for name in SLOT_COLUMNS_2}
    further, share = STRETCH**spare, STRETCH ** np.minimum(1.0 - spare, 0)
    slots["basis"] *= 1 + (further - 1) * np.minimum(slots["time"] / SHORTEST_CARRY, 1)
    slots["tau"] *= further
    slots["time"] *= further
    slots["traded"] *= spare == 0
    for name in FACTORS:
        slots[name] *= share
    slots["diffusion"] += 1 - share
    return np.column_stack(list(slots.values()))
