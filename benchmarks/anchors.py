"""Would the surface of `gpricing fit` be a better anchor than the four clocks?

    python benchmarks/anchors.py --data DIR --run RUN --start 2023-01-01 --days 20

It prices evenly spaced days from each anchor of the day before: as it is, and with RUN's correction
added. RUN learned that correction on the four clocks. Each figure is an MAE over the smile's.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import gpricing
from gpricing.black import Array, black_price
from gpricing.features import describe_days, describe_quotes, make_batch
from gpricing.market.tables import Market
from gpricing.models.anchored import Anchored
from gpricing.surface.previous.layout import PARTS_2
from gpricing.surface.previous.sessions import session_time
from gpricing.surface.smile.baseline import yesterday_smile
from gpricing.surface.smile.fit import source_days


def from_clocks(market: Market, rows: pd.DataFrame) -> Array:
    """An untrained model corrects nothing, once the market's habits are blanked."""
    dates = pd.DatetimeIndex(rows["date"].unique())
    days = describe_days(market, dates, 252, True, layout=2)
    surface = days.surface.clone()
    surface[:, sum(PARTS_2[:2]) : sum(PARTS_2[:3])] = 0
    batch = make_batch(rows, dates, replace(days, surface=surface))
    with torch.no_grad():
        return Anchored(1, 0.0, 0.0, layout=2).price(batch).numpy()


def from_fit(market: Market, rows: pd.DataFrame, source: pd.Timestamp) -> Array:
    """Each expiry keeps its carry, and its smile in deviations, on the session clock."""
    surface, expiry = gpricing.fit(market, source), rows["expiry"].to_numpy()
    spot, strike, tau = (rows[c].to_numpy() for c in ("spot", "strike", "tau"))
    left = session_time(market.calendar, rows["date"].to_numpy(), expiry)
    left /= session_time(market.calendar, source.to_numpy(), expiry)
    then, forward_then = surface.years(expiry), surface.forward(expiry)
    forward = spot * (forward_then / surface.spot) ** left
    sigma = surface.implied_vol(forward_then * (strike / forward) ** (left**-0.5), expiry)
    sigma = np.nan_to_num(sigma, nan=1e-3) * np.sqrt(then * left / tau)
    discount = surface.discount(expiry) ** (tau / then)
    return black_price(forward, strike, tau, sigma, (rows["type"] == "call").to_numpy(), discount)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--run", required=True, help="a desk run that did not see these days")
    parser.add_argument("--start", default="1900-01-01")
    parser.add_argument("--days", type=int, default=20)
    args = parser.parse_args()
    market = gpricing.read_market(args.data)
    quoted = source_days(market)
    later = np.flatnonzero((quoted >= args.start) & (quoted > quoted[0]))
    chosen = np.unique(later[np.linspace(0, len(later) - 1, args.days).astype(int)])
    rows = describe_quotes(market, market.quotes[market.quotes["date"].isin(quoted[chosen])])
    rows = rows.sort_values("date", kind="stable")
    blind = rows.drop(columns="price")
    fit = np.concatenate(
        [from_fit(market, blind[blind["date"] == quoted[i]], quoted[i - 1]) for i in chosen]
    )
    clocks = from_clocks(market, blind)
    model = gpricing.load(args.run).price(blind[["date", "expiry", "strike", "type"]], market)
    prices = {"clocks": clocks, "fit": fit, "clocks_corrected": model["price"]}
    prices["fit_corrected"] = fit + model["price"] - clocks
    smile = (rows["price"] - yesterday_smile(market, blind)).abs().mean()
    ratios = {k: round((rows["price"] - v).abs().mean() / smile, 3) for k, v in prices.items()}
    print(json.dumps({"days": len(chosen), **ratios}))


if __name__ == "__main__":
    main()
