"""The previous trading day's option market, as one row of layout 1 for each pricing day."""

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.market.tables import Market
from gpricing.signals.realized import realized_averages
from gpricing.signals.session_shape import session_moves
from gpricing.surface.previous.clocks import FACTORS, fit_mixture
from gpricing.surface.previous.layout import DAY_COLUMNS, SLOT_COLUMNS, SLOTS, WIDTH
from gpricing.surface.smile.fit import (
    LEAST_QUOTES,
    Smiles,
    fit_smiles,
    scaled_quotes,
    source_days,
    ticks,
)
from gpricing.units import DAYS_PER_YEAR

# A surface older than this many sessions is not used.
OLDEST = 10
# Quoted days that are averaged to tell a lasting move from one day's noise, and their half-life.
MEMORY, HALF_LIFE = 8, 2.0


def previous_surfaces(market: Market, dates: pd.DatetimeIndex) -> Array:
    """One row for each date, laid out as in :mod:`gpricing.surface.previous.layout`.

    A row uses option prices of earlier days only, and the underlying up to its own close. It
    does not depend on which other dates are asked for.
    """
    dates = pd.DatetimeIndex(dates)
    rows = np.zeros((len(dates), WIDTH))
    quoted, source, usable = find_sources(market, dates)
    if not len(usable):
        return rows
    dates, source = dates[usable], source[usable]
    remembered = np.unique(np.maximum(source[:, None] - np.arange(MEMORY), 0))
    quotes = scaled_quotes(market, quoted[remembered])
    smiles = fit_smiles(quotes)
    shapes = smile_shapes(smiles)
    days = day_columns(market, dates, quoted[source])

    slice_of = quotes.groupby(["date", "expiry"]).ngroup().to_numpy()
    table = quotes[["strike", "sign", "price", "noise"]].to_numpy()
    size, volume = np.bincount(slice_of), np.bincount(slice_of, quotes["activity"])
    growth = quotes["growth"].groupby(slice_of).first().to_numpy()
    slice_day = quoted.get_indexer(pd.DatetimeIndex(smiles.date))
    sessions = np.maximum(market.calendar.count(smiles.date, smiles.expiry), 1)
    for i, date in enumerate(dates.to_numpy()):
        chosen = np.flatnonzero((slice_day == source[i]) & (smiles.expiry > date))
        if size[chosen].sum() < LEAST_QUOTES:
            continue
        chosen = chosen[slotted(len(chosen))]
        mine = slice(*np.searchsorted(slice_of, [chosen[0], chosen[-1] + 1]))
        kept = np.isin(slice_of[mine], chosen)
        then, volatility = smiles.tau[chosen], np.exp(shapes[chosen, 1])
        basis, clocks = fit_mixture(
            then,
            smiles.basis[chosen],
            volatility,
            np.searchsorted(chosen, slice_of[mine][kept]),
            table[mine][kept].T,
            days["tick"][i],
        )
        tau = (smiles.expiry[chosen] - date) / np.timedelta64(DAYS_PER_YEAR, "D")
        left = np.maximum(sessions[chosen] - days["missed"][i] - 1, 1)
        gaps = _gaps(smiles, shapes, chosen, source[i] - slice_day)
        slots = {
            "tau": tau,
            "carry": (basis - growth[chosen]) / then,
            "volatility": volatility,
            **dict(zip(FACTORS, clocks.T / (volatility**2 * then), strict=True)),
            "busy": np.log(left / sessions[chosen] * then / tau),
            "activity": np.log(volume[chosen] / volume[chosen].mean()),
            "traded": volume[chosen] / volume[chosen].sum(),
            "skew": shapes[chosen, 2],
            **dict(zip(SLOT_COLUMNS[-4:], gaps.T, strict=True)),
        }
        days["level"][i] = np.interp(1 / 12, tau, volatility)
        rows[usable[i]] = np.concatenate([[days[c][i] for c in DAY_COLUMNS], _fill(slots).ravel()])
    return rows


