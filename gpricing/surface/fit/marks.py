"""Each quote beside its fitted price, and the verdict on the fit as a whole."""

import numpy as np
import pandas as pd

from gpricing.black import implied_volatility
from gpricing.errors import DataError
from gpricing.surface.fit.evidence import BOUND, OUTLIER, USED
from gpricing.surface.fit.search import misses, usual_errors
from gpricing.surface.fit.trial import Trial
from gpricing.surface.surface import Surface

MARK_COLUMNS = (
    *("contract", "date", "expiry", "strike", "type", "bid", "ask", "market", "price"),
    *("residual", "market_vol", "implied_vol", "inside", "status"),
)
# A quote that misses by this many usual errors has next to no weight.
_OUTLIER = 6.0
# A price is far beyond these shares of itself and of the spot. So many far ones refuse a chain.
_FAR, _FAR_OF_SPOT, _MOST_FAR = 0.15, 2e-4, 1 / 3
# Fitting fewer than this share of a chain's spreads, or of an expiry's quotes, earns a warning.
_POOR = 0.5


def mark(surface: Surface, rows: pd.DataFrame, seen: np.ndarray, trial: Trial) -> pd.DataFrame:
    """``MARK_COLUMNS`` for the day's ``rows``, of which those at ``seen`` were fitted."""
    strike, years, quotes = rows["strike"].to_numpy(), rows["years"].to_numpy(), trial.quotes
    is_call, forward = (rows["type"] == "call").to_numpy(), surface.forward(years)
    price, discount = surface.value(strike, years, is_call), surface.discount(years)
    market = rows["price"].to_numpy(dtype=float, copy=True)
    market[seen] = np.where(quotes.side == 0, quotes.target * surface.spot, np.nan)
    is_outlier = np.full(len(rows), False)
    allowed = _OUTLIER * usual_errors(trial) + quotes.noise * quotes.has_spread
    is_outlier[seen] = np.abs(misses(trial)) > allowed
    bid, ask = rows["bid"].fillna(0), rows["ask"].where(rows["ask"] > 0)
    return rows.assign(
        market=market,
        price=price,
        residual=market - price,
        market_vol=implied_volatility(market, forward, strike, years, is_call, discount),
        implied_vol=surface.implied_vol(strike, years),
        inside=((bid <= price) & (price <= ask)).astype("boolean").where(bid < ask),
        status=rows["status"].mask(is_outlier, OUTLIER),
    )[list(MARK_COLUMNS)]


def set_aside(marks: pd.DataFrame) -> pd.DataFrame:
    """The quotes that had no say in the fit."""
    return marks[~marks["status"].isin([USED, BOUND])]


def summary(marks: pd.DataFrame) -> str:
    """How close the fit is to the quotes that it saw, outliers included."""
    priced = marks[marks["status"].isin([USED, OUTLIER])]
    miss = f"mean miss is {priced['residual'].abs().mean():.3g}"
    if not (count := priced["inside"].count()):
        return f"Over {len(priced):,} prices, the surface's {miss}."
    share = np.floor(1000 * priced["inside"].mean()) / 1000
    return f"The surface is inside {share:.1%} of {count:,} spreads, and its {miss}."


def check_fit(marks: pd.DataFrame, surface: Surface) -> list[str]:
    """Refuse a fit that is far from much of the chain, and note what was set aside."""
    date, spot = surface.date, surface.spot
    priced = marks[marks["status"].isin([USED, OUTLIER]) & marks["market"].notna()]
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
    aside = set_aside(marks)["status"].value_counts()
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in aside.items())
    notes = [f"Set aside: {reasons}. The marks name each one."] if reasons else []
    return notes + _warnings(priced)


def _warnings(priced: pd.DataFrame) -> list[str]:
    notes = []
    outliers = (priced["status"] == OUTLIER).groupby(priced["expiry"]).mean()
    if len(lost := outliers.index[outliers > _POOR].strftime("%Y-%m-%d")):
        notes.append(
            f"Warning: most quotes of {', '.join(lost)} are outliers. They conflict with each "
            "other or with a neighbouring expiry, and either may be the stale one."
        )
    if priced["inside"].count() and priced["inside"].mean() < _POOR:
        notes.append(
            "Warning: the surface is outside most spreads. Quotes from different moments do that, "
            "and so do American options, which gpricing does not price."
        )
    return notes
