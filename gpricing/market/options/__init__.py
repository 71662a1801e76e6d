"""The rows of ``options``, before cleaning."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gpricing.files.sources import require_memory
from gpricing.market.calendar import TradingCalendar
from gpricing.market.contracts import ALWAYS_OPEN, SERIAL_NUMBER, family
from gpricing.market.expiries import off_saturdays, off_us_saturdays
from gpricing.market.hints import column_advice
from gpricing.market.inputs import Input
from gpricing.market.options import dating, prices, term_files, units
from gpricing.market.options.products import DEFAULT_PRODUCT as DEFAULT_PRODUCT
from gpricing.market.options.products import choose_product, drop_idle_labels, twin_ranks
from gpricing.market.options.sides import lay_out
from gpricing.market.settings import Settings, advice
from gpricing.market.terms import TERMS, Terms

# Cleaning takes more than this, beside the text. An estimate that is too high would refuse wrongly.
_BYTES_PER_ROW = 200


def open_terms(source: Input) -> list[Terms]:
    """Give each table its vendor and one option a row, and read its codes."""
    source.tables = [dating.with_titles(lay_out(columns)) for columns in source.tables]
    n_rows = sum(len(columns.table.cells) for columns in source.tables)
    require_memory(str(source.path), _BYTES_PER_ROW * n_rows)
    return [Terms(columns) for columns in source.tables]


def read_contracts(path: Path | str, calendar: TradingCalendar, product: str = "") -> pd.DataFrame:
    """``expiry, strike, type`` for each row of a file of terms or of codes, in its order.

    Rows that name a product must all name ``product``, or the same one if it is empty.
    ``attrs["notes"]`` lists the columns that a user might expect to be read, but are not.
    """
    source, frames = Input("options", Path(path), Settings()), []
    for terms in open_terms(source):
        frames.append(terms.read(calendar))
        terms.require_complete(frames[-1])
    rows = pd.concat(frames).sort_index()
    named = rows.loc[~rows["is_label"], "product"].astype(str)[lambda names: names != ""]
    expected = product or next(iter(named), "")
    whose = "the data folder holds" if product else "earlier rows hold"
    source.refuse(
        named.map(family) != family(expected),
        lambda row: (
            f"this is a {named[row]} option, but {whose} {expected} options. If they share an "
            "underlying, give only expiry, strike and type."
        ),
    )
    sides = np.where(rows["is_call"] == 1, "call", "put")
    rows["expiry"] = off_us_saturdays(rows["expiry"].to_numpy(), calendar)
    contracts = rows[["expiry", "strike"]].assign(type=sides).reset_index(drop=True)
    unread = {header for t in source.tables for key in ("date", "spot") if (header := t.find(key))}
    contracts.attrs["notes"] = [
        f"{path}: the column {name!r} is not used." for name in sorted(unread)
    ]
    return contracts


def read_options(
    source: Input,
    terms: Sequence[Terms],
    calendar: TradingCalendar,
    settings: Settings,
    close: pd.Series | None = None,
) -> tuple[pd.DataFrame, str]:
    """Every row, and the kind of price used. ``is_wanted`` marks the chosen product's options.

    ``close`` is the underlying's, by date. It tells the product, and the units, where files do not.
    """
    listings = [part for part in terms if term_files.lists_terms(part.columns)]
    listed = None
    # Where every file gives its own terms, one that has days but no prices is at fault.
    is_needed = any(part.absent() for part in terms if part not in listings)
    listings = [part for part in listings if is_needed or not part.columns.find("date")]
    if 0 < len(listings) < len(terms):
        listed = term_files.read_terms(source, listings, calendar)
        terms = [part for part in terms if part not in listings]
        source.tables = [part.columns for part in terms]
    frames = [
        _dated_terms(source, part, calendar, settings, listed, close is not None) for part in terms
    ]
    offers = [prices.offered_prices(columns, settings.price) for columns in source.tables]
    kinds = prices.shared_kinds(source, offers)
    rows = pd.concat(
        _with_values(source, part, frame, offered, kinds[0])
        for part, frame, offered in zip(terms, frames, offers, strict=True)
    )
    units.fill_spot(source, rows, close, settings)
    units.scale_strikes(source, rows, close, settings)
    rows["is_option"] &= ~rows["is_unlisted"]
    drop_idle_labels(source, rows, settings, close)
    rows["is_wanted"] = choose_product(source, rows, settings, close) & ~rows["is_after_hours"]
    for part in terms:
        part.require_complete(
            rows.loc[rows["is_wanted"] & ~rows["is_adjusted"], ["expiry", "strike", "is_call"]]
        )
    _move_saturdays(source, rows, calendar)
    rows["rank"] = twin_ranks(rows)
    rows["is_earlier"] = rows["is_wanted"] & dating.superseded(rows, calendar)
    kind = prices.set_price(source, rows, offers, kinds)
    units.spot_from_forwards(source, rows)
    units.convert_coins(source, rows, close, settings, calendar.code == ALWAYS_OPEN)
    if (is_american := rows["is_american"] & rows["is_wanted"]).any():
        source.notes.append(
            f"Warning: the file marks {is_american.sum():,} row(s) as American options (see "
            f"{source.where(is_american.idxmax())}), but the models are European. Their prices "
            "include the right to exercise early, most of all for puts in the money."
        )
    return rows, kind


def _dated_terms(
    source: Input,
    part: Terms,
    calendar: TradingCalendar,
    settings: Settings,
    listed: pd.DataFrame | None,
    has_close: bool,
) -> pd.DataFrame:
    """A table's terms with ``date`` and ``time``. One message names every column that it lacks."""
    columns, rows = part.columns, part.read(calendar)
    source.notes += part.notes
    stamps = dating.row_times(columns, rows["expiry"], calendar, settings, source.notes)
    is_listed = listed is not None and columns.find("contract") is not None
    lacks = [] if stamps else [("date", ["date"])]
    if (absent := part.absent()) and not is_listed and rows["is_option"].any():
        has_codes = len(absent) == 3 and "HEADER" not in column_advice(
            columns.table, "options", ["contract"]
        )
        lacks.append((part.describe(absent), ["contract"] if has_codes else absent))
    lacks += filter(None, [prices.price_keys(columns, settings.price)])
    if lacks or stamps is None:
        keys = [key for _, its_keys in lacks for key in its_keys]
        has_spot = has_close or bool(settings.spot or columns.find("spot"))
        raise columns.absence("; ".join(what for what, _ in lacks), _remedy(part, keys, has_spot))
    is_old = dating.last_trades(columns, calendar) < stamps[0]
    rows = rows.assign(date=stamps[0], time=stamps[1], is_unlisted=False, is_old_trade=is_old)
    is_coin = calendar.code == ALWAYS_OPEN or settings.premium == "coin"
    rows["spot"] = units.stated_spot(source, columns, has_close, is_coin)
    return term_files.add_terms(columns, rows, listed) if is_listed else rows


