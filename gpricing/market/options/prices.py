"""Which of a file's prices to use, and which of them are no price at all."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.files.layout import plain
from gpricing.market.headers import CLOSE, LAST_TRADE, MARK
from gpricing.market.inputs import Columns, Input

_CONTRACT = ["expiry", "strike", "is_call"]
_KEYS = {"settlement": ["settlement"], "close": ["close"], "mid": ["bid", "ask"]}


def price_keys(columns: Columns, wanted: str | None) -> tuple[str, list[str]] | None:
    """What to call the price columns that a table lacks, and their keys. None if it has them."""
    if any(all(map(columns.find, _KEYS[kind])) for kind in ([wanted] if wanted else _KEYS)):
        return None
    what = f"the {wanted} price" if wanted else "a price (settlement, close, or bid and ask)"
    kind = wanted or ("mid" if columns.find("bid") or columns.find("ask") else "close")
    return what, [key for key in _KEYS[kind] if not columns.find(key)]


def offered_prices(columns: Columns, wanted: str | None) -> dict[str, np.ndarray]:
    """The kinds of price that a table has values for, best first. ``mid`` brings bid and ask."""
    is_last = _close_is(columns, (*LAST_TRADE, *MARK))
    kinds = ("settlement", "mid", "close") if is_last else ("settlement", "close", "mid")
    offered: dict[str, np.ndarray] = {}
    for kind in [wanted] if wanted else kinds:
        if kind == "mid":
            bid, ask = columns.numbers("bid"), columns.numbers("ask")
            parts = {"mid": np.round((np.where(bid < 0, np.nan, bid) + ask) / 2, 10)}
            parts |= {"bid": bid, "ask": ask}
        else:
            parts = {kind: columns.numbers(kind)}
        if (parts[kind] > 0).any():
            offered |= parts
    if not wanted:
        later = {"bid", "ask"} | {k for k in _KEYS if any(map(columns.is_later, _KEYS[k]))}
        # A newer header never displaces a price that the first release would have used.
        offered = dict(sorted(offered.items(), key=lambda item: item[0] in later))
    if not offered:
        keys = [wanted] if wanted in ("settlement", "close") else ["settlement", "close", "bid"]
        header = next(filter(None, map(columns.find, ["bid"] if wanted == "mid" else keys)))
        raise DataError(f"{columns.table.name}: no positive price under {header!r}")
    return offered


def bid_and_ask(
    source: Input, columns: Columns, offered: dict[str, np.ndarray]
) -> dict[str, np.ndarray | float]:
    try:
        bid, ask = (offered[k] if k in offered else columns.numbers(k) for k in ("bid", "ask"))
    except DataError as error:  # Only where market.yaml chose another price, which still serves.
        source.notes.append(f"Bid and ask are not kept: {error}")
        return {"bid": np.nan, "ask": np.nan}
    return {"bid": np.where(bid >= 0, bid, np.nan), "ask": np.where(ask > 0, ask, np.nan)}


def shared_kinds(source: Input, prices: Sequence[dict[str, np.ndarray]]) -> list[str]:
    """The kinds that every file has, best first: a mix would show as jumps in the prices."""
    best = [next(iter(offered)) for offered in prices]
    shared = [kind for kind in prices[0] if all(kind in offered for offered in prices)]
    names = {kind: columns.table.name for kind, columns in zip(best, source.tables, strict=True)}
    mix = " and ".join(f"{name} has {kind} prices" for kind, name in names.items())
    if not shared:
        raise DataError(f"{source.path}: no kind of price is in every file: {mix}")
    if len(names) > 1:
        source.notes.append(f"Using {shared[0]} prices, which every file has, though {mix}.")
    return shared


def set_price(
    source: Input, rows: pd.DataFrame, prices: Sequence[dict[str, np.ndarray]], kinds: list[str]
) -> str:
    """Set ``price``, ``is_crossed`` and ``is_untraded``, and return the kind of price.

    ``rows`` come with the first kind as their price. Mids replace closes that are mostly no trade.
    """

    def joined(key: str) -> np.ndarray:
        return np.concatenate([offered[key] for offered in prices])

    kind, wanted = kinds[0], rows["is_wanted"].to_numpy()
    is_close = kind == "close"
    rows["is_untraded"] = _untraded(source, rows) | rows["is_old_trade"] if is_close else False
    if kind == "close" and "mid" in kinds:
        is_zero = wanted & ~(rows["price"] > 0)
        n_lost, mid = (is_zero | rows["is_untraded"]).sum(), joined("mid")
        if n_lost > wanted.sum() / 2 and n_lost > (wanted & ~(mid > 0)).sum():
            what = "are 0 or blank" + (", or had no trade" if n_lost > is_zero.sum() else "")
            source.notes.append(
                f"Using mids, since {n_lost:,} of the {wanted.sum():,} closes {what}. "
                "`price: close` in market.yaml uses the closes."
            )
            kind, rows["price"], rows["is_untraded"] = "mid", mid, False
    if kind == "close" and not (rows["volume"] > 0).any():
        _warn_of_repeats(source, rows[wanted & ~rows["is_untraded"]])
    rows["is_crossed"] = joined("bid") > joined("ask") if kind == "mid" else False
    return kind


def _untraded(source: Input, rows: pd.DataFrame) -> pd.Series:
    """Closes of contracts with no trade that day, which exchanges carry over from the last one."""
    volume = rows["volume"]
    idle = ~(volume > 0) & rows["is_wanted"] & (rows["price"] > 0)
    if not idle.any() or not (volume > 0).any():
        return idle & False
    # A blank means none, unless the vendor lacks that whole day's volumes.
    idle &= volume.notna().groupby(rows["date"]).transform("any")
    before = _prices_before(rows[rows["is_wanted"]]).reindex(rows.index)
    repeated = (before == rows["price"])[idle & before.notna()]
    # Some files put a daily mark under the same header. A mark moves without a trade.
    if all(map(_close_is_a_trade, source.tables)):
        is_stale = len(repeated) < 20 or repeated.mean() > 0.2
        if not is_stale:
            source.notes.append(
                f"{idle.sum():,} closes had no trade, but they move from day to day, so they are "
                "kept as marks."
            )
        return idle & is_stale
    return idle & (len(repeated) >= 4 and repeated.mean() > 0.8)


def _warn_of_repeats(source: Input, rows: pd.DataFrame) -> None:
    """With no volumes, a repeat may be a trade. Cheap options rest on a tick, so do not count."""
    rows = rows[(rows["price"] > 0.005 * rows["strike"]) & ~rows["is_earlier"]]
    rows = rows[["date", *_CONTRACT, "price"]].drop_duplicates(["date", *_CONTRACT])
    before = _prices_before(rows).reindex(rows.index)
    repeated = (before == rows["price"])[before.notna()]
    if repeated.sum() >= 4 and repeated.mean() > 0.2:
        source.notes.append(
            f"Warning: {repeated.mean():.0%} of the closes repeat the day before's, as those of "
            f"untraded contracts do: see {source.where(repeated.idxmax())}. Add a `volume` column, "
            "so that they are dropped."
        )


def _prices_before(rows: pd.DataFrame) -> pd.Series:
    history = rows[["date", *_CONTRACT, "price"]].sort_values("date")
    return history.groupby(_CONTRACT)["price"].shift()


def _close_is_a_trade(columns: Columns) -> bool:
    is_named = re.search("clos|last|收[盘盤]", columns.find("close") or "", re.I)
    return bool(is_named) or _close_is(columns, (*CLOSE, *LAST_TRADE))


def _close_is(columns: Columns, spellings: Sequence[str]) -> bool:
    return plain(columns.find("close") or "") in map(plain, spellings)
