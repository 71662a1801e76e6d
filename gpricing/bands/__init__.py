"""A band around each price that should hold the market's price nine times in ten."""

import numpy as np
import torch

from gpricing.bands.recent import DAYS, Errors, factors, thinned
from gpricing.bands.usual import DEPTH, Bands, calibrate, half_widths
from gpricing.batch import Batch
from gpricing.black import Array, Values
from gpricing.models.anchored import columns
from gpricing.models.branches import Branches

__all__ = ["DAYS", "Bands", "calibrate", "interval"]


def interval(
    bands: Bands | None, model: Branches, batch: Batch, price: Values, past: Batch
) -> tuple[Array, Array]:
    """``low`` and ``high`` around the model's prices; NaN for a model that has no bands.

    Args:
        past: Quotes of the same market with their prices. It shares ``batch.days``, whose rows
            are in order of date. Each band reads the last ``DAYS`` days before its own.
    """
    price = np.asarray(price, dtype=float)
    if bands is None or not len(price):
        return np.full_like(price, np.nan), np.full_like(price, np.nan)
    now, has_surface = _errors(bands, model, batch, price), _has_surface(batch)
    factor = np.ones(len(price))
    past = past.take(_has_surface(past))
    days = past.day.unique().numpy()
    first, stop = days.searchsorted([now.day.min(), now.day.max()])
    past = past.take(torch.isin(past.day, torch.from_numpy(days[max(first - DAYS, 0) : stop])))
    if len(past):
        past = past.take(torch.from_numpy(thinned(past.day.numpy())))
        with torch.no_grad():
            earlier = _errors(bands, model, past, model.price(past).double().numpy())
        factor = np.where(has_surface, factors(now, earlier), 1)
    width = batch.spot.numpy() * now.width * factor
    return np.maximum(price - width, 0), price + width


def _has_surface(batch: Batch) -> torch.Tensor:
    return columns.day_column(batch.days, "valid")[batch.day] > 0


def _errors(bands: Bands, model: Branches, batch: Batch, price: Array) -> Errors:
    width, features = half_widths(bands, model.shared, batch, price)
    error = np.abs(price - batch.price.numpy()) / batch.spot.numpy()
    return Errors(batch.day.numpy(), features[:, DEPTH], batch.tau.numpy(), width, error)