def _remedy(part: Terms, keys: list[str], has_spot: bool) -> str:
    """What to do about absent columns. Some cannot be there under another name."""
    columns, steps = part.columns, []

    def mapping(keys: list[str]) -> str:
        return column_advice(columns.table, "options", keys, columns.named.values())

    if "strike" in keys and part.codes.str.fullmatch(SERIAL_NUMBER).any():
        keys = [key for key in keys if key not in TERMS]
        steps.append(
            "Serial numbers need the vendor's list of contracts, such as Tushare's opt_basic. "
            "Put that file and this one in a folder named options."
        )
    if "expiry" in keys and "<expiry>" in columns.vendor.file_name:
        keys = [key for key in keys if key != "expiry"]
        steps.append(
            "The file's name gives the expiry, as in option-chain-ED-NIFTY-27-Feb-2025.csv. "
            "Keep that name, in a folder named options."
        )
    if 'date: "HEADER"' in mapping(keys):
        keys = keys[1:]
        lines = ["date: YYYY-MM-DD", *([] if has_spot else ["spot: NUMBER"])]
        steps.append(
            "No column holds dates, and the file's name gives no day. "
            f"If it holds one day, {advice(*lines)}"
        )
    return "\n".join([mapping(keys), *steps] if keys else steps)


def _with_values(
    source: Input, part: Terms, rows: pd.DataFrame, offered: dict[str, np.ndarray], kind: str
) -> pd.DataFrame:
    columns = part.columns
    headers, evening = columns.vendor.after_hours
    return rows.assign(
        price=offered[kind],
        volume=columns.numbers("volume", whole=True),
        contract=part.codes.astype("str").array.take(part.code_of),
        is_after_hours=columns.matches(columns.lookup(*headers.split()), evening),
        is_morning=columns.matches(columns.lookup("am_settlement"), r"1(\.0)?"),
        **prices.bid_and_ask(source, columns, offered),
    )


def _move_saturdays(source: Input, rows: pd.DataFrame, calendar: TradingCalendar) -> None:
    stated = rows["expiry"].where(rows["is_wanted"]).to_numpy()
    moved = off_saturdays(stated, calendar)
    if (is_moved := moved < stated).any():
        rows["expiry"] = np.where(is_moved, moved, rows["expiry"])
        source.notes.append(
            f"{is_moved.sum():,} row(s) expire on a Saturday, and are moved to the session before."
        )
