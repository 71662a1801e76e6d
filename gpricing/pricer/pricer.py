"""Prices, Greeks, bands and the forecast surface of one stored model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpricing.bands import interval
from gpricing.batch import Days
from gpricing.black import Array, black_vega, implied_volatility
from gpricing.errors import DataError
from gpricing.features import describe_quotes
from gpricing.forecast import forecast_surface
from gpricing.greeks import GREEKS, greeks, prices
from gpricing.market.contracts_to_price import wanted_quotes
from gpricing.market.folder import read_market
from gpricing.market.tables import CONTRACT_COLUMNS, Market
from gpricing.models.branches import Branches
from gpricing.models.card import ModelCard
from gpricing.models.store import load_model
from gpricing.pricer.doubts import Doubt, contract_doubts, day_doubts, model_notes, outside
from gpricing.pricer.inputs import as_trained, input_notes, model_batch, model_days, recent_quotes
from gpricing.surface.surface import Surface
from gpricing.units import VOLATILITY_POINT

OUTPUT_COLUMNS = (
    *CONTRACT_COLUMNS,
    *GREEKS,
    "implied_vol",
    *("hedge_delta", "black_vega", "spot", "forward", "discount", "extrapolated", "outside"),
    *("low", "high", "decay"),
)


def load(run: Path | str) -> "Pricer":
    """Open a run folder, its ``model/`` folder or ``"bundled"``. Loading runs no stored code."""
    model, card = load_model(run)
    return Pricer(model.double(), card)


@dataclass(frozen=True)
class Pricer:
    """Prices, Greeks and implied volatilities from a stored model, in float64 on the CPU."""

    model: Branches
    card: ModelCard

    def __repr__(self) -> str:
        first, last = self.card.trained
        return f"<Pricer: {self.model.shared.name}, trained from {first} to {last}>"

    def price(self, quotes: pd.DataFrame, market: Market | Path | str) -> pd.DataFrame:
        """Price each row of ``quotes`` at its date's close. docs/pricing.md gives the units.

        Args:
            quotes: ``date``, and ``expiry, strike, type`` or a ``contract`` code. A ``spot``
                column moves the spot alone, for a ladder. Other columns are ignored.
            market: A data folder, or what :func:`gpricing.read_market` made of one.

        Returns:
            ``OUTPUT_COLUMNS`` on the index of ``quotes``. ``attrs["notes"]`` lists whatever was
            assumed about the inputs, and explains the doubts in ``outside``.

        >>> from gpricing.market.simulated import simulate_market
        >>> market = simulate_market(n_days=3)
        >>> book = pd.DataFrame({"date": "2022-01-06", "expiry": "2022-03-18", "strike": [3900]})
        >>> put = load("bundled").price(book.assign(type="put"), market).iloc[0]
        >>> bool(put["low"] < put["price"] < put["high"]), bool(-1 < put["delta"] < 0)
        (True, True)
        """
        shared, market = self.model.shared, self._market(market)
        rows = wanted_quotes(quotes, market)
        if rows.empty:
            return rows.reindex(columns=list(OUTPUT_COLUMNS))
        rows = describe_quotes(market, rows)
        dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
        past = recent_quotes(market, dates, self.card)
        known = dates.union(pd.DatetimeIndex(past["date"].unique()))
        days = model_days(market, known, shared, self.card)
        batch = model_batch(rows, known, days)
        rows = _settle(rows.assign(**{k: v.numpy() for k, v in greeks(self.model, batch).items()}))
        forward, strike, tau, discount = (rows[c] for c in ("forward", "strike", "tau", "discount"))
        is_call = batch.is_call.numpy()
        sigma = implied_volatility(rows["price"], forward, strike, tau, is_call, discount)
        doubts = day_doubts(market, dates, self.card)
        reasons = contract_doubts(rows, batch, shared, self.card)
        day = dates.get_indexer(pd.DatetimeIndex(rows["date"]))
        reasons |= {name: doubt.days[day] for name, doubt in doubts.items()}
        price = rows["price"].to_numpy()
        ends = interval(self.card.bands, self.model, batch, price, model_batch(past, known, days))
        low, high = (np.where((tau > 0) | np.isnan(end), end, price) for end in ends)
        rows = rows.assign(
            implied_vol=sigma,
            black_vega=VOLATILITY_POINT * black_vega(forward, strike, tau, sigma, discount),
            extrapolated=np.any(list(reasons.values()), axis=0),
            outside=outside(reasons),
            low=low,
            high=high,
            decay=self._a_day_shorter(market, rows, known, days) - price,
        )
        table = rows[list(OUTPUT_COLUMNS)].set_axis(quotes.index)
        table.attrs["notes"] = self._notes(market, dates, doubts)
        return table

    def surface(self, market: Market | Path | str, date: Any = None) -> Surface:
        """The forecast for every strike and maturity at a day's close: by default, the last.

        Its ``notes`` are those of :meth:`price`. Only a model that ``has_mixture`` has one.
        """
        market = self._market(market)
        day = market.underlying.index[-1] if date is None else _day(date, market)
        dates = pd.DatetimeIndex([day])
        days = model_days(market, dates, self.model.shared, self.card)
        notes = self._notes(market, dates, day_doubts(market, dates, self.card))
        return forecast_surface(self.model, market, day, days, notes)

    def _market(self, market: Market | Path | str) -> Market:
        if not isinstance(market, Market):
            market = read_market(market, need_options=False)
        return as_trained(market, self.model.shared, self.card)

    def _a_day_shorter(
        self, market: Market, rows: pd.DataFrame, dates: pd.DatetimeIndex, days: Days
    ) -> Array:
        expiry = np.maximum(rows["expiry"] - pd.Timedelta(days=1), rows["date"])
        rows = describe_quotes(market, rows.assign(expiry=expiry))
        price = prices(self.model, model_batch(rows, dates, days)).numpy()
        return np.where(rows["tau"] > 0, price, _payoff(rows))

    def _notes(
        self, market: Market, dates: pd.DatetimeIndex, doubts: dict[str, Doubt]
    ) -> list[str]:
        return [
            *input_notes(market, dates, self.model.shared, self.card),
            *model_notes(market, dates, self.card),
            *(note for doubt in doubts.values() for note in doubt.notes),
        ]


def _day(date: Any, market: Market) -> pd.Timestamp:
    """A date, read and checked as those of ``quotes`` are."""
    probe = pd.DataFrame({"date": [date], "expiry": "2199-12-31", "strike": 1.0, "type": "call"})
    try:
        return wanted_quotes(probe, market)["date"].iloc[0]
    except DataError as error:
        raise DataError(str(error).removeprefix("quotes, row 0: ")) from error


def _payoff(rows: pd.DataFrame) -> Array:
    gain = (rows["spot"] - rows["strike"]).to_numpy()
    return np.maximum(np.where(rows["type"] == "call", gain, -gain), 0)


def _settle(rows: pd.DataFrame) -> pd.DataFrame:
    """At the close of its expiry day, a contract is worth its payoff."""
    if (due := rows["tau"] == 0).any():
        payoff = _payoff(rows)
        delta = np.where(payoff > 0, np.where(rows["type"] == "call", 1.0, -1.0), 0.0)
        settled = rows.assign(price=payoff, delta=delta, hedge_delta=delta)
        settled = settled.assign(gamma=0.0, vega=0.0, theta=0.0, forward=rows["spot"], discount=1.0)
        rows.loc[due] = settled[due]
    return rows
