"""Reasons not to trust a price: the column ``outside``, and the notes that go with it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpricing.batch import Batch
from gpricing.market.tables import Market
from gpricing.models.base import PricingModel
from gpricing.models.card import ModelCard
from gpricing.surface.feed import chain_faults, close_faults, first_of
from gpricing.surface.previous.rows import OLDEST
from gpricing.surface.smile.fit import source_days
from gpricing.units import DAYS_PER_YEAR

# A return is rare at this many standard deviations of the returns of a quarter before it.
RARE_MOVE, QUARTER, LEAST_RETURNS = 5.0, 66, 20
OLD_DAYS = 365
# A surface also holds the means of the days before it. A fault in this many of those gets a note.
LINGERS = 3
# Of each kind. A call may price years of days.
MOST_NOTES = 3


class Doubt(NamedTuple):
    """Which of the pricing dates are in doubt, and why."""

    days: np.ndarray
    notes: list[str]


def day_doubts(market: Market, dates: pd.DatetimeIndex, card: ModelCard) -> dict[str, Doubt]:
    """The reasons that apply to every contract of a day, by their name in ``outside``."""
    return {
        "feed": feed_doubt(market, dates, card.previous_surface),
        "move": _move(market, dates, card),
        "age": _age(dates, card),
    }


def contract_doubts(
    rows: pd.DataFrame, batch: Batch, model: PricingModel, card: ModelCard
) -> dict[str, np.ndarray]:
    """The reasons that depend on the contract, each with the rows that it applies to."""
    values = {"moneyness": rows["spot"] / rows["strike"], "tau": rows["tau"]}
    if not model.scale_free:
        values["spot"] = rows["spot"]
    reasons = {k: ~v.between(*card.ranges[k]).to_numpy() for k, v in values.items()}
    reasons["bucket"] = ~rows["bucket"].isin(card.buckets).to_numpy()
    if (reach := model.surface_reach(batch.days)) is not None and card.previous_surface:
        reach = reach[batch.day]
        reasons["surface"] = (reach == 0).numpy()
        reasons["expiry"] = ((reach > 0) & (batch.tau > reach + 0.5 / DAYS_PER_YEAR)).numpy()
    return reasons


def outside(reasons: dict[str, np.ndarray]) -> pd.Index:
    """Each row's reasons, as words.

    >>> outside({"tau": np.array([True, False]), "age": np.array([True, False])}).tolist()
    ['tau age', '']
    """
    code = np.column_stack(list(reasons.values())) @ 2 ** np.arange(len(reasons))
    position, codes = pd.factorize(code)
    texts = [" ".join(name for bit, name in enumerate(reasons) if c >> bit & 1) for c in codes]
    return pd.Index(texts).take(position)


def model_notes(market: Market, dates: pd.DatetimeIndex, card: ModelCard) -> list[str]:
    marks = {
        "The model was trained on the SIMULATED market.": card.simulated,
        "The data folder is SIMULATED, so these are not a real market's prices.": market.simulated,
    }
    notes = [note for note, applies in marks.items() if applies]
    return notes + card.hindsight(f"{dates[0]:%F}", f"{dates[-1]:%F}", market.simulated)


def feed_doubt(market: Market, dates: pd.DatetimeIndex, previous_surface: bool) -> Doubt:
    """A day rests on its own close, and on the chain and the close of its surface's day."""
    closes = close_faults(market)
    flagged = dates.isin(closes.index)
    faults = closes[closes.index.isin(dates)]
    if previous_surface and len(quoted := source_days(market)):
        position = np.maximum(quoted.searchsorted(dates) - 1, 0)
        source = quoted[position]
        is_used = (source < dates) & (market.calendar.count(source, dates) <= OLDEST)
        recent = quoted[np.unique((position[is_used, None] - np.arange(LINGERS + 1)).clip(min=0))]
        earlier = first_of(closes[closes.index.isin(recent)], chain_faults(market, recent))
        flagged |= is_used & source.isin(earlier.index)
        older = earlier + " That day still weighs a little on these prices."
        faults = first_of(faults, earlier[earlier.index.isin(source[is_used])], older)
    return Doubt(flagged, _few(list(faults), "feed"))


def _move(market: Market, dates: pd.DatetimeIndex, card: ModelCard) -> Doubt:
    returns = market.underlying["close"].apply(np.log).diff()
    usual = (returns**2).shift().rolling(QUARTER, LEAST_RETURNS).mean() ** 0.5
    low, high = card.ranges.get("move") or _trained_range(returns, card)
    notes = {}
    for day, size, deviation in zip(dates, returns[dates], usual[dates], strict=True):
        opening = f"The underlying moved by {np.expm1(size):+.1%} on {day:%F}"
        # The card's range is in float32.
        if size < low - 1e-6 or size > high + 1e-6:
            span = f"{np.expm1(low):+.1%} to {np.expm1(high):+.1%}"
            notes[day] = f"{opening}, and the training days ran from {span}."
        elif abs(size) > RARE_MOVE * deviation > 0:
            notes[day] = (
                f"{opening}, which is {abs(size) / deviation:.0f} times its usual daily move. "
                "Training holds few such days."
            )
    return Doubt(dates.isin(list(notes)), _few(list(notes.values()), "move"))


def _trained_range(returns: pd.Series, card: ModelCard) -> list[float]:
    """A card of format 1 has no range of returns, but the folder may still hold those days."""
    first, last = pd.to_datetime(card.trained)
    if returns.index[0] > first or returns.index[-1] < last:
        return [-np.inf, np.inf]
    return [returns[first:last].min(), returns[first:last].max()]


def _age(dates: pd.DatetimeIndex, card: ModelCard) -> Doubt:
    last = max([card.trained[1], *(source.trained[1] for source in card.sources if source.trained)])
    age = (dates - pd.Timestamp(last)).days.to_numpy()
    note = (
        f"The model has learned nothing after {last}, which is {age[-1] * 12 // DAYS_PER_YEAR:.0f} "
        f"months before {dates[-1]:%F}. `+experiment=update init=RUN` brings it up to date."
    )
    return Doubt(age > OLD_DAYS, [note] if age[-1] > OLD_DAYS else [])


def _few(notes: list[str], reason: str) -> list[str]:
    if len(notes) <= MOST_NOTES + 1:
        return notes
    more = f"{len(notes) - MOST_NOTES} more days are like these: see `{reason}` in `outside`."
    return [*notes[:MOST_NOTES], more]
