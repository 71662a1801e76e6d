"""Which column a user may mean, where no header is known. Its values must fit."""

import json
import re
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher

from gpricing.files.layout import DATE_LIKE, MISSING, plain
from gpricing.files.reading import Table
from gpricing.market.contracts import CALLS, PUTS, parse_code
from gpricing.market.headers import HEADERS
from gpricing.market.settings import advice

_SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d%?")
_ALIKE = 0.75


def column_advice(table: Table, name: str, keys: Sequence[str], taken: Iterable[str] = ()) -> str:
    """The market.yaml lines for ``keys`` of the input ``name``, with HEADER where nothing fits."""
    known = {plain(word) for words in (*HEADERS[name].values(), taken) for word in words}
    sample = table.cells.iloc[:: 1 + len(table.cells) // _SAMPLE_ROWS]
    spare = {
        header: values
        for header, cells in sample.items()
        if plain(header) not in known
        and (values := [text for text in cells.str.strip() if text.lower() not in MISSING])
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


def _fits(key: str, values: Sequence[str]) -> bool:
    if key in ("date", "time", "expiry"):
        return all(DATE_LIKE.fullmatch(value) for value in values)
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
