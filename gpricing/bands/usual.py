"""The width that a band usually needs, as calibrated by a run and stored in its card.

The half-width is the root of a sum of squares: an error in the forward, an error in the
volatility, and the noise of a quote. Each is a sensitivity times exp(a linear function of what was
known when pricing). A quantile regression sets those functions, and days that training did not fit
set the overall size.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import expit, logsumexp

from gpricing.batch import Batch
from gpricing.black import Array, Values, black, implied_volatility
from gpricing.errors import StorageError
from gpricing.models.anchored import columns
from gpricing.models.base import PricingModel
from gpricing.models.branches import Branches
from gpricing.units import DAYS_PER_YEAR, TRADING_DAYS_PER_YEAR

FORMAT_VERSION = 1
COVERAGE = 0.9
# The quotes that the regression takes, and the share of them that it also prices with no surface.
SAMPLE, BLIND = 16_000, 0.1
# Bands that a run starts from weigh as much as this many of its own days.
EARLIER_DAYS = 60
RIDGE, SMOOTHING, ITERATIONS = 3e-3, 0.1, 60
# Features are of order 1. Past this, a day unlike any that was seen does not widen a band further.
FARTHEST = 5.0
# The column of the features that says how far an option is in the money.
DEPTH = 10
Bands = dict[str, Any]


def half_widths(
    bands: Bands, model: PricingModel, batch: Batch, price: Array
) -> tuple[Array, Array]:
    """Each half-width over the spot, and the features that set it."""
    terms, features = _describe(model, batch, price)
    return np.exp(_log_width(_slopes(bands), terms, features)[0] + bands["shift"]), features


def calibrate(
    model: Branches, batch: Batch, held_out: np.ndarray, earlier: Bands | None = None
) -> Bands:
    """What :func:`half_widths` needs, as JSON can spell it.

    Args:
        batch: Training and validation quotes, with the market's prices.
        held_out: Whether each is of a day that training did not fit.
        earlier: The bands of the model that training started from. A short run stays near them.
    """
    rng = np.random.default_rng(0)

    def sample(rows: np.ndarray, n: float) -> Batch:
        return batch.take(torch.from_numpy(rng.permutation(rows)[: int(n) + 1]))

    every = np.arange(len(batch))
    parts = [_errors(model, sample(every, SAMPLE))]
    if columns.day_column(batch.days, "valid").any():
        surface = batch.days.surface.clone()
        surface[:, columns.CALENDAR :] = 0
        some = sample(every, BLIND * min(SAMPLE, len(batch)))
        parts.append(_errors(model, replace(some, days=replace(some.days, surface=surface))))
    terms, features, error = map(np.concatenate, zip(*parts, strict=True))
    slopes = _regress(terms, features, error, earlier)
    n_days, n_held_out = (
        len(day.unique()) for day in (batch.day, batch.day[torch.tensor(held_out)])
    )
    if earlier:
        slopes += (_slopes(earlier) - slopes) * EARLIER_DAYS / (EARLIER_DAYS + n_days)

    terms, features, error = _errors(model, sample(every[held_out], 2 * SAMPLE))
    shift = np.quantile(error - _log_width(slopes, terms, features)[0], COVERAGE)
    if earlier:
        shift += (earlier["shift"] - shift) * EARLIER_DAYS / (EARLIER_DAYS + n_held_out)
    return {
        "version": FORMAT_VERSION,
        "coverage": COVERAGE,
        "days": n_held_out,
        "slopes": slopes.round(6).tolist(),
        "shift": round(float(shift), 6),
    }


def _slopes(bands: Bands) -> Array:
    if bands.get("version") != FORMAT_VERSION:
        raise StorageError(
            f"This model's bands are of version {bands.get('version')}, and this release reads "
            f"version {FORMAT_VERSION}. Upgrade gpricing."
        )
    return np.array(bands["slopes"])


def _errors(model: Branches, batch: Batch) -> tuple[Array, Array, Array]:
    """What :func:`_describe` gives, and the log of each error over the spot."""
    with torch.no_grad():
        price = model.price(batch).double()
    error = ((price - batch.price).abs() / batch.spot).cpu().numpy()
    return *_describe(model.shared, batch, price.cpu().numpy()), np.log(error + 1e-9)


def _log_width(slopes: Array, terms: Array, features: Array) -> tuple[Array, Array]:
    """The log of the half-width over the spot, and each term's share of its square."""
    squares = 2 * (terms + features @ slopes)
    total = logsumexp(squares, axis=1)
    return total / 2, np.exp(squares - total[:, None])


