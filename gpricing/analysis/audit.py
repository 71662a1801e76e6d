"""A search for static arbitrage in a model's prices, on a dense grid and in float64."""

import copy
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch

from gpricing.batch import Batch
from gpricing.black import Array
from gpricing.market.buckets import BUCKETS, bucket_codes
from gpricing.models.branches import Branches
from gpricing.runs import Run
from gpricing.surface.audit import CHECKS, MATERIAL, ROUNDING, audit_days, shortfalls, tally
from gpricing.units import DAYS_PER_YEAR

__all__ = ["AUDIT_DAYS", "CHECKS", "MATERIAL", "ROUNDING", "audit", "audit_run"]

AUDIT_DAYS = 2


def audit_run(run: Run, max_days: int = AUDIT_DAYS) -> pd.DataFrame:
    """:func:`audit` on up to ``max_days`` of a run's test days, evenly spread."""
    rows = run.predictions
    dates = np.sort(rows.loc[rows["split"] == "test", "date"].unique())
    chosen = dates[np.linspace(0, len(dates) - 1, min(max_days, len(dates))).round().astype(int)]
    chains = run.batch(rows[rows["date"].isin(chosen)])
    return audit(run.model, chains, buckets=set(rows["bucket"]))


def audit(
    model: Branches,
    chains: Batch,
    buckets: Collection[str] = BUCKETS,
    n_strikes: int = 201,
    n_maturities: int = 16,
) -> pd.DataFrame:
    """Audit each day of ``chains``, across its strikes and from one day to its last expiry.

    Returns what :func:`~gpricing.surface.audit.tally` does. Contracts outside ``buckets`` are not
    tested.
    """
    model = copy.deepcopy(model).to("cpu", torch.float64).eval()
    chains = chains.to("cpu", torch.float64)
    found = []
    for day in chains.day.unique():
        chain = chains.take(chains.day == day)
        day_model = _Day(model, _maturities(chain, n_maturities), buckets)
        moneyness = (chain.strike / chain.spot).numpy()
        grid = np.linspace(moneyness.min(), moneyness.max(), n_strikes)
        with torch.no_grad():
            sizes = shortfalls(day_model.prices, day_model.spot, *day_model.forward_curve(), grid)
        found.append((day_model.spot, sizes))
    return tally(found)


@dataclass(frozen=True)
class _Day:
    """A model on one day. Its arrays have one row a maturity and one column a strike."""

    model: Branches
    maturities: Batch
    buckets: Collection[str]

    @property
    def spot(self) -> float:
        return float(self.maturities.spot[0])

    def prices(self, strike: Array) -> Array:
        """Calls and puts, stacked. NaN marks a contract that is not to be tested."""
        shape = (2, len(self.maturities), strike.shape[-1])
        side, maturity, _ = np.indices(shape).reshape(3, -1)
        strikes = np.broadcast_to(strike, shape).flatten()
        codes = bucket_codes(self.spot, strikes, side == 0)
        batch = replace(
            self.maturities.take(torch.tensor(maturity)),
            strike=torch.tensor(strikes),
            is_call=torch.tensor(side == 0),
            bucket=torch.tensor(codes),
        )
        # A price that is not a number must fail the audit, and not slip out of it.
        huge = 1e6 * self.spot
        prices = self.model.price(batch).nan_to_num(-huge, huge, -huge).numpy()
        tested = np.isin(codes, [BUCKETS.index(bucket) for bucket in self.buckets])
        return np.where(tested, prices, np.nan).reshape(shape)

    def forward_curve(self) -> tuple[Array, Array]:
        """The model's own forward and discount, or else the forward that it implies at the spot."""
        model = self.model.shared
        forward, discount = (x.numpy()[:, None] for x in model.forward_curve(self.maturities))
        if model.has_mixture:
            return forward, discount
        call, put = self.prices(np.array([self.spot]))
        basis = np.clip(np.nan_to_num(call - put) / discount, -self.spot / 2, self.spot / 2)
        return self.spot + basis, discount


def _maturities(chain: Batch, n_maturities: int) -> Batch:
    """One contract for each listed expiry and each of a grid that is densest at the short end.

    Sessions and rates between the listed expiries are interpolated.
    """
    listed, first = np.unique((chain.tau * DAYS_PER_YEAR).round().numpy(), return_index=True)
    days = audit_days(listed, n_maturities)
    sessions = np.interp(days, [0, *listed], [0, *chain.trading_days.numpy()[first]])
    return replace(
        chain.take(torch.zeros(len(days), dtype=torch.long)),
        tau=torch.tensor(days / DAYS_PER_YEAR),
        trading_days=torch.tensor(sessions).round().long().clamp(min=1),
        rate=torch.tensor(np.interp(days, listed, chain.rate.numpy()[first])),
    )
