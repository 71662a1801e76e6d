"""The plan of a pricing run: which stages train on which quotes."""

from dataclasses import dataclass

import pandas as pd

from datamodules.quotes import Phase
from gpricing.errors import ConfigError, DataError
from gpricing.market.buckets import BUCKETS, SIDES
from gpricing.models.branches import SHARED, branch_name
from lightning_modules.launch.settings import Config


@dataclass(frozen=True)
class Stage:
    """One fit with a fresh optimizer.

    Attributes:
        parent: The stage whose weights it starts from; None for pre-training.
        branch: The name of its result in the stored model, if it is stored.
    """

    name: str
    phase: Phase
    buckets: tuple[str, ...]
    sides: tuple[str, ...] = SIDES
    parent: str | None = None
    priors: dict[str, float] | None = None
    branch: str | None = None

    def rows(self, quotes: pd.DataFrame, split: str) -> pd.DataFrame:
        mine = quotes["bucket"].isin(self.buckets) & quotes["type"].isin(self.sides)
        return quotes[mine & (quotes["split"] == split)]


def plan_stages(config: Config, branched: bool, has_sentiment: bool) -> list[Stage]:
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


def check_quotes(stages: list[Stage], quotes: pd.DataFrame, buckets: list[str]) -> None:
    """Refuse a plan in which a stage, or the test, would have no quotes."""
    test = Stage("test", stages[0].phase, tuple(buckets))
    needs = [(stage, split) for stage in stages for split in ("train", "val")] + [(test, "test")]
    for stage, split in needs:
        if stage.rows(quotes, split).empty:
            kind = f"{'/'.join(stage.buckets).upper()} {' or '.join(stage.sides)}"
            raise DataError(
                f"Empty bucket: there is no {kind} quote on the {split} days. Widen data.start "
                "and data.end, or choose other buckets, as in +experiment=atm or buckets=[atm,otm]."
            )