def find_sources(
    market: Market, dates: pd.DatetimeIndex
) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
    """The quoted days, the last of them before each date, and the dates for which it is recent."""
    quoted = source_days(market)
    source = quoted.searchsorted(dates) - 1
    usable = np.flatnonzero(source >= 0)
    age = market.calendar.count(quoted[source[usable]], dates[usable])
    return quoted, source, usable[age <= OLDEST]


def surface_notes(market: Market, dates: pd.DatetimeIndex) -> list[str]:
    """Say which dates lack the chain of the session before."""
    quoted = source_days(market)
    source = quoted.searchsorted(dates) - 1
    stale = source < 0
    stale[~stale] = market.calendar.count(quoted[source[~stale]], dates[~stale]) > 1
    if not stale.any():
        return []
    first = stale.argmax()
    latest = f"; the latest are of {quoted[source[first]]:%Y-%m-%d}" if source[first] >= 0 else ""
    return [
        f"No options on the session before {dates[first]:%Y-%m-%d}, or only its nearest expiries"
        f"{latest} ({stale.sum()} of {len(dates)} days). An older surface is used, or none where "
        "`outside` says `surface`."
    ]


def day_columns(
    market: Market, dates: pd.DatetimeIndex, sources: pd.DatetimeIndex
) -> dict[str, Array]:
    moves = session_moves(market)
    today, then = moves.reindex(dates, fill_value=0.0), moves.reindex(sources, fill_value=0.0)
    close = market.underlying["close"]
    yesterday = close.to_numpy()[np.maximum(close.index.searchsorted(dates) - 1, 0)]
    spot = market.quotes.groupby("date")["spot"].first()[sources].to_numpy()
    missed = np.maximum(market.calendar.count(sources, dates) - 1, 0)
    realized = realized_averages(market, sources)
    columns = {
        "valid": np.ones(len(dates)),
        "tick": ticks(market, sources)[sources] / spot,
        "level": np.zeros(len(dates)),
        "missed": missed,
        "missed_return": np.where(missed > 0, np.log(yesterday / spot), 0),
        "realized_day": realized[:, 0],
        "realized_week": realized[:, 1],
        **{name: then[name] for name in ("trend_week", "trend_month")},
        **{f"source_{name}": then[name] for name in ("late", "range")},
        **{name: today[name] for name in ("late", "range", "overnight", "turnover")},
    }
    return {name: np.array(values, dtype=float) for name, values in columns.items()}


def smile_shapes(smiles: Smiles) -> Array:
    """Each slice's carry, and the level, skew and curvature of its log volatility."""
    every = np.arange(len(smiles.tau))
    middle = smiles.volatility(every, np.zeros(len(every)))
    low, near_low, level, near_high, high = (
        np.log(smiles.volatility(every, deviations * middle)) for deviations in (-2, -1, 0, 1, 2)
    )
    skew, curvature = (near_high - near_low) / 2, (high + low) / 2 - level
    return np.column_stack([smiles.basis / smiles.tau, level, skew, curvature])


def _gaps(smiles: Smiles, shapes: Array, chosen: np.ndarray, age: np.ndarray) -> Array:
    """Each chosen expiry's mean shape over the last quoted days, less its latest."""
    recent = np.flatnonzero((age >= 0) & (age < MEMORY))
    same = smiles.expiry[chosen, None] == smiles.expiry[recent]
    weights = same * 0.5 ** (age[recent] / HALF_LIFE)
    return weights @ shapes[recent] / weights.sum(-1, keepdims=True) - shapes[chosen]


def slotted(n_expiries: int) -> np.ndarray:
    """Which expiries get a slot: all, or the nearest ones and then ever fewer up to the last."""
    spare = max(n_expiries - SLOTS, 0)
    slot = np.arange(n_expiries - spare)
    return slot + np.round(spare * (slot / (SLOTS - 1)) ** 3).astype(int)


def _fill(columns: dict[str, Array]) -> Array:
    slots = np.column_stack([columns[name] for name in SLOT_COLUMNS])
    spare = np.maximum(np.arange(SLOTS) - len(slots) + 1, 0)
    slots = slots[np.arange(SLOTS) - spare]
    slots[:, SLOT_COLUMNS.index("tau")] *= 1.5**spare
    slots[:, SLOT_COLUMNS.index("traded")] *= spare == 0
    return slots