def _regress(terms: Array, features: Array, error: Array, earlier: Bands | None) -> Array:
    from scipy.optimize import minimize

    prior = _slopes(earlier) if earlier else np.zeros((features.shape[1], terms.shape[1]))

    def loss(flat: Array) -> tuple[float, Array]:
        change = flat.reshape(prior.shape)
        width, shares = _log_width(prior + change, terms, features)
        excess = (error - width) / SMOOTHING
        pinball = SMOOTHING * (np.logaddexp(0, excess) - (1 - COVERAGE) * excess).mean()
        slope = features.T @ ((1 - COVERAGE - expit(excess))[:, None] * shares) / len(error)
        return pinball + RIDGE * flat @ flat / 2, slope.ravel() + RIDGE * flat

    options = {"maxiter": ITERATIONS, "ftol": 1e-6}
    fit = minimize(loss, np.zeros(prior.size), jac=True, method="L-BFGS-B", options=options)
    return prior + fit.x.reshape(prior.shape)


@torch.no_grad()
def _describe(model: PricingModel, batch: Batch, price: Array) -> tuple[Array, Array]:
    """For each quote, the log of each term's usual size over the spot, and the features."""

    def array(values: torch.Tensor) -> Array:
        return values.double().cpu().numpy()

    def of_day(name: str, otherwise: Values) -> Array:
        return np.where(known, array(columns.day_column(days, name))[day], otherwise)

    days, day = batch.days, batch.day.cpu().numpy()
    known = array(columns.day_column(days, "valid"))[day] > 0
    spot, tau, is_call = array(batch.spot), array(batch.tau), array(batch.is_call) > 0
    forward, discount = map(array, model.forward_curve(batch))
    forward, strike, sign = forward / spot, array(batch.strike) / spot, 2.0 * is_call - 1
    price, tau = np.maximum(price / spot, 1e-7), np.maximum(tau, 1 / DAYS_PER_YEAR)

    forecast = array(days.volatility[:, :22].square().mean(1).sqrt())[day]
    daily = of_day("daily", forecast / np.sqrt(TRADING_DAYS_PER_YEAR))
    sigma = implied_volatility(price, forward, strike, tau, is_call, discount)
    usual = daily * np.sqrt(TRADING_DAYS_PER_YEAR)
    deviation = np.clip(np.where(np.isnan(sigma), usual, sigma), usual / 3, 5 * usual) * tau**0.5
    _, delta, vega = black(forward, strike, deviation, sign)
    depth = np.tanh(sign * np.log(forward / strike) / deviation)
    inside = (1 + np.tanh(3 * depth)) / 2
    noise = inside * of_day("noise_inside", 0) + (1 - inside) * of_day("noise_outside", 0)
    basis, level = of_day("basis_miss", 0.25), of_day("level_miss", 0.08)
    terms = [
        2 * np.abs(delta) * daily * basis,
        2 * vega * deviation * level * (12 * tau + 0.15) ** -0.4,
        2e-2 * np.exp(noise) * (2e-3 + price**0.75),
    ]
    move = (array(days.log_return)[day] + of_day("missed_return", 0)) / daily
    features = [
        *(np.ones(len(day)), ~known, of_day("missed_return", 0) != 0),
        *(np.log1p(move**2), np.tanh(move), np.log1p((of_day("source_return", 0) / daily) ** 2)),
        np.log(array(days.realized[:, 0])[day] / usual).clip(-1, 2),
        np.abs(of_day("late", 0)) / daily,
        np.abs(of_day("range", 0)) / daily,
        *(np.log(12 * tau) / 2, depth, depth**2, np.log(price / daily) / 3),
        *(np.log(basis / 0.15), np.log(level / 0.04), noise),
        np.where(known, array(columns.nearest(days, "activity", batch.day, batch.tau)), 0) / 2,
    ]
    return np.log(np.column_stack(terms) + 1e-12), np.column_stack(features).clip(
        -FARTHEST, FARTHEST
    )
