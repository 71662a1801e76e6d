"""Where the table is in a sheet: its header, and the rows that are not data."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

HEAD_ROWS = 60
MISSING = frozenset(
    {"", "-", "--", "---", "—", "——", "–", "null", "none", "nan", "nat", "na", "n/a", "n.a."}
    | {"<na>", "\\n", "nil", "#n/a", "#n/a n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?"}
)
DATE_LIKE = re.compile(
    r"\s*(\d{1,4}[-/.年]\d{1,2}[-/.月]\d{1,4}日?|(19|20)\d\d[01]\d[0-3]\d"
    r"|\d{1,2}[- ]?[a-z]{3,9}[- ]?\d{2,4}|[a-z]{3,9} \d{1,2},? \d{4})([ T]+\d\d?:.*)?\s*",
    re.I,
)
_TOTAL = r"(?:(?:sub|grand)[ -]?)?totals?|sum|summe|gesamt|[合小总總][计計]|汇总"
_FOOTER = r"(?:数据来源|资料来源|来源|注|备注|说明|(?:data )?source|notes?)\s*[:：].*|```.*|# .*"
# A cheap test on one column, which picks the rows worth a closer look.
SUSPECT = rf"(?i)\s*(?:|-+|(?:{_TOTAL})\s*[:：]?|{_FOOTER})\s*"
# A line that gives the expiry of the rows below it.
SECTION = r"(?i).*(?:到期|expir).*?((?:19|20)\d\d[-/.年]?\d\d?[-/.月]?\d\d?).*"


@dataclass(frozen=True)
class Grid:
    """The text of one sheet or file, below its header.

    ``rows`` are its row numbers, and ``above`` holds the cells of the rows over the header.
    """

    name: str
    headers: tuple[str, ...]
    columns: Sequence[pa.Array | pa.ChunkedArray]
    rows: NDArray[np.int64]
    separator: str = ""
    code_page: str | None = None
    above: Sequence[Sequence[str]] = ()
    notes: tuple[str, ...] = ()
    damaged: Mapping[int, str] = field(default_factory=dict)


@lru_cache(maxsize=4096)
def plain(header: str) -> str:
    """A header without its case, spacing, punctuation and bracketed unit.

    >>> plain(" Trade_Date"), plain("收盘价（元）"), plain("[QUOTE_DATE]")
    ('tradedate', '收盘价', 'quotedate')
    """
    text = unicodedata.normalize("NFKC", header).strip().casefold()
    return re.sub(r"[\W_]", "", re.sub(r"(?<=.)[(\[][^()\[\]]*[)\]]$", "", text))


def find_header(head: Sequence[Sequence[str]], known: frozenset[str]) -> tuple[int, int]:
    """The position of the header among the first rows, and how many names of it are known."""
    hits = [len(known.intersection(plain(c) for c in row if not c[:1].isdigit())) for row in head]
    if max(hits) > 1:
        return hits.index(max(hits)), max(hits)
    filled = [sum(bool(cell.strip()) for cell in row) for row in head]
    usual = sorted(count for count in filled if count) or [0]
    wide = [i for i, count in enumerate(filled) if count > 0.6 * usual[len(usual) // 2]] or [0]
    position = next((i for i in wide if hits[i]), wide[0])
    return position, hits[position]


def split_head(
    head: Sequence[Sequence[str]], known: frozenset[str], strict: bool = True
) -> tuple[list[str], int]:
    """The column names, and the position of the first row of data."""
    position, hits = find_header(head, known)
    names, start = list(head[position]), position + 1
    if not hits and any(DATE_LIKE.fullmatch(cell) for cell in names):
        return [""] * len(names), position
    if not strict:
        return names, start
    # pandas saves a header of several levels with the name of the index in a row of its own.
    for below, row in enumerate(head[start : start + 3], start):
        filled = [i for i, cell in enumerate(row[: len(names)]) if cell.strip()]
        if len(names) > 1 and len(filled) == 1 and plain(row[filled[0]]) in known:
            names[filled[0]] = row[filled[0]]
            return names, below + 1
        if any(_is_figure(cell) or DATE_LIKE.fullmatch(cell) for cell in row):
            break
    while start < min(position + 4, len(head)) and _is_caption(head[start], head[start + 1 :]):
        start += 1
    return names, start


def rows_above(head: Sequence[Sequence[str]], known: frozenset[str]) -> list[Sequence[str]]:
    """The titles and banners over the header."""
    return [row for row in head[: find_header(head, known)[0]] if "".join(row).strip()]


def unique_names(names: Sequence[str]) -> tuple[str, ...]:
    """Number the blank headers and the repeats."""
    result: list[str] = []
    for number, name in enumerate(names, 1):
        name = name.strip().strip("\ufeff") or f"column {number}"
        result.append(f"{name} ({number})" if name in result else name)
    return tuple(result)


def is_not_data(row: Sequence[str], headers: Sequence[str]) -> bool:
    """Whether a row is empty, a total, a footnote or the header again."""
    cells = [text for cell in row if (text := cell.strip(" \t\r\n\xa0\u3000\ufeff\x00\x1a"))]
    if not cells or len(headers) == 1:
        return not cells
    if len(cells) > 1 and (set(cells) <= set(headers) or all(set(c) == {"-"} for c in cells)):
        return True
    if len(cells) == 1 and re.fullmatch(_FOOTER, cells[0], re.I | re.S):
        return True
    others = [cell for cell in cells if not re.fullmatch(rf"(?:{_TOTAL})\s*[:：]?", cell, re.I)]
    return len(others) < len(cells) and all(
        cell.lower() in MISSING or (_is_figure(cell) and not DATE_LIKE.fullmatch(cell))
        for cell in others
    )


def _is_caption(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Units or a second header: words where the rows below hold figures, and no figure itself."""
    if any(_is_figure(cell) or DATE_LIKE.fullmatch(cell) for cell in row):
        return False
    labels = {cell.strip().lower() for cell in row[1:]} - MISSING
    if len(row) > 2 and len(labels) == 1 and row[0].strip().lower() in ("", "ticker"):
        return row[1] == row[2]  # One ticker over every column, which may hold digits.
    over_figures = []
    for column, cell in enumerate(row):
        values = [r[column] for r in below[2:12] or below if len(r) > column and r[column].strip()]
        if values and all(_is_figure(value) or DATE_LIKE.fullmatch(value) for value in values):
            over_figures.append(cell.strip().lower())
    # A digit there makes it a damaged row, which must be reported and not skipped.
    return not MISSING.issuperset(over_figures) and not re.search(r"\d", "".join(over_figures))


def _is_figure(cell: str) -> bool:
    return re.fullmatch(r"\s*[-+]?\d[\d\s.,']*([eE][-+]?\d+)?\s*", cell) is not None
