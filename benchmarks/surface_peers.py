"""Two other ways to fit a chain, for ``surface_fit.py``: raw SVI and QuantLib's Andreasen-Huge.

Each takes the seen quotes and our fit's forwards and discount factors, so that only smiles are
compared. Each returns the prices of the wanted contracts, with NaN where it has none.
"""

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.optimize import least_squares

from gpricing.black import Array, black_price, black_vega, implied_volatility
from gpricing.surface.surface import Surface


def raw_svi(seen: pd.DataFrame, wanted: pd.DataFrame, carry: Surface) -> Array:
    """Gatheral's five parameters for each expiry: robust, in half-spreads, from three starts."""
    seen, wanted = _smile_quotes(seen, carry), _described(wanted, carry)
    sigma = np.full(len(wanted), np.nan)
    for years, smile in seen.groupby("years"):
        mine = (wanted["years"] == years).to_numpy()
        sigma[mine] = _svi_smile(smile, wanted.loc[mine, "x"].to_numpy())
    return _prices(wanted, sigma)


def andreasen_huge(seen: pd.DataFrame, wanted: pd.DataFrame, carry: Surface) -> Array:
    """QuantLib's defaults, on the mids' implied volatilities."""
    seen, wanted = _smile_quotes(seen, carry), _described(wanted, carry)
    today = ql.Date.from_date(carry.date)
    ql.Settings.instance().evaluationDate = today
    # Over their forwards, the strikes need no curves.
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    options = ql.CalibrationSet()
    for row in seen.itertuples():
        payoff = ql.PlainVanillaPayoff(1 if row.is_call else -1, np.exp(row.x))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(ql.Date.from_date(row.expiry)))
        options.push_back((option, ql.SimpleQuote(row.sigma)))
    fitted = ql.AndreasenHugeVolatilityInterpl(options, ql.makeQuoteHandle(1.0), flat, flat)
    prices = np.full(len(wanted), np.nan)
    for i, row in enumerate(wanted.itertuples()):
        if fitted.minStrike() <= np.exp(row.x) <= fitted.maxStrike():
            prices[i] = fitted.optionPrice(row.years, np.exp(row.x), 1 if row.is_call else -1)
    return prices * (wanted["forward"] * wanted["discount"]).to_numpy()


def _svi_smile(smile: pd.DataFrame, wanted: Array) -> Array:
    x, sigma, noise = (smile[name].to_numpy() for name in ("x", "sigma", "noise"))
    level = sigma[np.abs(x).argmin()]
    unit = level * np.sqrt(smile["years"].iloc[0])

    def volatility(p: Array, x: Array) -> Array:
        a, b, rho, m, width = p
        z = x / unit - m
        return level * np.sqrt(np.maximum(a + b * (rho * z + np.hypot(z, width)), 1e-6))

    fits = [
        least_squares(
            lambda p: (volatility(p, x) - sigma) / noise,
            [1 - 0.4 * width, 0.4, rho, m, width],
            bounds=([-50, 0, -1, -20, 1e-3], [50, 50, 1, 20, 50]),
            loss="soft_l1",
            max_nfev=60,
        )
        for rho, m, width in [(-0.5, 0.5, 1.0), (0.0, 0.0, 0.5), (-0.2, 1.5, 2.0)]
    ]
    return volatility(min(fits, key=lambda fit: fit.cost).x, wanted)


def _described(rows: pd.DataFrame, carry: Surface) -> pd.DataFrame:
    years = carry.years(rows["expiry"])
    forward = carry.forward(years)
    return rows.assign(
        years=years,
        forward=forward,
        discount=carry.discount(years),
        x=np.log(rows["strike"] / forward),
        is_call=rows["type"] == "call",
    )


def _smile_quotes(rows: pd.DataFrame, carry: Surface) -> pd.DataFrame:
    """Two-sided quotes out of the money, with the mid's volatility and the half-spread in it."""
    rows = _described(rows[(rows["bid"] > 0) & (rows["ask"] >= rows["bid"])], carry)
    rows = rows[rows["is_call"] == (rows["x"] > 0)]
    terms = rows["forward"], rows["strike"], rows["years"]
    mid, half = (rows["ask"] + rows["bid"]) / 2, (rows["ask"] - rows["bid"]) / 2
    sigma = implied_volatility(mid, *terms, rows["is_call"], rows["discount"])
    noise = np.maximum(half, 1e-6 * carry.spot) / black_vega(*terms, sigma, rows["discount"])
    return rows.assign(sigma=sigma, noise=noise)[sigma > 0]


def _prices(rows: pd.DataFrame, sigma: Array) -> Array:
    terms = rows["forward"], rows["strike"], rows["years"]
    return black_price(*terms, sigma, rows["is_call"], rows["discount"])
