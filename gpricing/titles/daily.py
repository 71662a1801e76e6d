"""From labelled titles to the ``sentiment`` file of a data folder."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.market.calendar import TradingCalendar
from gpricing.titles.files import Titles
from gpricing.titles.text import LABELS


def daily_counts(titles: Titles, calendar: TradingCalendar) -> tuple[pd.DataFrame, list[str]]:
    """``date, bullish, bearish, neutral, posts, views, comments``, and notes for the user.

    The folder reader lags a bare date by a day, and counts a row stamped at the close on that
    day. So titles with dates alone keep their calendar day, and titles with times are summed at
    the first close that follows them: either way, a post is moved once.
    """
    labels, times = titles.labels(others=("",)), titles.times(calendar.timezone)
    posts = pd.DataFrame({label: labels == label for label in LABELS}).assign(
        posts=1, views=titles.counts("views"), comments=titles.counts("comments")
    )
    repeated = _repeated(titles, times, posts)
    noise = titles.noise() & ~repeated
    kept = ~repeated & ~noise
    notes = [
        *titles.table.notes,
        f"{kept.sum():,} titles counted; {noise.sum():,} left out as noise and "
        f"{repeated.sum():,} as duplicates.",
    ]
    if unlabelled := (kept & (labels == "")).sum():
        notes.append(f"{unlabelled:,} titles have no label. They count as posts, with no opinion.")
    for field in ("views", "comments"):
        if unknown := posts[field][kept].isna().sum():
            notes.append(f"{unknown:,} titles have no count of {field}, and add none.")

    if (times == times.normalize()).all():
        days, span = times, pd.date_range(times.min(), times.max())
        dates = span.strftime("%Y-%m-%d")
        notes.append("Titles have no time of day, so a run uses them on the next trading day.")
    else:
        days = calendar.known_on(times)
        span = calendar.sessions(days.min(), days.max())
        dates = calendar.closes(span).strftime("%Y-%m-%d %H:%M")
        notes.append(f"Each row holds the posts since the previous {calendar.code} close.")
        if assumption := calendar.assumption(days.max()):
            notes.append(assumption)
    daily = posts[kept].groupby(days[kept]).sum().reindex(span, fill_value=0).astype(np.int64)
    return daily.set_axis(dates).rename_axis("date").reset_index(), notes


def _repeated(titles: Titles, times: pd.DatetimeIndex, posts: pd.DataFrame) -> NDArray[np.bool_]:
    """Further copies of a post that was crawled twice. The copy with most views is kept."""
    keys = pd.DataFrame({"time": times})
    for field in ("title", "post", "author"):
        if (header := titles.find(field)) is not None:
            keys[field] = titles.table.cells[header].str.strip().to_numpy()
    # People do post the same few words on one day. Given no more, only the counts tell them apart.
    vague = np.asarray(times == times.normalize())
    if "post" in keys:
        vague &= (keys["post"] == "").to_numpy()
    for field in ("views", "comments"):
        keys[field] = posts[field].where(vague)
    order = posts["views"].sort_values(ascending=False, kind="stable").index
    return keys.loc[order].duplicated().sort_index().to_numpy()
