"""Which column a user may mean, where no header is known. Its values must fit."""

import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import SequenceMatcher

import pandas as pd

from gpricing.errors import DataError
from gpricing.files.layout import DATE_LIKE, plain
from gpricing.files.numbers import parse_numbers
from gpricing.files.reading import Table
from gpricing.market.contracts import CALLS, PUTS, parse_code
from gpricing.market.headers import HEADERS
from gpricing.market.settings import advice

_SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d%?")
# From 2011 to 2033, so that few serial numbers pass for one.
_UNIX_TIME = re.compile(r"1[3-9]\d{8}(?:\d{3}){0,3}")
_ALIKE = 0.75


def column_advice(table: Table, name: str, keys: Sequence[str], taken: Iterable[str] = ()) -> str:
    """The market.yaml lines for ``keys`` of the input ``name``, with HEADER where nothing fits."""
    known = {plain(word) for words in (*HEADERS[name].values(), taken) for word in words}
    sample = replace(table, cells=table.cells.iloc[:: 1 + len(table.cells) // _SAMPLE_ROWS])
    spare = {
        header: values
        for header in sample.cells
        if plain(header) not in known and (values := list(filter(None, sample.distinct(header)[1])))
    }
    guesses: dict[str, str] = {}
    for key in keys:
        fitting = [h for h in spare if h not in guesses.values() and _fits(key, spare[h])]
        likeness = {header: _likeness(header, HEADERS[name][key]) for header in fitting}
        best = max(fitting, key=likeness.__getitem__, default="")
        # Most columns hold numbers, so one of those needs a telling name, or no rival.
        is_telling = key in ("date", "time", "expiry", "type", "contract")
        if best and (is_telling or likeness[best] >= _ALIKE or len(spare) - len(guesses) == 1):
            guesses[key] = best
    lines = [f"    {k}: {json.dumps(guesses.get(k, 'HEADER'), ensure_ascii=False)}" for k in keys]
    subject = "it is there under another name" if len(keys) == 1 else "they go by other names"
    return f"If {subject}, {advice('columns:', f'  {name}:', *lines)}"


def spot_advice(table: Table, rows: pd.DataFrame) -> str:
    """The lines that name a column with one value a day among the strikes, if there is one."""
    rows = rows.loc[rows.index.intersection(table.cells.index)]
    for header in table.cells if rows["strike"].nunique() > 1 else ():
        with suppress(DataError):
            values = pd.Series(parse_numbers(table, header), table.cells.index)[rows.index]
            days = values.groupby(rows["date"]).agg(["min", "max"])
            is_among = rows["strike"].min() <= values.median() <= rows["strike"].max()
            if is_among and (days["max"] < 1.01 * days["min"]).all():
                line = f"    spot: {json.dumps(header, ensure_ascii=False)}"
                return f"If {header!r} is the spot, {advice('columns:', '  options:', line)}"
    return ""


def _fits(key: str, values: Sequence[str]) -> bool:
    if key in ("date", "time", "expiry"):
        return all(DATE_LIKE.fullmatch(value) or _UNIX_TIME.fullmatch(value) for value in values)
    if key == "type":
        return all(value.lower() in (*CALLS, *PUTS) for value in values)
    if key == "contract":
        return any((code := parse_code(value)) and code.is_option for value in values)
    if not all(_NUMBER.fullmatch(value) and not DATE_LIKE.fullmatch(value) for value in values):
        return False
    return key == "rate" or not any(value.startswith("-") for value in values)


def _likeness(header: str, spellings: Sequence[str]) -> float:
    name = plain(header)
    if len(first := plain(spellings[0])) > 3 and first in name:
        return 1.0
    return max(SequenceMatcher(None, name, plain(word)).ratio() for word in spellings)
