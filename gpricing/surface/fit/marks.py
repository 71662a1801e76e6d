"""Each quote beside its fitted price, and the verdict on the fit as a whole."""

import numpy as np
import pandas as pd

from gpricing.black import Array, implied_volatility
from gpricing.errors import DataError
from gpricing.surface.fit.evidence import Evidence
from gpricing.surface.fit.search import misses
from gpricing.surface.surface import Surface

MARK_COLUMNS = (
    *("contract", "date", "expiry", "strike", "type", "bid", "ask", "market", "price"),
    *("residual", "market_vol", "implied_vol", "inside", "status"),
)
# A quote that misses by this many usual errors has next to no weight.
_OUTLIER = 6.0
# A price is far beyond these shares of itself and of the spot. So many far ones refuse a chain.
_FAR, _FAR_OF_SPOT, _MOST_FAR = 0.15, 2e-4, 1 / 3


def mark(
    surface: Surface, rows: pd.DataFrame, seen: pd.Index, quotes: Evidence, usual: Array
) -> pd.DataFrame:
    """``MARK_COLUMNS`` for the day's ``rows``, of which those ``seen`` made ``quotes``."""
    strike, years = rows["strike"].to_numpy(), surface.years(rows["expiry"])
    is_call, forward = (rows["type"] == "call").to_numpy(), surface.forward(years)
    price = surface.value(strike, years, is_call)
    status, market = rows["status"].copy(), rows["price"].copy()
    market[seen] = np.where(quotes.side == 0, quotes.target * surface.spot, np.nan)
    miss = np.abs(misses(quotes, price[seen] / surface.spot))
    status[seen[miss > _OUTLIER * usual + quotes.noise * quotes.has_spread]] = "outlier"
    bid, ask = rows["bid"].fillna(0), rows["ask"].where(rows["ask"] > 0)
    discount = surface.discount(years)
    return rows.assign(
        market=market,
        price=price,
        residual=market - price,
        market_vol=implied_volatility(market, forward, strike, years, is_call, discount),
        implied_vol=surface.implied_vol(strike, years),
        inside=((bid <= price) & (price <= ask)).astype("boolean").where(bid <= ask),
        status=status,
    )[list(MARK_COLUMNS)]


def check_fit(marks: pd.DataFrame, date: pd.Timestamp, spot: float) -> list[str]:
    """Refuse a fit that is far from much of the chain, and note what was set aside."""
    priced = marks[marks["status"].isin(["used", "outlier"]) & marks["market"].notna()]
    half_spread = ((priced["ask"] - priced["bid"]) / 2).clip(lower=0).fillna(0)
    is_far = priced["residual"].abs() > half_spread + _FAR * priced["price"] + _FAR_OF_SPOT * spot
    if is_far.mean() > _MOST_FAR:
        worst = priced.loc[priced["residual"].abs().idxmax()]
        raise DataError(
            f"No surface fits the quotes of {date:%Y-%m-%d}: the best is more than {_FAR:.0%} from "
            f"{is_far.sum():,} of {len(priced):,}. The {worst['expiry']:%Y-%m-%d} "
            f"{worst['strike']:g} {worst['type']} is at {worst['market']:g}, against "
            f"{worst['price']:.4g}. Check that they are European options on one underlying, from "
            "one moment, and that no columns are swapped."
        )
    aside = marks.loc[~marks["status"].isin(["used", "bound"]), "status"].value_counts()
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in aside.items())
    return [f"Set aside: {reasons}. The marks name each one."] if reasons else []
