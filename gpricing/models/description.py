"""``model.json``: all of a stored model but its weights. Reading it needs no torch.

Format 2 adds the card's ``sources``, ``price_column`` and ``bands``, and a checksum. Format 1 has
no checksum, so it is checked for sense, and against the run's own record where that is beside it.
"""

import json
import math
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from gpricing.errors import StorageError
from gpricing.market.buckets import BUCKETS
from gpricing.models.card import ModelCard, Source
from gpricing.storage import read_json, read_yaml, settings_hash, write_json

FORMAT_VERSION = 2
BUNDLED = "bundled"
FIRST_MODELS = ("dual", "anchored", "tengbinn")


@dataclass(frozen=True)
class Description:
    model: str
    settings: dict[str, Any]
    branches: list[str]
    weights_sha256: str
    card: ModelCard


def model_folder(path: Path | str) -> Path:
    """The folder that holds ``model.json``, from itself, its run's folder, or ``bundled``."""
    shipped = Path(__file__).with_name(BUNDLED)
    path = shipped if path == BUNDLED else Path(path).expanduser()
    for folder in (path / "model", path):
        if (folder / "model.json").is_file():
            return folder
    # A Path cannot tell bundled from ./bundled, so there a user's own run comes first.
    if path == Path(BUNDLED):
        return shipped
    raise StorageError(f"{path}: no model/model.json. Give the folder of a finished run.")


def write_description(folder: Path, description: Description) -> None:
    content = json.loads(json.dumps(asdict(description)))
    content["checksum"] = settings_hash(content)
    write_json(folder / "model.json", content, FORMAT_VERSION)


def read_description(folder: Path) -> Description:
    path = folder / "model.json"
    stored = read_json(path, FORMAT_VERSION)
    version, checksum = stored.pop("format_version"), stored.pop("checksum", None)
    if (version > 1 or checksum) and checksum != settings_hash(stored):
        raise StorageError(f"{path}: damaged or edited: it does not match its own checksum")
    try:
        sources = [Source(**source) for source in stored["card"].get("sources", [])]
        card = stored["card"] = ModelCard(**stored["card"] | {"sources": sources})
        description = Description(**stored)
        fault = None if checksum else _nonsense(description) or _conflict(description, folder)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise StorageError(f"{path}: not a readable pricing model: {error!r}") from error
    if fault:
        raise StorageError(f"{path}: damaged: {fault}")
    return description if checksum else replace(description, card=_with_source(card, folder))


def _nonsense(description: Description) -> str | None:
    card = description.card
    spans = [card.ranges[name] for name in ("moneyness", "tau", "spot")]
    sound = {
        "horizon": type(card.horizon) is int and 252 <= card.horizon <= 100 * 366,
        "volatility": card.volatility in ("intraday", "daily", "file"),
        "buckets": isinstance(card.buckets, list) and set() < set(card.buckets) <= set(BUCKETS),
        "ranges": all(0 <= least <= most < math.inf for least, most in spans),
        "trained": len(list(map(date.fromisoformat, card.trained))) == 2,
    }
    switches = ("sentiment", "rates", "previous_surface", "simulated")
    sound |= {name: isinstance(getattr(card, name), bool) for name in switches}
    return next((f"{k} cannot be {getattr(card, k)!r}" for k, ok in sound.items() if not ok), None)


def _conflict(description: Description, folder: Path) -> str | None:
    if folder.name != "model" or not (path := folder.parent / "config.yaml").is_file():
        return None
    config, card = read_yaml(path), description.card
    if not isinstance(config, dict) or not {"model", "previous_surface", "inputs"} <= config.keys():
        return None
    # A user's own model may store other settings than it was given.
    settings = {"name": description.model, **description.settings}
    shared = settings.keys() & config["model"].keys() if description.model in FIRST_MODELS else []
    pairs = {f"model.{key}": (settings[key], config["model"][key]) for key in shared}
    pairs["previous_surface"] = card.previous_surface, config["previous_surface"]
    pairs["buckets"] = card.buckets, config.get("buckets", card.buckets)
    if inputs := config["inputs"]:
        # The simulated market has rates and bars.
        given = {"rates", "intraday"} if "simulated" in inputs else inputs.keys()
        source = "file" if "volatility" in given else "intraday" if "intraday" in given else "daily"
        pairs["rates"] = card.rates, "rates" in given
        pairs["volatility"] = card.volatility, source
    if (metrics := folder.parent / "metrics.json").is_file():
        with suppress(StorageError, KeyError):
            record = read_json(metrics, 1)
            pairs["simulated"] = card.simulated, record["simulated"]
            pairs["sentiment"] = card.sentiment, any(record["gates"].values())
    for name, (ours, theirs) in pairs.items():
        if ours != theirs:
            return f"{name} is {ours!r} here, but {theirs!r} by the run's record in {path.parent}"
    return None


def _with_source(card: ModelCard, folder: Path) -> ModelCard:
    """Format 1 does not list the validation days, but its run's predictions do."""
    import pandas as pd

    try:
        path = folder.parent / "predictions.csv"
        rows = pd.read_csv(path, usecols=["date", "split"], engine="pyarrow")
        days = rows.loc[rows["split"] == "val", "date"].drop_duplicates().astype(str)
    except (OSError, KeyError, ValueError):
        days = pd.Series([])
    validated = [days.min(), days.max()] if len(days) else []
    return replace(card, sources=[Source("its data folder", card.trained, validated)])
