"""A stored model, ready to price: ``gpricing.load(run).price(quotes, market)``."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from gpricing.batch import Batch
from gpricing.black import black_vega, implied_volatility
from gpricing.errors import DataError
from gpricing.features import describe_days, describe_quotes, make_batch
from gpricing.greeks import GREEKS, greeks
from gpricing.market.contracts_to_price import COLUMNS, wanted_quotes
from gpricing.market.folder import read_market
from gpricing.market.tables import Market
from gpricing.models.anchored.anchors import surface_reach
from gpricing.models.branches import Branches
from gpricing.models.card import ModelCard
from gpricing.models.store import load_model
from gpricing.signals.sentiment import sentiment_notes
from gpricing.signals.trajectory import signal_notes, volatility_source
from gpricing.surface.previous.rows import surface_notes
from gpricing.units import DAYS_PER_YEAR, VOLATILITY_POINT

OUTPUT_COLUMNS = (
    *COLUMNS,
    *GREEKS,
    "implied_vol",
    *("hedge_delta", "black_vega", "spot", "forward", "discount", "extrapolated", "outside"),
)
_SOURCES = {"intraday": "intraday bars", "daily": "daily prices", "file": "a volatility file"}


def load(run: Path | str) -> "Pricer":
    """Open a run folder, or just its ``model/`` folder. Loading runs no stored code."""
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
            quotes: ``date, expiry, strike, type``. A ``spot`` column moves the spot alone, for a
                ladder. Other columns are ignored.
            market: A data folder, or what :func:`gpricing.read_market` made of one.

        Returns:
            ``OUTPUT_COLUMNS`` on the index of ``quotes``. ``attrs["notes"]`` lists whatever was
            assumed about the inputs.
        """
        if not isinstance(market, Market):
            market = read_market(market, need_options=False)
        market = self._as_trained(market)
        rows = wanted_quotes(quotes, market)
        if rows.empty:
            return rows.reindex(columns=list(OUTPUT_COLUMNS))
        rows = describe_quotes(market, rows)
        dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
        batch = self._batch(market, rows, dates)
        rows = _settle(rows.assign(**{k: v.numpy() for k, v in greeks(self.model, batch).items()}))
        forward, strike, tau, discount = (rows[c] for c in ("forward", "strike", "tau", "discount"))
        is_call = batch.is_call.numpy()
        sigma = implied_volatility(rows["price"], forward, strike, tau, is_call, discount)
        vega = VOLATILITY_POINT * black_vega(forward, strike, tau, sigma, discount)
        rows = rows.assign(implied_vol=sigma, black_vega=vega, **self._flags(rows, batch))
        table = rows[list(OUTPUT_COLUMNS)].set_axis(quotes.index)
        table.attrs["notes"] = self._notes(market, dates)
        return table

    def _as_trained(self, market: Market) -> Market:
        """Refuse a market that lacks one of the model's inputs, and hide those it never saw."""
        card, source = self.card, volatility_source(market)
        if source != card.volatility:
            raise DataError(
                f"The model was trained on volatility from {_SOURCES[card.volatility]}, but this "
                f"data folder gives it from {_SOURCES[source]}. Give the folder the same kind of "
                "`intraday` and `volatility` inputs as in training, or train on this folder."
            )
        used = {"sentiment": card.sentiment, "rates": card.rates and self.model.shared.uses_rates}
        for name in used:
            if used[name] and ((table := getattr(market, name)) is None or table.empty):
                raise DataError(
                    f"The model was trained with {name}, but this data folder has none. "
                    f"Add {name}.csv, or train without it."
                )
        sentiment, rates = (getattr(market, name) if used[name] else None for name in used)
        return replace(market, sentiment=sentiment, rates=rates)

    def _batch(self, market: Market, rows: pd.DataFrame, dates: pd.DatetimeIndex) -> Batch:
        quoted = market.quotes["date"]
        if self.card.previous_surface and quoted.nunique() < 2 and not (quoted < dates[-1]).any():
            raise DataError(
                "The model was trained with the previous day's surface, but this data folder has "
                f"no options before {dates[-1]:%Y-%m-%d}. Add the last two weeks' to `options`."
            )
        days = describe_days(market, dates, self.card.horizon, self.card.previous_surface)
        batch = make_batch(rows, dates, days).to("cpu", torch.float64)
        spot, strike, tau = (torch.tensor(rows[c].to_numpy()) for c in ("spot", "strike", "tau"))
        # A contract on its expiry day is settled afterwards, and must not reach the model at 0.
        return replace(batch, spot=spot, strike=strike, tau=tau.clamp(min=1 / DAYS_PER_YEAR))

    def _flags(self, rows: pd.DataFrame, batch: Batch) -> dict[str, np.ndarray | pd.Index]:
        values = {"moneyness": rows["spot"] / rows["strike"], "tau": rows["tau"]}
        if not self.model.shared.scale_free:
            values["spot"] = rows["spot"]
        reasons = {k: ~v.between(*self.card.ranges[k]).to_numpy() for k, v in values.items()}
        reasons["bucket"] = ~rows["bucket"].isin(self.card.buckets).to_numpy()
        if self.card.previous_surface:
            reach = surface_reach(batch.days)[batch.day]
            reasons["surface"] = (reach == 0).numpy()
            reasons["expiry"] = ((reach > 0) & (batch.tau > reach + 0.5 / DAYS_PER_YEAR)).numpy()
        code = np.column_stack(list(reasons.values())) @ 2 ** np.arange(len(reasons))
        texts = [
            " ".join(name for bit, name in enumerate(reasons) if number >> bit & 1)
            for number in range(2 ** len(reasons))
        ]
        return {"extrapolated": code > 0, "outside": pd.Index(texts).take(code)}

    def _notes(self, market: Market, dates: pd.DatetimeIndex) -> list[str]:
        notes = [*market.notes, *signal_notes(market, dates)]
        if not self.card.sentiment:
            unused = sentiment_notes(market, dates)
            notes = [note for note in notes if note not in unused]
        if self.card.simulated:
            notes.append("The model was trained on the SIMULATED market.")
        if self.card.previous_surface:
            notes += surface_notes(market, dates)
        return notes + self.card.hindsight(f"{dates[0]:%F}", f"{dates[-1]:%F}")


def _settle(rows: pd.DataFrame) -> pd.DataFrame:
    """At the close of its expiry day, a contract is worth its payoff."""
    if (due := rows["tau"] == 0).any():
        side = np.where(rows["type"] == "call", 1.0, -1.0)
        payoff = (side * (rows["spot"] - rows["strike"])).clip(lower=0)
        delta = np.where(payoff > 0, side, 0.0)
        settled = rows.assign(price=payoff, delta=delta, hedge_delta=delta)
        settled = settled.assign(gamma=0.0, vega=0.0, theta=0.0, forward=rows["spot"], discount=1.0)
        rows.loc[due] = settled[due]
    return rows
