"""The walk forward: refit, forecast until the next refit, and keep each stretch for resuming."""

import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from callbacks.progress import spell_duration
from callbacks.stock import with_stock_callbacks
from datamodules.volatility import DailySeries, Floats, VolatilityDataModule
from gpricing.errors import TrainingError
from gpricing.storage import write_bytes, write_csv
from gpricing.timexer.model import TimeXer
from lightning_modules.launch.job import Job
from lightning_modules.volatility import VolatilityModule

STRETCH_FORMAT = {"format_version": "1"}
# Each variant's name, and the arguments of TimeXer that make it.
Variants = Mapping[str, Mapping[str, bool]]


def lookback_days(settings: Mapping) -> int:
    return settings["network"]["patches"] * settings["network"]["patch_days"]


def walk_forward(
    job: Job, series: DailySeries, days: range, variants: Variants
) -> dict[str, Floats]:
    """Each variant's variance forecasts on ``days``, shaped (day, horizon)."""
    every = job.config["volatility"]["refit_every"]
    stretches = [days[start : start + every] for start in range(0, len(days), every)]
    parts, losses = [], []
    for number, stretch in enumerate(stretches, 1):
        date, began = series.dates[stretch.start], time.monotonic()
        path = job.folder / "checkpoints" / f"{date:%F}.safetensors"
        part = _read_stretch(path)
        status = "kept from the earlier attempt"
        if part is None:
            part = _refit(job, series, stretch, variants)
            write_bytes(path, save(part, STRETCH_FORMAT))
            left = (time.monotonic() - began) * (len(stretches) - number)
            status = f"about {spell_duration(left)} left" if left else "done"
        parts.append(part)
        row = {name: float(part[f"{name}.loss"].mean()) for name in variants}
        losses.append({"refit": date, **row})
        write_csv(job.folder / "logs" / "losses.csv", pd.DataFrame(losses), "%.6g")
        job.tracker.log_curve("refits", {"step": number, **row})
        job.console.print(f"Refit {number} of {len(stretches)}, on {date:%F}: {status}")
    return {name: np.concatenate([part[name] for part in parts]) for name in variants}


def _read_stretch(path: Path) -> dict[str, Floats] | None:
    """None if it is absent, damaged or in another format: a refit can always be done again."""
    try:
        with safe_open(path, "numpy") as stored:
            if stored.metadata() != STRETCH_FORMAT:
                return None
            return {name: stored.get_tensor(name) for name in list(stored.keys())}
    except (OSError, SafetensorError):
        return None


def _refit(job: Job, series: DailySeries, days: range, variants: Variants) -> dict[str, Floats]:
    """Each variant's forecast, averaged over its members, and their training losses."""
    settings, date = job.config["volatility"], series.dates[days.start]
    data = VolatilityDataModule(
        series, days, lookback_days(settings), settings["steps"], settings["batch_size"]
    )
    entropy = np.random.SeedSequence([job.config["seed"], date.toordinal()])
    seeds = entropy.generate_state(settings["members"]).tolist()
    part = {}
    for name, inputs in variants.items():
        forecasts, losses = zip(*(_fit(job, data, inputs, seed) for seed in seeds), strict=True)
        part[name], part[f"{name}.loss"] = np.mean(forecasts, axis=0), np.array(losses)
        if not (np.isfinite(part[name]) & (part[name] > 0)).all():
            raise TrainingError(f"The refit on {date:%F} diverged. Lower volatility.lr.")
    return part


def _fit(
    job: Job, data: VolatilityDataModule, inputs: Mapping[str, bool], seed: int
) -> tuple[Floats, float]:
    settings = job.config["volatility"]
    # The seed fixes the weights, the batches and the dropout.
    torch.manual_seed(seed)
    network = TimeXer(**settings["network"], offset=data.offset, **inputs)
    module = VolatilityModule(network, settings["steps"], settings["lr"], settings["weight_decay"])
    trainer = job.trainer(
        max_epochs=1,
        gradient_clip_val=settings["clip"],
        logger=False,
        **with_stock_callbacks(job.config["trainer"], []),
    )
    trainer.fit(module, datamodule=data)
    batches = trainer.predict(module, datamodule=data)
    return np.concatenate(batches or [], dtype=float), float(module.mean_loss.compute())
