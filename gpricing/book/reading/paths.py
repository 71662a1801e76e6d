"""A book's path-dependent lines: term sheets, barriers, and what has been hit already.

Each function fills in ``exotic``, which has a contract or ``None`` for each line.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.book.european import DIGITALS, VANILLAS
from gpricing.book.exotics import BARRIER_TYPES, Barrier, Watch
from gpricing.book.reading.columns import TRUTHS, Columns, meaning
from gpricing.book.reading.term_sheet import read_term_sheet
from gpricing.book.snowball import Snowball
from gpricing.errors import DataError
from gpricing.surface.surface import Surface

_BARRIERS = meaning(
    up_out="up_and_out uo 向上敲出",
    up_in="up_and_in ui 向上敲入",
    down_out="down_and_out do 向下敲出",
    down_in="down_and_in di 向下敲入",
)
_MONITORING = meaning(continuous="continuously 连续", close="closes closing daily eod 收盘 每日")


def is_far(level: Array, surface: Surface, times: float) -> np.ndarray:
    """A level this far from the spot is in other units."""
    return (level > times * surface.spot) | (level < surface.spot / times)


def read_sheets(
    columns: Columns,
    lines: pd.DataFrame,
    exotic: np.ndarray,
    folder: Path | None,
    surface: Surface,
    notes: list[str],
) -> np.ndarray:
    """Say which lines name a term sheet. These get its expiry."""
    names = columns.text("terms")
    is_sheet = np.array([name.lower().endswith((".yaml", ".yml")) for name in names])
    is_unread = (lines["problem"] != "").to_numpy()
    columns.refuse(~is_sheet & (names != "") & is_unread, "is no file ending in .yaml", "terms")
    is_both = is_sheet & ~is_unread
    columns.refuse(is_both, "is a term sheet, but the line holds another contract too", "terms")
    is_told = (columns.text("knocked_in") != "") | (
        columns.words("knocked_out", TRUTHS, False) == "yes"
    )
    for name in dict.fromkeys(names[is_sheet]):
        rows, path = names == name, (folder or Path()) / name.replace("\\", "/")
        if folder and not path.resolve().is_relative_to(folder.resolve()):
            columns.refuse(rows, "is outside the book's folder. Put it beside the book.", "terms")
            continue
        try:
            snowball, assumed = read_term_sheet(path, surface)
        except DataError as error:
            columns.refuse(rows, str(error))
        else:
            exotic[rows], lines.loc[rows, "expiry"] = snowball, snowball.expiry
            notes += [] if is_told[rows].all() else assumed
    return is_sheet


def read_barriers(
    columns: Columns, lines: pd.DataFrame, exotic: np.ndarray, surface: Surface
) -> None:
    level, rebate = columns.numbers("barrier"), np.nan_to_num(columns.numbers("rebate"))
    kind = columns.words("barrier_type", _BARRIERS)
    has_level, has_kind = np.nan_to_num(level) != 0, kind != ""
    monitoring = columns.words("monitoring", _MONITORING, needed=has_kind)
    cause = f"needs a barrier_type: {', '.join(BARRIER_TYPES)}"
    columns.refuse(has_level & ~has_kind, cause, "barrier")
    columns.refuse(has_kind & ~has_level, "needs a barrier", "barrier_type")
    is_other = ~lines["type"].isin([*VANILLAS, *DIGITALS]).to_numpy()
    columns.refuse(has_level & is_other, "is on a line that is no call, put or digital", "barrier")
    cause = f"is not a price in the units of the spot, {surface.spot:g}"
    is_share = np.array(["%" in cell for cell in columns.text("barrier")])
    columns.refuse(has_level & (is_share | is_far(level, surface, 20)), cause, "barrier")
    columns.refuse(has_level & (rebate < 0), "is negative", "rebate")
    for row in np.flatnonzero(has_level & (columns.problem == "")):
        line, (way, effect) = lines.iloc[row], kind[row].split("_")
        watch = Watch(float(level[row]), way == "up", bool(monitoring[row] != "close"))
        terms = line["type"], float(line["strike"]), line["expiry"]
        exotic[row] = Barrier(*terms, watch, effect == "in", float(rebate[row]))


def read_hits(columns: Columns, exotic: np.ndarray) -> np.ndarray:
    """Apply what earlier days did to each barrier, and say which lines they knocked out."""
    is_snowball = np.array([isinstance(one, Snowball) for one in exotic])
    starts, ends = (
        np.array([isinstance(one, Barrier) and one.is_in == is_in for one in exotic])
        for is_in in (True, False)
    )
    has_barrier = is_snowball | starts | ends
    knocked_in, knocked_out, hit = (
        columns.words(key, TRUTHS, has_barrier)
        for key in ("knocked_in", "knocked_out", "barrier_hit")
    )
    cause = "does not say which level was hit. Use knocked_in or knocked_out."
    columns.refuse(is_snowball & (hit == "yes"), cause, "barrier_hit")
    columns.refuse(ends & (knocked_in == "yes"), "is on a knock-out", "knocked_in")
    columns.refuse(starts & (knocked_out == "yes"), "is on a knock-in", "knocked_out")
    has_fallen = np.array([isinstance(one, Snowball) and one.knocked_in for one in exotic])
    columns.refuse(has_fallen & (knocked_in == "no"), "contradicts the term sheet", "knocked_in")
    for row in np.flatnonzero(is_snowball & (knocked_in == "yes")):
        exotic[row] = replace(exotic[row], knocked_in=True)
    is_over = has_barrier & (knocked_out == "yes") | ends & (hit == "yes")
    exotic[is_over | starts & ((knocked_in == "yes") | (hit == "yes"))] = None
    return is_over
