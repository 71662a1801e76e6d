"""Put-call parity as a check that the options and the underlying belong together."""

import numpy as np
import pandas as pd

from gpricing.market.inputs import Input

_KEYS = ["date", "expiry", "strike"]
# No forward is this far from its spot, once carry is allowed for.
_IMPOSSIBLE = 0.15
# A crash can open a basis of 9%, but it closes by expiry. Gaps are net of this much carry a year.
_WIDE, _NOTABLE, CARRY = 0.05, 0.02, 0.10
_SESSIONS_WIDE, _SESSIONS_NOTABLE = 45, 20


def parity_pairs(rows: pd.DataFrame, is_sorted: bool = True) -> pd.DataFrame:
    """``date, expiry, strike, spot, forward`` for each call that has a put, on the call's label.

    The forward is call - put + strike. Sorted rows have each put after its call.
    """
    if not is_sorted:
        rows = rows.sort_values([*_KEYS, "is_call"], ascending=[True, True, True, False])
    price, is_call = rows["price"].to_numpy(), rows["is_call"].to_numpy()
    is_pair = is_call[:-1] > is_call[1:]
    for key in _KEYS:
        values = rows[key].to_numpy()
        is_pair &= values[:-1] == values[1:]
    calls = np.flatnonzero(is_pair)
    pairs = rows[[*_KEYS, "spot"]].iloc[calls]
    return pairs.assign(forward=price[calls] - price[calls + 1] + pairs["strike"])


def check_parity(source: Input, rows: pd.DataFrame) -> None:
    """Refuse what no market shows, and warn of a gap that a real one might."""
    pairs = parity_pairs(rows)
    if pairs.empty:
        return
    gap = pairs["forward"] / pairs["spot"] - 1

    def implied(row: int) -> str:
        return (
            f"this call and its put imply an underlying near {pairs.at[row, 'forward']:g}, but the "
            f"spot is {pairs.at[row, 'spot']:g}"
        )

    excess = gap.abs() - CARRY * (pairs["expiry"] - pairs["date"]).dt.days / 365
    is_far = excess > _IMPOSSIBLE
    source.refuse(
        is_far & (excess.median() > _IMPOSSIBLE),
        lambda row: (
            f"{implied(row)}, and most pairs are as far off. The underlying belongs to "
            "another product, or calls and puts are swapped."
        ),
    )
    front = pairs[pairs["expiry"] == pairs.groupby("date")["expiry"].transform("first")]
    gap, is_far = gap[front.index], is_far[front.index]
    if is_far.mean() >= 0.2 and is_far.sum() > 1 and (rows["product"] == "").all():
        source.refuse(
            is_far & (gap.abs() < _WIDE).groupby(front["date"]).transform("any"),
            lambda row: (
                f"{implied(row)}, which other pairs of that day agree with. The file seems to hold "
                "options on two underlyings: add a `product` column, or keep one's rows."
            ),
        )
    days = front.assign(gap=gap, row=front.index).groupby("date")
    days = days.agg(gap=("gap", "median"), expiry=("expiry", "first"), row=("row", "first"))
    _check_basis(source, days)


def _check_basis(source: Input, days: pd.DataFrame) -> None:
    """``days`` holds each day's ``gap`` between its nearest forward and its spot."""
    years = (days["expiry"] - days.index).dt.days / 365
    excess = days["gap"].abs() - CARRY * years
    wide, notable = (_longest_run(days, excess > limit) for limit in (_WIDE, _NOTABLE))
    run = wide if len(wide) else notable if len(notable) >= _SESSIONS_NOTABLE else None
    if run is None:
        return
    gap = run["gap"].median()
    span = f"{run.index[0]:%Y-%m-%d}" + (f" to {run.index[-1]:%Y-%m-%d}" if len(run) > 1 else "")
    finding = (
        f"calls and puts of the nearest expiry imply an underlying {abs(gap):.0%} "
        f"{'above' if gap > 0 else 'below'} the spot on {len(run):,} of {len(days):,} days ({span})"
    )
    cause = "the underlying is another series, or is adjusted for dividends"
    if len(wide) >= _SESSIONS_WIDE and run["expiry"].nunique() > 2:
        source.refuse(
            pd.Series(True, run["row"]),
            f"{finding}. A real basis closes at expiry, so {cause}. Give its plain closes.",
        )
    source.notes.append(
        f"Warning: by put-call parity, {finding}. A crash can do that for some days. "
        f"Otherwise {cause}: see {source.where(run['row'].iloc[0])}."
    )


def _longest_run(days: pd.DataFrame, is_off: pd.Series) -> pd.DataFrame:
    """The most days in a row that are off in one direction."""
    side = np.sign(days["gap"]).where(is_off, 0)
    runs = (side != side.shift()).cumsum()[is_off]
    return days.loc[runs.index[runs == runs.mode().min()]]
