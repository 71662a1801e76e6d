"""The ``model/`` folder: safetensors weights and a JSON card. Loading runs no stored code."""

from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file, save

from gpricing.errors import ConfigError, StorageError
from gpricing.models.base import PricingModel
from gpricing.models.branches import Branches
from gpricing.storage import file_hash, read_json, write_bytes, write_json

FORMAT_VERSION = 1
CLASSES = {"dual": "Dual", "anchored": "Anchored", "tengbinn": "Tengbinn"}


@dataclass(frozen=True)
class ModelCard:
    """What a model was trained on, and so what it must be given to price.

    Attributes:
        horizon: The length of its volatility trajectories.
        volatility: Their source: ``intraday`` or ``daily`` for HAR, or ``file``.
        sentiment: Whether any gate is open.
        rates: Whether it was trained with a rate curve.
        ranges: Least and greatest ``moneyness`` (X/K), ``tau`` and ``spot`` on training days.
        trained: The first and last training day.
    """

    horizon: int
    volatility: str
    sentiment: bool
    rates: bool
    previous_surface: bool
    buckets: list[str]
    ranges: dict[str, list[float]]
    trained: list[str]
    simulated: bool


def model_class(name: str) -> type[PricingModel]:
    if name not in CLASSES:
        raise ConfigError(f"Unknown model {name!r}; the models are {', '.join(CLASSES)}")
    return getattr(import_module(f"gpricing.models.{name}"), CLASSES[name])


def build_model(name: str, settings: dict[str, Any]) -> PricingModel:
    return model_class(name)(**settings)


def save_model(folder: Path, model: Branches, card: ModelCard) -> None:
    weights = folder / "weights.safetensors"
    tensors = {key: value.detach().cpu().clone() for key, value in model.state_dict().items()}
    write_bytes(weights, save({key: value.contiguous() for key, value in tensors.items()}))
    description = {
        "model": model.shared.name,
        "settings": model.shared.settings,
        "branches": list(model.models),
        "weights_sha256": file_hash(weights),
        "card": asdict(card),
    }
    write_json(folder / "model.json", description, FORMAT_VERSION)


def load_model(path: Path) -> tuple[Branches, ModelCard]:
    """Open a run folder or its ``model/`` folder, in eval mode on the CPU."""
    folder = path / "model" if (path / "model").is_dir() else path
    description, weights = folder / "model.json", folder / "weights.safetensors"
    if not description.is_file():
        raise StorageError(f"{path}: no model/model.json. Give the folder of a finished run.")
    stored = read_json(description, FORMAT_VERSION)
    try:
        if file_hash(weights) != stored["weights_sha256"]:
            raise StorageError(f"{weights}: damaged: its hash is not the one in model.json")
        with torch.random.fork_rng(devices=[]):
            names = stored["branches"]
            model = Branches({n: build_model(stored["model"], stored["settings"]) for n in names})
        model.load_state_dict(load_file(weights))
        card = ModelCard(**stored["card"])
    except (OSError, SafetensorError, KeyError, TypeError, RuntimeError, ConfigError) as error:
        raise StorageError(f"{folder}: not a readable pricing model: {error!r}") from error
    return model.eval().requires_grad_(False), card
