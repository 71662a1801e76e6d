"""The ``model/`` folder: safetensors weights and a JSON card. Loading runs no stored code."""

from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file, save

from gpricing.errors import ConfigError, StorageError
from gpricing.models import model_names
from gpricing.models.base import PricingModel
from gpricing.models.branches import Branches
from gpricing.models.card import ModelCard
from gpricing.models.description import FORMAT_VERSION as FORMAT_VERSION
from gpricing.models.description import (
    Description,
    model_folder,
    read_description,
    write_description,
)
from gpricing.storage import file_hash, write_bytes

CLASSES = {"dual": "Dual", "anchored": "Anchored", "tengbinn": "Tengbinn"}
"""A model's class by name. A new one needs an entry only if several in its module bear the name."""


def model_class(name: str) -> type[PricingModel]:
    """The subclass of :class:`PricingModel` in ``gpricing/models/NAME.py`` with that ``name``."""
    if name not in (*model_names(), *CLASSES):
        raise ConfigError(f"Unknown model {name!r}; the models are {', '.join(model_names())}")
    members = vars(import_module(f"gpricing.models.{name}"))
    if CLASSES.get(name) in members:
        return members[CLASSES[name]]
    for kind in members.values():
        is_model = isinstance(kind, type) and PricingModel in kind.__mro__
        if is_model and vars(kind).get("name") == name:
            return kind
    raise ConfigError(f'gpricing/models/{name}.py has no PricingModel with name = "{name}"')


def build_model(name: str, settings: dict[str, Any]) -> PricingModel:
    return model_class(name)(**settings)


def save_model(folder: Path, model: Branches, card: ModelCard) -> None:
    weights, shared = folder / "weights.safetensors", model.shared
    tensors = {key: value.detach().cpu().clone() for key, value in model.state_dict().items()}
    write_bytes(weights, save({key: value.contiguous() for key, value in tensors.items()}))
    write_description(
        folder,
        Description(shared.name, shared.settings, list(model.models), file_hash(weights), card),
    )


def load_model(path: Path | str) -> tuple[Branches, ModelCard]:
    """Open a run folder, its ``model/`` folder or ``bundled``, in eval mode on the CPU."""
    folder = model_folder(path)
    stored, weights = read_description(folder), folder / "weights.safetensors"
    try:
        if file_hash(weights) != stored.weights_sha256:
            raise StorageError(f"{weights}: damaged: its hash is not the one in model.json")
        with torch.random.fork_rng(devices=[]):
            names = stored.branches
            model = Branches({name: build_model(stored.model, stored.settings) for name in names})
        model.load_state_dict(load_file(weights))
    except (OSError, SafetensorError, ValueError, TypeError, RuntimeError, ConfigError) as error:
        raise StorageError(f"{folder}: not a readable pricing model: {error!r}") from error
    return model.eval().requires_grad_(False), stored.card
