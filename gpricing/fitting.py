""":func:`gpricing.fit`: a chain, however it is given, to a :class:`Surface`."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from gpricing.errors import ConfigError, DataError
from gpricing.market.folder import as_market
from gpricing.market.tables import Market
from gpricing.surface.fit.day import fit_day
from gpricing.surface.surface import Surface


def fit(
    chain: Market | pd.DataFrame | Path | str,
    date: Any = None,
    prior: Any = None,
    spot: float | None = None,
) -> Surface:
    """Fit one day's quotes with a surface that is smooth and free of static arbitrage.

    Args:
        chain: A data folder or file, what :func:`gpricing.read_market` made of one, or a table
            that is laid out like such a file.
        date: The day to fit. By default, the last one with quotes.
        prior: What to follow where the quotes say little: a run folder or ``"bundled"``, whose
            forecast is taken; a surface, such as yesterday's; or what ``gpricing.load`` returned.
        spot: For a chain that gives none.

    Returns:
        The surface. Its ``marks`` set each quote beside its fitted price.

    >>> from gpricing.market.simulated import simulate_market
    >>> surface = fit(simulate_market(n_days=5))
    >>> bool(surface.marks["inside"].all())
    True
    """
    day = None if date is None else _day(date)
    market = _market(chain, day, spot)
    day = _quoted_day(market, day)
    return fit_day(market, day, None if prior is None else _as_surface(prior, market, day))


def _market(chain: Any, day: pd.Timestamp | None, spot: float | None) -> Market:
    if isinstance(chain, Market) and spot is not None:
        raise ConfigError("A Market has its spots already. Give `spot` with a file or a table.")
    try:
        return as_market(chain, None if day is None else f"{day:%Y-%m-%d}", spot)
    except DataError as error:
        # The reader knows only of market.yaml, and here an argument is quicker.
        if wanted := re.search(r"\n +(date|spot): [A-Z-]+$", str(error)):
            raise DataError(f"{error}\nOr pass --{wanted[1]} ({wanted[1]}= in Python).") from error
        raise


def _day(date: Any) -> pd.Timestamp:
    try:
        day = pd.to_datetime(str(date), format="ISO8601")
    except ValueError:
        day = pd.NaT
    if pd.isna(day):
        raise ConfigError(f"The date {date!r} is not a date, as in 2023-06-30.")
    return day.tz_localize(None).normalize().as_unit("ns")


def _quoted_day(market: Market, day: pd.Timestamp | None) -> pd.Timestamp:
    dates = market.quotes["date"]
    if dates.empty:
        raise DataError("There are no option quotes to fit.")
    day = dates.max() if day is None else day
    if not (dates == day).any():
        dropped = market.dropped[market.dropped["date"] == day]
        reasons = ", ".join(f"{row.rows:,} {row.reason}" for row in dropped.itertuples())
        cause = f" after cleaning ({reasons})" if reasons else ""
        raise DataError(
            f"There are no quotes on {day:%Y-%m-%d}{cause}. The nearest day with any is "
            f"{dates.iloc[(dates - day).abs().argmin()]:%Y-%m-%d}."
        )
    if not market.underlying["close"].get(day, 0) > 0:
        raise DataError(f"There is no spot on {day:%Y-%m-%d}. Add the underlying's close.")
    return day


def _as_surface(prior: Any, market: Market, day: pd.Timestamp) -> Surface:
    if isinstance(prior, str | Path):
        from gpricing.loading import load

        prior = load(prior)
    if not isinstance(prior, Surface):
        if not hasattr(prior, "surface"):
            raise ConfigError(f"A prior is a run or a surface, not a {type(prior).__name__}.")
        prior = prior.surface(market, day)
    if prior.date > day and prior.source != "flat":
        raise ConfigError(f"The prior is dated {prior.date:%Y-%m-%d}, after {day:%Y-%m-%d}.")
    return prior
