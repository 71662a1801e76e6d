"""Chains with calls and puts side by side, unfolded to one option a row."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.files.layout import SECTION, plain
from gpricing.files.numbers import parse_numbers
from gpricing.files.reading import FILE_STRIDE, PART_STRIDE, Table
from gpricing.market.contracts import CALLS, PUTS, parse_code
from gpricing.market.headers import HEADERS
from gpricing.market.inputs import Columns
from gpricing.market.vendors import recognise

# For each header of the unfolded table, the call's column and the put's.
Pairs = dict[str, tuple[str, str]]

_KEYS = {key: {plain(name) for name in names} for key, names in HEADERS["options"].items()}
_PRICES = ("settlement", "close", "bid", "ask")
_WORD = r"(?i:calls?|puts?|[cp]e?)"
_CHINESE = r"(?:认购|认沽|看涨|看跌)(?:期权|合约)?|[買賣]權"
_MARKED = (
    re.compile(
        rf"(?P<side>{_WORD}(?=[\W_])|[cp](?=[A-Z])|(?i:calls?|puts?)|{_CHINESE})[\W_]*(?P<rest>.+)"
    ),
    re.compile(rf"(?P<rest>.+?)[\W_]+(?P<side>{_WORD}|{_CHINESE})\W*"),
)


def lay_out(columns: Columns) -> Columns:
    """The table with its vendor known, and with one option in each row."""
    table = _named_from_above(columns.table)
    vendor = recognise(table.cells.columns)
    named = dict(columns.named)
    prices = {plain(named[key]) for key in _PRICES if key in named}
    prices = prices.union(*(_KEYS[key] for key in _PRICES))
    for find in (_marked, _repeated):
        pairs = find(table)
        priced = [name for name, (call, _) in pairs.items() if {plain(name), plain(call)} & prices]
        if priced and not _names_one_side(table, pairs):
            _refuse_blocks(table, pairs)
            table = _with_adjustments(_with_sections(table))
            if find is _repeated and _puts_come_first(table, pairs, priced):
                pairs = {name: (right, left) for name, (left, right) in pairs.items()}
            renamed = {header: name for name, pair in pairs.items() for header in pair}
            named = {key: renamed.get(header, header) for key, header in named.items()}
            table = _unfold(table, pairs)
            break
    return Columns(table, columns.name, named, vendor)


def _named_from_above(table: Table) -> Table:
    """A strike column's header may sit higher up, between the banners for calls and puts."""
    names = {
        f"column {number}": cell.strip()
        for row in next(iter(table.above.values()), [])
        for number, cell in enumerate(row, 1)
        if plain(cell) in _KEYS["strike"] and f"column {number}" in table.cells
    }
    return replace(table, cells=table.cells.rename(columns=names)) if names else table


def _marked(table: Table) -> Pairs:
    """Headers like C_BID and P_BID, or "Bid (call)" and "Bid (put)"."""
    for pattern in _MARKED:
        sides: dict[str, dict[bool, str]] = defaultdict(dict)
        for header in table.cells:
            if match := pattern.fullmatch(header.strip("[] ")):
                sides[match["rest"]].setdefault(_is_call(match["side"]), header)
        pairs = {name: (two[True], two[False]) for name, two in sides.items() if len(two) == 2}
        if pairs:
            return pairs
    return {}


def _is_call(word: str) -> bool:
    return word.lower().startswith(CALLS)


def _repeated(table: Table) -> Pairs:
    """Headers that come twice. pandas renames the second Bid to Bid.1."""
    places = defaultdict(list)
    for header in table.cells:
        name = re.sub(r"(?: \(\d+\)|\.\d+)$", "", header)
        places["calls" if plain(name) in ("calls", "puts") else name.casefold()].append(header)
    pairs = {found[0]: (found[0], found[1]) for found in places.values() if len(found) > 1}
    are_copies = all(table.cells[one].equals(table.cells[other]) for one, other in pairs.values())
    return {} if are_copies else pairs


def _names_one_side(table: Table, pairs: Pairs) -> bool:
    """Whether each row is one option after all, and the pairs are something else."""
    paired = {header for pair in pairs.values() for header in pair}
    for header, cells in table.cells.head(50).items():
        if header in paired:
            continue
        if (
            plain(header) in _KEYS["type"]
            and cells.str.strip().str.lower().isin(CALLS + PUTS).any()
        ):
            return True
        if plain(header) in _KEYS["contract"] and any(_side_of(code) is not None for code in cells):
            return True
    return False


