"""Fits a run's stages in turn, taking up whatever is already done."""

import copy
from dataclasses import asdict, fields

import pandas as pd
import torch
from pytorch_lightning import Callback

from callbacks.checkpoints import CheckpointFolder, Checkpoints, part
from callbacks.curves import Curves, Row
from callbacks.phases import BestWeights, FineTuning, RanksAgree, validation_score
from callbacks.progress import Progress
from datamodules.cache import Bundle, cached, tensors_hash
from datamodules.dataset import Dataset
from datamodules.quotes import QuoteDataModule, derive_seed
from gpricing.batch import Batch
from gpricing.errors import ConfigError
from gpricing.fbsde.losses import Objective
from gpricing.models.base import PricingModel
from gpricing.models.branches import Branches
from gpricing.models.store import build_model
from gpricing.storage import write_csv
from lightning_modules.launch.job import Job
from lightning_modules.pricing import PricingModule
from lightning_modules.tasks.stages import Stage

SENTIMENT_SCALES = ("sentiment_mean", "sentiment_std")


class Training:
    """The stages of one job, with their checkpoints and curves.

    Attributes:
        unimproved: The fine-tuning stages that kept the weights they started from.
    """

    def __init__(self, job: Job, dataset: Dataset, stages: list[Stage]) -> None:
        self.job, self.dataset, self.stages = job, dataset, stages
        self.seed: int = job.config["seed"]
        self.objective = Objective(**job.config["schedule"]["loss"])
        self.progress = Progress(job.console, sum(stage.phase.steps for stage in stages))
        self.folders = {
            s.name: CheckpointFolder(job.folder / "checkpoints", s.name) for s in stages
        }
        self.curves: dict[str, list[Row]] = {}
        self.unimproved: list[str] = []

    def run(self) -> Branches:
        models: dict[str, PricingModel] = {}
        for stage in self.stages:
            train, val = (
                self.dataset.batch(stage.rows(self.dataset.quotes, split))
                for split in ("train", "val")
            )
            model = copy.deepcopy(models[stage.parent]) if stage.parent else self._new(stage, train)
            tensors, _ = self._complete(stage, model, train, val)
            # Shared pre-training may come from a job with other sentiment, which it never saw.
            own = {name: getattr(model, name).clone() for name in SENTIMENT_SCALES}
            model.load_state_dict(part(tensors, "best") | own)
            model.zero_grad()
            models[stage.name] = model.cpu()
            self.progress.earlier += stage.phase.steps
        return Branches({s.branch: models[s.name] for s in self.stages if s.branch}).eval()

    def drop_spare_checkpoints(self) -> None:
        for folder in self.folders.values():
            folder.keep_last()

    def _new(self, stage: Stage, train: Batch) -> PricingModel:
        settings = dict(self.job.config["model"])
        torch.manual_seed(derive_seed(self.seed, stage.name))
        try:
            model = build_model(settings.pop("name"), settings)
        except (TypeError, ValueError) as error:
            raise ConfigError(f"The model settings {settings} are invalid: {error}") from error
        model.fit_scales(train)
        return model

    def _complete(self, stage: Stage, model: PricingModel, train: Batch, val: Batch) -> Bundle:
        """A stage's result: from this run's folder, from the cache, or by training."""
        job, say = self.job, self.job.console.print
        start = self.folders[stage.name].latest(say)
        earlier = list(start[1]["curves"]) if start else []
        if start is not None and start[1]["step"] == stage.phase.steps:
            result, origin = start, ", done earlier"
        else:
            # Ranks cannot wait on one lock, and must all train or all skip.
            shares = stage.parent is None and not job.distributed
            self._publish(stage, earlier)
            result, found = cached(
                job.config["cache"] if shares else None,
                "pretrain",
                self._key(stage, model, train, val) if shares else None,
                lambda: self._fit(stage, model, train, val, start),
                say,
            )
            origin = ", from the cache" if found else ""
        if origin:
            self._publish(stage, result[1]["curves"][0 if result is start else len(earlier) :])
        self._save(stage, result, write=result is not start)
        kept = min((row for row in result[1]["curves"] if "val_mae" in row), key=validation_score)
        weights = f"step {kept['step']:,}"
        if kept["step"] == 0:
            self.unimproved.append(stage.name)
            weights = "the pre-trained weights (step 0), which no later step beat"
        say(
            f"{stage.name}: {stage.phase.steps:,} steps{origin}; kept {weights}, "
            f"with validation MAE {kept['val_mae']:.4g}"
        )
        return result

    def _fit(
        self, stage: Stage, model: PricingModel, train: Batch, val: Batch, start: Bundle | None
    ) -> Bundle:
        job, phase = self.job, stage.phase
        first = start[1]["step"] if start else 0
        if first:
            job.console.print(f"Resuming {stage.name} from step {first:,}.")
        best = BestWeights()
        curves = Curves(
            start[1]["curves"] if start else [], lambda row: self._publish(stage, [row])
        )
        seconds = job.config["trainer"]["checkpoint_seconds"]
        checkpoints = Checkpoints(start, best, curves, seconds, lambda b: self._save(stage, b))
        callbacks: list[Callback] = [curves, best, checkpoints, self.progress]
        if stage.priors is not None:
            callbacks.append(FineTuning(stage.priors))
        if job.distributed:
            callbacks.append(RanksAgree())
        trainer = job.trainer(
            callbacks=callbacks,
            logger=False,
            enable_progress_bar=False,
            max_epochs=-(-(phase.steps - first) // phase.val_every),
            # Fine-tuning must beat the weights that it starts from.
            num_sanity_val_steps=-1 if stage.parent and not first else 0,
            inference_mode=False,
            use_distributed_sampler=False,
        )
        module = PricingModule(model.train(), self.objective, phase, self.seed, stage.name, first)
        trainer.fit(module, QuoteDataModule(train, val, phase, self.seed, stage.name, first))
        return checkpoints.result(phase.steps)

    def _key(self, stage: Stage, model: PricingModel, train: Batch, val: Batch) -> list[object]:
        """All that pre-training depends on. With the gate shut, sentiment is not part of it."""
        tensors = {k: v for k, v in model.state_dict().items() if k not in SENTIMENT_SCALES}
        for name, table in {"train": train, "val": val, "days": train.days}.items():
            columns = {f.name: getattr(table, f.name) for f in fields(table)}
            wanted = columns.keys() - {"days", "sentiment"}
            tensors |= {f"{name}/{column}": columns[column] for column in wanted}
        config = self.job.config
        hardware = [config["trainer"]["accelerator"], config["trainer"]["precision"]]
        settings = [self.seed, stage.name, config["model"], asdict(stage.phase), self.objective]
        return [tensors_hash(tensors), *settings, *hardware]

    def _publish(self, stage: Stage, rows: list[Row]) -> None:
        for row in rows:
            self.job.tracker.log_curve(stage.name, row)

    def _save(self, stage: Stage, bundle: Bundle, write: bool = True) -> None:
        if not self.job.is_main:
            return
        if write:
            self.folders[stage.name].write(bundle)
        self.curves[stage.name] = bundle[1]["curves"]
        rows = [
            {"stage": name, "phase": name.partition("_")[0], **row}
            for name, curve in self.curves.items()
            for row in curve
        ]
        write_csv(self.job.folder / "logs" / "losses.csv", pd.DataFrame(rows), "%.6g")
