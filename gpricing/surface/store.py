"""A surface as one JSON file."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.errors import StorageError
from gpricing.market.calendar import TradingCalendar
from gpricing.storage import read_json, write_json
from gpricing.surface.carry import Carry
from gpricing.surface.laws.diffusion import Diffusion
from gpricing.surface.laws.mixtures import Mixtures
from gpricing.surface.surface import Surface
from gpricing.surface.timeline import Timeline

FORMAT_VERSION = 1
_KIND = "surface"
_CALENDAR = ("code", "holidays", "extra")
_LAWS: dict[str, Any] = {law.kind: law for law in (Diffusion, Mixtures)}


def save_surface(surface: Surface, path: Path) -> None:
    content = {
        "kind": _KIND,
        "date": f"{surface.date:%Y-%m-%d}",
        "spot": surface.spot,
        "product": surface.product,
        "source": surface.source,
        "simulated": surface.simulated,
        "notes": surface.notes,
        "calendar": {name: getattr(surface.calendar, name) for name in _CALENDAR},
        "clock": {"sessions": surface.timeline.sessions, "closed_day": surface.timeline.closed_day},
        "reach": surface.reach.tolist(),
        "carry": _lists(surface.carry),
        "law": {"kind": surface.law.kind, **_lists(surface.law)},
    }
    write_json(path, content, FORMAT_VERSION)


def load_surface(path: Path | str) -> Surface:
    """Open what :meth:`Surface.save` wrote."""
    path = Path(path).expanduser()
    stored = read_json(path, FORMAT_VERSION)
    if stored.get("kind") != _KIND:
        raise StorageError(f"{path}: this is not a surface. `gpricing fit` writes one.")
    try:
        return _surface(stored)
    except KeyError as error:
        raise StorageError(f"{path}: damaged surface: it lacks {error}") from error
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise StorageError(f"{path}: damaged surface: {error}") from error


def _surface(stored: dict[str, Any]) -> Surface:
    law, clock = dict(stored["law"]), stored["clock"]
    spot, closed_day = _numbers([stored["spot"], clock["closed_day"]])
    if spot <= 0 or closed_day <= 0 or not {"1"} <= set(clock["sessions"]) <= {"0", "1"}:
        raise ValueError("the spot or the clock is impossible")
    date = pd.Timestamp.fromisoformat(stored["date"]).as_unit("ns")
    return Surface(
        spot=float(spot),
        timeline=Timeline(date, clock["sessions"], float(closed_day)),
        carry=Carry(**{name: _numbers(values) for name, values in stored["carry"].items()}),
        law=_LAWS[law.pop("kind")](**{name: _numbers(values) for name, values in law.items()}),
        calendar=TradingCalendar(*(stored["calendar"][name] for name in _CALENDAR)),
        product=str(stored["product"]),
        source=str(stored["source"]),
        simulated=bool(stored["simulated"]),
        reach=_numbers(stored["reach"]).reshape(-1, 3),
        notes=tuple(map(str, stored["notes"])),
    )


def _lists(part: Any) -> dict[str, Any]:
    return {field.name: getattr(part, field.name).tolist() for field in fields(part)}


def _numbers(values: Any) -> Array:
    numbers = np.array(values, dtype=float)
    if not np.isfinite(numbers).all():
        raise ValueError("a number is missing")
    return numbers
