"""Files of titles: as crawlers save them, and as ``gpricing sentiment label`` writes them."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.errors import DataError
from gpricing.files.dates import parse_times
from gpricing.files.layout import MISSING, plain
from gpricing.files.numbers import parse_numbers
from gpricing.files.reading import Table, read_table
from gpricing.storage import write_text
from gpricing.titles.text import LABELS, clean_title, parse_label

# The earliest spelling that a file has wins.
_SPELLINGS = {
    "title": "title 标题 post_title 帖子标题 headline subject text 文本 内容 content sentence",
    "time": "post_publish_time publish_time post_time published published_at created_at "
    "created_utc 发帖时间 发布时间 发表时间 datetime timestamp time 时间",
    "date": "date 日期 post_date publish_date 发帖日期 发布日期 发表日期",
    "views": "views 阅读量 阅读 阅读数 浏览量 点击量 点击 reads read_count view_count page_views "
    "clicks post_click_count",
    "comments": "comments 评论 评论数 评论量 回复 回复数 replies comment_count reply_count "
    "num_comments post_comment_count",
    "post": "post_id 帖子id url link 链接 帖子链接 post_url permalink",
    "author": "author 作者 user username user_nickname 发帖人",
    "label": "label 标签 sentiment 情绪",
    "noise": "noise",
}
HEADERS = {field: spellings.split() for field, spellings in _SPELLINGS.items()}
_FLAGS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
_CLOCK = r"(?i)\d\d?:\d\d(?::\d\d)?(?:\s*[AP]M)?"
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_HARMLESS = re.compile(r"-+|[-+]?[\d.,]+")
_FIGURES = re.compile(r"[\d\s.,:/%-]*\d[\d\s.,:/%-]*|\d+[eE]\d+")


@dataclass(frozen=True)
class Titles:
    """A table with a column of titles. Each other column is parsed when it is asked for."""

    table: Table

    def find(self, field: str) -> str | None:
        return self.table.find(*HEADERS[field])

    def header(self, field: str) -> str:
        if (header := self.find(field)) is None:
            found = ", ".join(repr(name[:30]) for name in self.table.cells.columns)
            raise DataError(
                f"{self.table.name}: no {field} column among {found}. "
                f"Name it {' or '.join(HEADERS[field][:2])}."
            )
        return header

    def texts(self) -> list[str]:
        """The cleaned titles. A missing one is empty."""
        cells = self.table.cells[self.header("title")]
        return ["" if cell.strip().lower() in MISSING else clean_title(cell) for cell in cells]

    def times(self, timezone: str) -> pd.DatetimeIndex:
        """When each title was posted, in local time. Midnight stands for a date with no time."""
        table, time = self.table, self.find("time")
        if time is not None and self.find("date") is not None:
            codes, clocks = table.distinct(time)
            if (clocks.str.fullmatch(_CLOCK) | (clocks == "")).all():
                day_codes, days = table.distinct(self.header("date"))
                stamps = days.to_numpy()[day_codes] + " " + clocks.to_numpy()[codes]
                table = replace(table, cells=table.cells.assign(**{time: stamps}))
        header = time or self.header("date")
        times = parse_times(table, header, timezone)
        if times.hasnans:
            raise table.cell_error(header, times.isna(), "is no date, and each title needs one")
        return times

    def counts(self, field: str) -> NDArray[np.float64]:
        """Views or comments, with NaN where the file has none."""
        if (header := self.find(field)) is None:
            return np.full(len(self.table.cells), np.nan)
        # Sites show 10万+ for any count above that, and Chinese crawlers write 万 as w.
        cells = self.table.cells[header].str.replace(r"\+\s*$", "", regex=True)
        for short, unit in {"[wW]": "万", "k": "K"}.items():
            cells = cells.str.replace(rf"(\d)\s*{short}\s*$", rf"\1{unit}", regex=True)
        table = replace(self.table, cells=self.table.cells.assign(**{header: cells}))
        counts = parse_numbers(table, header, whole=True)
        wrong = (counts < 0) | (np.abs(counts - counts.round()) > 1e-6)
        if wrong.any():
            raise self.table.cell_error(header, wrong, "is not a count")
        return counts.round()

    def labels(self, others: tuple[str, ...]) -> NDArray[np.str_]:
        """Each row's label: one of ``LABELS``, or of ``others``."""
        header = self.header("label")
        codes, values = self.table.distinct(header)
        labels = np.array([parse_label(value) or value.lower() for value in values])[codes]
        wrong = ~np.isin(labels, LABELS + others)
        if wrong.any():
            known = ", ".join(label for label in LABELS + others if label)
            raise self.table.cell_error(header, wrong, f"is not one of {known}")
        return labels

    def noise(self) -> NDArray[np.bool_]:
        if (header := self.find("noise")) is None:
            return np.zeros(len(self.table.cells), dtype=bool)
        codes, values = self.table.distinct(header)
        flags = values.str.lower().map(_FLAGS)
        if flags.isna().any():
            wrong = flags.isna().to_numpy()[codes]
            raise self.table.cell_error(header, wrong, "is neither true nor false")
        return flags.to_numpy(dtype=bool)[codes]


def read_titles(path: Path) -> Titles:
    titles = Titles(read_table(path, [name for names in HEADERS.values() for name in names]))
    if not (titles.table.distinct(titles.header("title"))[1] != "").any():
        raise DataError(f"{path}: holds no titles")
    return titles


def write_labelled(path: Path, titles: Titles, added: pd.DataFrame) -> None:
    """The input's rows and then the ``added`` columns, as a CSV that Excel opens safely.

    An input column that has the name of an added one gains the prefix ``input_``.
    """
    cells = titles.table.cells.map(_without_formula)
    title = titles.header("title")
    # Excel would turn the title 000300 into 300, and 3-15 into a date.
    cells[title] = [f"'{cell}" if _FIGURES.fullmatch(cell) else cell for cell in cells[title]]
    ours = {plain(name) for name in added}
    taken = ours | {plain(name) for name in cells}
    names = []
    for name in cells:
        if plain(name) in ours:
            while plain(name) in taken:
                name = f"input_{name}"
        names.append(_without_formula(name))
    cells = cells.set_axis(names, axis=1).reset_index(drop=True)
    # Without the byte-order mark, Excel reads UTF-8 in the local code page.
    text = pd.concat([cells, added], axis=1).to_csv(index=False, lineterminator="\r\n")
    write_text(path, "\ufeff" + text)


def _without_formula(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell) else cell
