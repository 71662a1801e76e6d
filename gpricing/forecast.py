"""A model's forecast for one day, as a :class:`Surface`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpricing.batch import Days
from gpricing.errors import ConfigError
from gpricing.features import describe_quotes, make_batch
from gpricing.market.tables import Market
from gpricing.models.branches import Branches
from gpricing.surface.carry import Carry
from gpricing.surface.laws.mixtures import Mixtures
from gpricing.surface.surface import Surface, reach_of
from gpricing.surface.timeline import Timeline
from gpricing.units import DAYS_PER_YEAR

_LEAST_DAYS = 2 * DAYS_PER_YEAR


def forecast_surface(
    model: Branches, market: Market, date: Any, days: Days, notes: Iterable[str] = ()
) -> Surface:
    """The model's own prices on every day up to its last listed expiry, or for two years.

    Args:
        model: In float64 on the CPU.
        days: One row, which describes ``date``.
    """
    if not model.shared.has_mixture:
        raise ConfigError(
            f"A model={model.shared.name} run prices each contract apart, so it has no surface. "
            "Use a model=anchored run, such as +experiment=desk gives, or `bundled`."
        )
    timeline = Timeline.of(date, market.calendar)
    spot = float(market.underlying["close"][timeline.date])
    reach = _reach(market, timeline, spot)
    n_days = max(_LEAST_DAYS, round(reach[:, 0].max(initial=0) * DAYS_PER_YEAR))
    expiries = pd.date_range(timeline.date, periods=n_days + 1, unit="ns")[1:]
    contracts = {"expiry": expiries, "strike": spot, "type": "call", "spot": spot}
    rows = describe_quotes(market, pd.DataFrame({"date": timeline.date, **contracts}))
    batch = make_batch(rows, pd.DatetimeIndex([timeline.date]), days).to("cpu", torch.float64)
    years = timeline.years(expiries)
    batch = replace(batch, spot=torch.tensor(rows["spot"].to_numpy()), tau=torch.tensor(years))
    with torch.no_grad():
        weights, forwards, variances, discount = (x.numpy() for x in model.shared.mixture(batch))
    weights = weights / weights.sum(1, keepdims=True)
    forward = (weights * forwards).sum(1)
    log_means = np.log(np.maximum(forwards / forward[:, None], np.finfo(float).tiny))
    return Surface(
        spot=spot,
        timeline=timeline,
        carry=Carry(years, np.log(forward / spot), -np.log(discount)),
        law=Mixtures(timeline.clock(years), weights, log_means, variances),
        calendar=market.calendar,
        product=market.product,
        source="forecast",
        simulated=market.simulated,
        reach=reach,
        notes=tuple(notes),
    )


def _reach(market: Market, timeline: Timeline, spot: float) -> np.ndarray:
    """A forecast rests on the last chain before its day."""
    quotes = market.quotes[market.quotes["date"] < timeline.date]
    quotes = quotes[(quotes["date"] == quotes["date"].max()) & (quotes["expiry"] > timeline.date)]
    return reach_of(timeline.years(quotes["expiry"]), quotes["strike"].to_numpy(float) / spot)
