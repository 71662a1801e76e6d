"""The plan of a pricing run: which stages train on which quotes."""

from dataclasses import dataclass, replace

from datamodules.quotes import Phase
from gpricing.errors import ConfigError
from gpricing.market.buckets import BUCKETS, SIDES
from gpricing.models.branches import SHARED, branch_name
from lightning_modules.launch.settings import Config

INIT = "init"


@dataclass(frozen=True)
class Stage:
    """One fit with a fresh optimizer.

    Attributes:
        parent: The stage whose weights it starts from, or ``INIT``; None for pre-training.
        branch: The name of its result in the stored model, if it is stored.
    """

    name: str
    phase: Phase
    buckets: tuple[str, ...]
    sides: tuple[str, ...] = SIDES
    parent: str | None = None
    priors: dict[str, float] | None = None
    branch: str | None = None


def plan_stages(config: Config, branched: bool, has_sentiment: bool) -> list[Stage]:
    """Pre-training, then fine-tuning. Stored weights in ``init`` stand in for pre-training."""
    stages = _both_phases(config, branched, has_sentiment)
    if config["init"] is None:
        return stages
    return [replace(stage, parent=INIT) for stage in stages if stage.parent]


def _both_phases(config: Config, branched: bool, has_sentiment: bool) -> list[Stage]:
    pretrain, finetune = (Phase(**config["schedule"][p]) for p in ("pretrain", "finetune"))
    buckets = tuple(bucket for bucket in BUCKETS if bucket in config["buckets"])
    priors = {b: float(config["gate"][b]) if has_sentiment else 0.0 for b in BUCKETS}
    mixed = BUCKETS if config["pretrain_on"] == "all" else buckets
    if config["pretrain_on"] == "bucket" and len(buckets) > 1 and not (branched and finetune.steps):
        cause = "schedule.finetune.steps=0" if branched else f"model={config['model']['name']}"
        raise ConfigError(
            f"pretrain_on=bucket needs a fine-tuned branch for each bucket, and {cause} gives one "
            "network for all. Use pretrain_on=all, or one bucket a run, as in +experiment=otm."
        )
    stages = [Stage("pretrain", pretrain, mixed, branch=SHARED)]
    if not finetune.steps:
        return stages
    if not branched:
        return [*stages, Stage("finetune", finetune, buckets, SIDES, "pretrain", priors, SHARED)]
    parents = dict.fromkeys(buckets, "pretrain")
    if config["pretrain_on"] == "bucket":
        parents = {bucket: f"pretrain_{bucket}" for bucket in buckets}
        # The stored model needs a shared network only for buckets that have no branch.
        stages = [Stage(parents[b], pretrain, (b,), branch=SHARED) for b in buckets]
    for bucket in buckets:
        for side in SIDES:
            name, prior = branch_name(bucket, side), {bucket: priors[bucket]}
            stages.append(
                Stage(
                    f"finetune_{name}", finetune, (bucket,), (side,), parents[bucket], prior, name
                )
            )
    return stages
