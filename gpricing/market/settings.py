"""``market.yaml``: what a data folder's files cannot say for themselves."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import yaml

from gpricing.errors import DataError
from gpricing.files import sources
from gpricing.files.dates import DATE_ORDERS
from gpricing.files.encoding import decode
from gpricing.market.headers import HEADERS

PRICES = ("settlement", "close", "mid")
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_MAX_BYTES = 100_000


@dataclass(frozen=True)
class Settings:
    calendar: str | None = None
    product: str | None = None
    price: str | None = None
    date_order: str | None = None
    simulated: bool = False
    columns: dict[str, dict[str, str]] = field(default_factory=dict)


def read_settings(path: Path) -> Settings:
    content = sources.read_bytes(path)
    if len(content) > _MAX_BYTES:
        raise sources.over_limit(str(path), _MAX_BYTES, "bytes of settings")
    # Pasted and hand-typed lines bring no-break spaces and tabs, which YAML forbids as layout.
    lines = decode(str(path), content)[0].replace("\xa0", " ").expandtabs(8)
    try:
        # This loader builds only text, lists and mappings, so 000300 keeps its zeros.
        document = yaml.load(lines, Loader=yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise DataError(f"{path}: not valid YAML: {error}") from error
    given = _mapping(path, "the file", document, [item.name for item in fields(Settings)])
    columns = {}
    for name, keys in _mapping(path, "columns", given.pop("columns", None), HEADERS).items():
        headers = _mapping(path, f"columns.{name}", keys, HEADERS[name])
        columns[name] = {k: _text(path, f"columns.{name}.{k}", v) for k, v in headers.items()}
    text = {key: _text(path, key, value) for key, value in given.items()}
    return Settings(
        calendar=text.get("calendar", "").upper() or None,
        product=text.get("product", "").upper() or None,
        price=_choice(path, "price", text, PRICES),
        date_order=_choice(path, "date_order", text, DATE_ORDERS),
        simulated=_TRUTH[_choice(path, "simulated", text, _TRUTH) or "false"],
        columns=columns,
    )


def advice(*lines: str) -> str:
    """The close of a message that market.yaml can settle."""
    return "put in the data folder's market.yaml:" + "".join(f"\n  {line}" for line in lines)


def _mapping(path: Path, place: str, value: Any, keys: Collection[str]) -> dict[str, Any]:
    if not value:
        return {}
    if not isinstance(value, dict):
        raise DataError(f"{path}: {place} must hold `key: value` lines, of {', '.join(keys)}")
    for key in value:
        if key not in keys:
            raise DataError(f"{path}: {place} has no key {key!r}. It takes {', '.join(keys)}.")
    return {key: item for key, item in value.items() if item not in ("", "null", "~")}


def _text(path: Path, place: str, value: Any) -> str:
    if not isinstance(value, str):
        raise DataError(f"{path}: {place} must be one word or a quoted text")
    return value.strip()


def _choice(path: Path, key: str, text: dict[str, str], choices: Collection[str]) -> str | None:
    if key in text and text[key].lower() not in choices:
        raise DataError(f"{path}: {key} is {text[key]!r}, but must be one of {', '.join(choices)}")
    return text[key].lower() if key in text else None
