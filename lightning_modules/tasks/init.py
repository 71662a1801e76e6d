"""The stored weights that ``init=`` starts a run from."""

import copy
from dataclasses import dataclass, replace

from gpricing.batch import Batch
from gpricing.errors import ConfigError
from gpricing.models.base import PricingModel
from gpricing.models.branches import Branches
from gpricing.models.card import ModelCard
from gpricing.models.description import model_folder, read_description
from gpricing.models.store import load_model
from lightning_modules.launch.settings import Config
from lightning_modules.pricing import new_model
from lightning_modules.tasks.stages import Stage


@dataclass(frozen=True)
class Init:
    """Stored weights, in models that have this run's settings."""

    model: Branches
    card: ModelCard
    weights_hash: str

    def start(self, stage: Stage, train: Batch) -> tuple[Stage, PricingModel]:
        """The model that a stage fine-tunes. A gate that is open keeps its value and its scales."""
        model = copy.deepcopy(self.model.models.get(stage.branch or "", self.model.shared))
        gates = {name: float(gate) for name, gate in model.gates().items()}
        if not any(gates.values()):
            model.fit_sentiment(train)
        priors = {
            bucket: prior and (gates.get(bucket, gates.get("gate")) or prior)
            for bucket, prior in (stage.priors or {}).items()
        }
        return replace(stage, priors=priors), model


def open_init(config: Config, has_sentiment: bool) -> Init | None:
    if config["init"] is None:
        return None
    stored, card = load_model(config["init"])
    model = Branches({name: new_model(config["model"], config["seed"]) for name in stored.models})
    fixed = {k: v for k, v in stored.shared.settings.items() if not isinstance(v, float)}
    if changed := [key for key, value in fixed.items() if model.shared.settings[key] != value]:
        raise ConfigError(
            f"The weights in init={config['init']} were made for model.{changed[0]}="
            f"{fixed[changed[0]]}. Leave that setting out."
        )
    model.load_state_dict(stored.state_dict())
    if not has_sentiment:
        for branch in model.models.values():
            branch.open_gate({"atm": 0.0})
    return Init(model, card, read_description(model_folder(config["init"])).weights_sha256)
