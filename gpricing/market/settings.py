"""``market.yaml``: what a data folder's files cannot say for themselves."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd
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
    date: pd.Timestamp | None = None
    spot: float | None = None
    premium: str | None = None
    strike_scale: float | None = None
    rate_unit: str | None = None

    @property
    def products(self) -> list[str]:
        """``product`` may name several roots on one underlying."""
        return [name.strip() for name in (self.product or "").split(",") if name.strip()]


KEYS = tuple(item.name for item in fields(Settings))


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
    return parse_settings(path, document)


def parse_settings(path: Path | str, document: Any) -> Settings:
    """Check a mapping of text. ``path`` says where it came from."""
    given = _mapping(path, "the file", document, KEYS)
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
        date=_date(path, text),
        spot=_positive(path, "spot", text),
        premium=_choice(path, "premium", text, ("coin", "currency")),
        strike_scale=_positive(path, "strike_scale", text),
        rate_unit=_choice(path, "rate_unit", text, ("percent", "decimal")),
    )


def advice(*lines: str) -> str:
    """The close of a message that market.yaml can settle."""
    return "put in the data folder's market.yaml:" + "".join(f"\n  {line}" for line in lines)


def _mapping(path: Path | str, place: str, value: Any, keys: Collection[str]) -> dict[str, Any]:
    if not value:
        return {}
    if not isinstance(value, dict):
        raise DataError(f"{path}: {place} must hold `key: value` lines, of {', '.join(keys)}")
    for key in value:
        if key not in keys:
            raise DataError(f"{path}: {place} has no key {key!r}. It takes {', '.join(keys)}.")
    return {key: item for key, item in value.items() if item not in ("", "null", "~")}


def _text(path: Path | str, place: str, value: Any) -> str:
    if not isinstance(value, str):
        raise DataError(f"{path}: {place} must be one word or a quoted text")
    return value.strip()


def _choice(
    path: Path | str, key: str, text: dict[str, str], choices: Collection[str]
) -> str | None:
    if key in text and text[key].lower() not in choices:
        raise DataError(f"{path}: {key} is {text[key]!r}, but must be one of {', '.join(choices)}")
    return text[key].lower() if key in text else None


def _date(path: Path | str, text: dict[str, str]) -> pd.Timestamp | None:
    if "date" not in text:
        return None
    match = re.match(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)\b|(\d{4})(\d\d)(\d\d)$", text["date"])
    spelled = "-".join(filter(None, match.groups())) if match else ""
    day = pd.to_datetime(spelled, format="%Y-%m-%d", errors="coerce")
    if pd.isna(day) or not 1950 <= day.year < 2150:
        raise DataError(f"{path}: date is {text['date']!r}, but must be like 2022-01-31")
    return day.as_unit("ns")


def _positive(path: Path | str, key: str, text: dict[str, str]) -> float | None:
    if key not in text:
        return None
    number = float(pd.to_numeric(text[key], errors="coerce"))
    if not 0 < number < math.inf:
        raise DataError(f"{path}: {key} is {text[key]!r}, but must be a positive number")
    return number
