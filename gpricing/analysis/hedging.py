"""A one-day delta hedge of each option with the underlying, on a run's test days."""

import numpy as np
import pandas as pd

from gpricing.analysis.significance import CONTRACT, percentiles, resampled_means
from gpricing.black import black_delta, black_vega, implied_volatility
from gpricing.greeks import hedge_deltas
from gpricing.market.buckets import BUCKETS, SIDES
from gpricing.runs import Run

HEDGES = ("unhedged", "black_scholes", "regression", "model")
# Parity is read from the strikes nearest the money, where closes are freshest.
PARITY_STRIKES = 5


def hedge_errors(run: Run) -> pd.DataFrame:
    """Each hedge's result, dV - delta dS, from a test day's close to the next session's.

    One row a contract and day: ``date, expiry, strike, type, bucket`` and the ``HEDGES``. The
    regression is fitted on moves that begin and end on training days. It is NaN for a side
    that has too few of them.
    """
    moves = one_day_moves(run.predictions)
    train = moves[(moves["split"] == "train") & (moves["next_split"] == "train")]
    test = moves[moves["split"] == "test"]
    ratios = {
        "unhedged": 0.0,
        "black_scholes": test["delta"].to_numpy(),
        "regression": regression_delta(train, test),
        "model": hedge_deltas(run.model, run.batch(test)).numpy(),
    }
    errors = {name: test["change"] - delta * test["move"] for name, delta in ratios.items()}
    return test[[*CONTRACT, "bucket"]].assign(**errors).reset_index(drop=True)


def hedging_summary(errors: pd.DataFrame, block: int = 1) -> pd.DataFrame:
    """``group, hedge, quotes, days, rmse, mae, gain, low, high`` from :func:`hedge_errors`.

    ``gain`` is the share of the Black-Scholes hedge's squared error that a hedge removes, and
    ``low`` and ``high`` bound its 95% interval over whole days.
    """
    groups = {"all": errors}
    groups |= {side: errors[errors["type"] == side] for side in SIDES}
    groups |= {bucket: errors[errors["bucket"] == bucket] for bucket in BUCKETS}
    records = []
    for group, rows in groups.items():
        if rows.empty:
            continue
        hedges = [hedge for hedge in HEDGES if rows[hedge].notna().all()]
        squares, copies = resampled_means(rows[hedges] ** 2, rows["date"], block)
        base, sizes = hedges.index("black_scholes"), (len(rows), rows["date"].nunique())
        gains = 1 - squares / squares[base], *percentiles(1 - copies / copies[:, [base]])
        for hedge, *figures in zip(
            hedges, np.sqrt(squares), rows[hedges].abs().mean(), *gains, strict=True
        ):
            records.append((group, hedge, *sizes, *figures))
    columns = ["group", "hedge", "quotes", "days", "rmse", "mae", "gain", "low", "high"]
    return pd.DataFrame(records, columns=columns)


def one_day_moves(rows: pd.DataFrame) -> pd.DataFrame:
    """The quotes that have an implied volatility, and a price one session later.

    Adds the option's ``change``, the spot's ``move``, ``next_split``, and the Black-Scholes
    ``delta`` and ``vega`` at the implied volatility.
    """
    rows = rows.sort_values("date", kind="stable", ignore_index=True)
    rows = rows.assign(discount=np.exp(-rows["rate"] * rows["tau"]))
    rows = rows.assign(forward=parity_forwards(rows))
    later = rows.groupby(CONTRACT[1:])[["market", "spot", "trading_days", "split"]].shift(-1)
    rows = rows.assign(
        change=later["market"] - rows["market"],
        move=later["spot"] - rows["spot"],
        next_split=later["split"],
    )[later["trading_days"] == rows["trading_days"] - 1]
    forward, strike, tau, discount = (rows[c] for c in ("forward", "strike", "tau", "discount"))
    is_call = rows["type"] == "call"
    sigma = implied_volatility(rows["market"], forward, strike, tau, is_call, discount)
    delta = black_delta(forward, strike, tau, sigma, is_call, discount) * forward / rows["spot"]
    vega = black_vega(forward, strike, tau, sigma, discount)
    return rows.assign(delta=delta, vega=vega)[np.isfinite(sigma)]


def regression_delta(train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    """delta + vega / (S sqrt(tau)) (a + b delta + c delta^2), by least squares for each side."""

    def terms(rows: pd.DataFrame) -> np.ndarray:
        weight = (rows["vega"] / (rows["spot"] * np.sqrt(rows["tau"]))).to_numpy()
        return weight[:, None] * np.vander(rows["delta"], 3)

    corrected = np.full(len(test), np.nan)
    for side in SIDES:
        past, mine = train[train["type"] == side], (test["type"] == side).to_numpy()
        design = terms(past) * past[["move"]].to_numpy()
        fitted, _, rank, _ = np.linalg.lstsq(design, past["change"] - past["delta"] * past["move"])
        if rank == design.shape[1]:
            corrected[mine] = test["delta"][mine] + terms(test[mine]) @ fitted
    return corrected


def parity_forwards(rows: pd.DataFrame) -> np.ndarray:
    """Each row's forward by parity on its day and expiry; S / D where no strike has both sides."""
    key = CONTRACT[:2]
    calls, puts = (rows[rows["type"] == side] for side in SIDES)
    pairs = calls.merge(
        puts[[*key, "strike", "market"]], on=[*key, "strike"], suffixes=("", "_put")
    )
    gap = (pairs["market"] - pairs["market_put"]) / pairs["discount"]
    pairs = pairs.assign(forward=pairs["strike"] + gap, distance=gap.abs())
    nearest = pairs.sort_values("distance", kind="stable").groupby(key).head(PARITY_STRIKES)
    forward = rows[key].join(nearest.groupby(key)["forward"].median(), on=key)["forward"]
    return forward.where(forward > 0, rows["spot"] / rows["discount"]).to_numpy()