def _side_of(code: str) -> bool | None:
    return contract.is_call if (contract := parse_code(code)) else None


def _refuse_blocks(table: Table, pairs: Pairs) -> None:
    keys = {key for key, names in _KEYS.items() for name in pairs if plain(name) in names}
    if "date" in keys and "contract" not in keys and not _strike_header(table):
        raise DataError(
            f"{table.name}: the sheet has a block of columns for each contract, which is not read. "
            "Save it with one row for each option and day: the date, the contract code (or expiry, "
            "strike and type) and the price."
        )


def _with_sections(table: Table) -> Table:
    """Turn the lines that give the expiry of the rows below them into a column."""
    cells = table.cells
    if any(plain(header) in _KEYS["expiry"] for header in cells):
        return table
    filled = cells.apply(lambda column: column.str.strip() != "")
    lines = cells[filled.sum(axis=1) == 1].agg("".join, axis=1)
    stated = lines.str.extract(SECTION, expand=False).dropna() if len(lines) else pd.Series()
    file = cells.index // FILE_STRIDE
    titles = {
        number: match[1]
        for number, rows in table.above.items()
        for row in rows
        if (match := re.fullmatch(SECTION, " ".join(row)))
    }
    if stated.empty and not titles:
        return table
    expiry = stated.reindex(cells.index).groupby(file).ffill().astype("str")
    expiry = expiry.fillna(pd.Series(file.map(titles), cells.index, dtype="str")).fillna("")
    return replace(table, cells=cells.assign(expiry=expiry).drop(index=stated.index))


def _puts_come_first(table: Table, pairs: Pairs, priced: list[str]) -> bool:
    """Ask the codes. Or else the words over the columns, and whose price rises with the strike."""
    for name, (left, _) in pairs.items():
        if plain(name) in _KEYS["contract"] | {"calls", "puts"}:
            for code in table.cells[left].head(50):
                if (is_call := _side_of(code)) is not None:
                    return not is_call
    banners = [cell for row in next(iter(table.above.values()), []) for cell in row]
    words = [w for w in map(plain, [*pairs, *banners]) if len(w) > 1 and w in CALLS + PUTS]
    answers = {word in PUTS for word in words[:1]}
    if strike := _strike_header(table):
        one, other, strikes = (parse_numbers(table, h) for h in (*pairs[priced[-1]], strike))
        is_quoted = (one > 0) & (other > 0)
        slope = np.diff((one - other)[is_quoted]) * np.diff(strikes[is_quoted])
        rising, falling = (slope > 0).sum(), (slope < 0).sum()
        if max(rising, falling) > 2 * min(rising, falling):
            answers.add(bool(rising > falling))
    if len(answers) == 1:
        return answers.pop()
    doubt = "the prices and the words above disagree on" if answers else "nothing tells"
    raise DataError(
        f"{table.name}: {priced[0]!r} comes twice, and {doubt} which is the call's. Put `call` and "
        "`put` before those headers, or remove the column that is not wanted."
    )


def _strike_header(table: Table) -> str | None:
    return next((header for header in table.cells if plain(header) in _KEYS["strike"]), None)


def _with_adjustments(table: Table) -> Table:
    """Chinese screens put a letter after the strike of a contract that a dividend has changed."""
    if header := _strike_header(table):
        strikes = table.cells[header].str.strip()
        if (is_marked := strikes.str.fullmatch(r"\d+\.\d+[A-L]")).any():
            added = {header: strikes.mask(is_marked, strikes.str[:-1])}
            return replace(
                table, cells=table.cells.assign(**added, is_adjust=is_marked.astype(str))
            )
    return table


def _unfold(table: Table, pairs: Pairs) -> Table:
    paired = {header for pair in pairs.values() for header in pair}
    taken = set(map(plain, pairs))
    shared = table.cells[[h for h in table.cells if h not in paired and plain(h) not in taken]]
    has_type = bool(taken & _KEYS["type"])
    halves = []
    for side, word in enumerate(("call", "put")):
        own = table.cells[[pair[side] for pair in pairs.values()]].set_axis(list(pairs), axis=1)
        half = pd.concat([shared, own], axis=1)
        half = half if has_type else half.assign(option_type=word)
        # A strike may be listed on one side only.
        is_listed = own.apply(lambda column: column.str.strip() != "").any(axis=1)
        halves.append(half.set_axis(half.index + side * PART_STRIDE)[is_listed.to_numpy()])
    return replace(table, cells=pd.concat(halves))
