"""Fits a run's stages in turn, taking up whatever is already done."""

import copy
from collections.abc import Callable
from dataclasses import asdict, fields

import pandas as pd
from pytorch_lightning import Callback

from callbacks.checkpoints import CheckpointFolder, Checkpoints, part
from callbacks.curves import Curves, Row
from callbacks.phases import BestWeights, FineTuning, RanksAgree, validation_score
from callbacks.progress import Progress
from datamodules.cache import Bundle, cached, tensors_hash
from datamodules.pricing import PricingDataModule
from datamodules.quotes import QuoteDataModule
from gpricing.models.base import PricingModel
from gpricing.models.branches import Branches
from gpricing.storage import write_csv
from lightning_modules.launch.job import Job
from lightning_modules.pricing import new_model
from lightning_modules.tasks.init import Init
from lightning_modules.tasks.stages import INIT, Stage

SENTIMENT_SCALES = ("sentiment_mean", "sentiment_std")
CURVE_COLUMNS = ["stage", "phase", "step", "loss"]

Fit = Callable[[Stage, PricingModel, QuoteDataModule, list[Callback]], None]
"""Trains a model in place, with these callbacks."""


class Training:
    """The stages of one job, with their checkpoints and curves.

    Attributes:
        unimproved: The fine-tuning stages that kept the weights they started from.
    """

    def __init__(self, job: Job, data: PricingDataModule, stages: list[Stage], fit: Fit) -> None:
        self.job, self.stages, self.fit = job, stages, fit
        self.seed: int = job.config["seed"]
        self.batches = {
            s.name: data.branch(s.phase, self.seed, s.name, s.buckets, s.sides) for s in stages
        }
        self.progress = Progress(job.console, sum(stage.phase.steps for stage in stages))
        self.folders = {
            s.name: CheckpointFolder(job.folder / "checkpoints", s.name) for s in stages
        }
        self.curves: dict[str, list[Row]] = {}
        self.unimproved: list[str] = []

    def run(self, init: Init | None = None) -> Branches:
        models: dict[str, PricingModel] = {}
        for stage in self.stages:
            quotes = self.batches.pop(stage.name)
            if init is not None and stage.parent == INIT:
                stage, model = init.start(stage, quotes.train)
            elif stage.parent:
                model = copy.deepcopy(models[stage.parent])
            else:
                model = new_model(self.job.config["model"], self.seed, stage.name)
                model.fit_scales(quotes.train)
            tensors, _ = self._complete(stage, model, quotes)
            # Shared pre-training may come from a job with other sentiment, which it never saw.
            own = {name: getattr(model, name).clone() for name in SENTIMENT_SCALES}
            model.load_state_dict(part(tensors, "best") | own)
            model.zero_grad()
            models[stage.name] = model.cpu()
            self.progress.earlier += stage.phase.steps
        if not self.stages:
            self._write_curves()
        trained = {s.branch: models[s.name] for s in self.stages if s.branch}
        return Branches((init.model.models if init else {}) | trained).eval()

    def notes(self) -> list[str]:
        if not self.unimproved:
            return []
        return [
            f"Fine-tuning did not beat its start on validation in {', '.join(self.unimproved)}"
            ", so the pre-trained weights are kept there."
        ]

    def drop_spare_checkpoints(self) -> None:
        for folder in self.folders.values():
            folder.keep_last()

    def _complete(self, stage: Stage, model: PricingModel, quotes: QuoteDataModule) -> Bundle:
        """A stage's result: from this run's folder, from the cache, or by training."""
        job, say = self.job, self.job.console.print
        start = self.folders[stage.name].latest(say)
        earlier = list(start[1]["curves"]) if start else []
        if start is not None and start[1]["step"] == stage.phase.steps:
            result, origin = start, ", done earlier"
        else:
            # Ranks cannot wait on one lock, and must all train or all skip. A user's callbacks
            # may do anything, so they get a fit of their own.
            alone = job.distributed or job.config["trainer"].get("callbacks")
            shares = stage.parent is None and not alone
            self._publish(stage, earlier)
            result, found = cached(
                job.config["cache"] if shares else None,
                "pretrain",
                self._key(stage, model, quotes) if shares else None,
                lambda: self._fit(stage, model, quotes, start),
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
        if (last := result[1]["curves"][-1]["step"]) < stage.phase.steps:
            origin += f", stopped by a callback at step {last:,}"
        say(
            f"{stage.name}: {stage.phase.steps:,} steps{origin}; kept {weights}, "
            f"with validation MAE {kept['val_mae']:.4g}"
        )
        return result

    def _fit(
        self, stage: Stage, model: PricingModel, quotes: QuoteDataModule, start: Bundle | None
    ) -> Bundle:
        job, phase = self.job, stage.phase
        first = quotes.first_step = start[1]["step"] if start else 0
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
        self.fit(stage, model, quotes, callbacks)
        return checkpoints.result(phase.steps)

    def _key(self, stage: Stage, model: PricingModel, quotes: QuoteDataModule) -> list[object]:
        """All that pre-training depends on. With the gate shut, sentiment is not part of it."""
        tensors = {k: v for k, v in model.state_dict().items() if k not in SENTIMENT_SCALES}
        tables = {"train": quotes.train, "val": quotes.val, "days": quotes.train.days}
        for name, table in tables.items():
            columns = {f.name: getattr(table, f.name) for f in fields(table)}
            wanted = columns.keys() - {"days", "sentiment"}
            tensors |= {f"{name}/{column}": columns[column] for column in wanted}
        config = self.job.config
        hardware = [config["trainer"]["accelerator"], config["trainer"]["precision"]]
        settings = [self.seed, stage.name, config["model"], asdict(stage.phase)]
        settings += [config["schedule"]["loss"], [pool.tolist()[:1] for pool in quotes.pools]]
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
        self._write_curves()

    def _write_curves(self) -> None:
        if not self.job.is_main:
            return
        rows = [
            {"stage": name, "phase": name.partition("_")[0], **row}
            for name, curve in self.curves.items()
            for row in curve
        ]
        table = pd.DataFrame(rows, columns=None if rows else CURVE_COLUMNS)
        write_csv(self.job.folder / "logs" / "losses.csv", table, "%.6g")
