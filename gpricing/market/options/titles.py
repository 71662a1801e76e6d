"""The spot and the time in the lines over Cboe's chain, which follow the browser's language."""

import re
from collections.abc import Sequence

import pandas as pd

_MONTHS = (
    *("jan|ene|gen|jän", "fe[bv]|fév", "mar|mär|maa", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|aoû", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]"),
)
_NAME = rf"(?P<m>{'|'.join(_MONTHS)})[^\W\d]*\.?"
_DAYS = (
    r"(?P<y>\d{4})[-/年년] ?(?P<m>\d\d?)[-/月월] ?(?P<d>\d\d?)",
    rf"\b{_NAME} (?P<d>\d\d?),? (?P<y>\d{{4}})",
    rf"\b(?P<d>\d\d?)\.? (?:de )?{_NAME} (?:de )?(?P<y>\d{{4}})",
)
# Hours ahead of UTC. IST is India's, and CST is Chicago's.
_ZONES = {
    name: hours
    for names, hours in {
        **{"PST": -8, "PDT MST": -7, "MDT CST": -6, "CDT EST": -5, "EDT": -4, "BRT": -3},
        **{"GMT UTC WET": 0, "BST CET MEZ WEST": 1, "CEST MESZ EET SAST": 2, "EEST MSK": 3},
        **{"GST": 4, "IST": 5.5, "SGT HKT MYT AWST": 8, "JST KST": 9, "AEST": 10, "AEDT": 11},
        **{"NZST": 12, "NZDT": 13},
    }.items()
    for name in names.split()
}

Rows = Sequence[Sequence[str]]


def title_spot(rows: Rows) -> str:
    if match := re.search(r"Last: *(\d[\d.,]*\d)", " ".join(map(_line, rows))):
        return match[1]
    # Older downloads give it bare, after the name.
    bare = (row[1].strip() for row in rows if len(row) > 1 and "(" in row[0])
    return next((text for text in bare if re.fullmatch(r"\d[\d.,]*", text)), "")


def title_time(rows: Rows, timezone: str) -> pd.Timestamp:
    """The time in ``timezone``. NaT if there is none, or if its own zone is unknown.

    >>> str(title_time([["Date: 2023年5月9日 GMT+8 06:30"]], "America/New_York"))
    '2023-05-08 18:30:00'
    """
    # Users add lines with days of their own.
    text = next((line for line in map(_line, rows) if re.match(r" ?Date:|.* @ \d", line)), "")
    if not (day := next(filter(None, (re.search(form, text, re.I) for form in _DAYS)), None)):
        return pd.NaT
    named = (n for n, names in enumerate(_MONTHS, 1) if re.fullmatch(names, day["m"].lower()))
    spelled = f"{day['y']}-{next(named, day['m'])}-{day['d']}"
    time = pd.to_datetime(spelled, format="%Y-%m-%d", errors="coerce")
    rest = re.split(r"Bid|Ask|Last", text[day.end() :])[0]
    if pd.isna(time) or not (clock := re.search(r"(?<![-+−\d])(\d\d?):(\d\d)", rest)):
        return time
    hour = int(clock[1])
    if half := re.search(r"(?i)(?<![a-z])(?:(p)|a)\.? ?m\b|(下午|晚上|오후)|上午|凌晨|오전", rest):
        hour = hour % 12 + 12 * any(half.groups())
    time += pd.Timedelta(hours=hour, minutes=int(clock[2]))
    zone = re.search(r"(?:GMT|UTC)([-+−]\d\d?):?(\d\d)?|\b(?![AP]M|ET\b)[A-Z]{2,5}\b", rest)
    if not zone:
        return time
    if zone[1]:
        hours = int(zone[1].replace("−", "-"))
        ahead = hours + int(zone[2] or 0) / (60 if hours >= 0 else -60)
    elif zone[0] in _ZONES:
        ahead = _ZONES[zone[0]]
    else:
        return pd.NaT
    utc = (time - pd.Timedelta(hours=ahead)).tz_localize("UTC")
    return utc.tz_convert(timezone).tz_localize(None)


def _line(row: Sequence[str]) -> str:
    return re.sub(r"\s+", " ", " ".join(row))
