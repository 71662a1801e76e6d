"""What a sweep leaves in its folder: ``summary.csv``, and a walk-forward's joined series."""

import sys
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock
from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from rich.console import Console

from gpricing.analysis.errors import METRICS, errors
from gpricing.runs import PREDICTORS, Run, read_config
from gpricing.storage import write_csv
from lightning_modules.launch.job import FAILURE_FILE
from lightning_modules.launch.settings import OPERATIONAL, Config, is_distributed, settings_of
from lightning_modules.launch.terminal import print_sweep
from lightning_modules.launch.tracker import Tracker

NO_DDP = (
    "A sweep cannot use several devices a job, since every rank would replay it. Give each job "
    "one device (hydra/launcher=slurm or hydra/launcher=joblib, with trainer=gpu), or start the "
    "runs in turn:\n  for seed in 0 1 2 3 4; do python train.py trainer=ddp seed=$seed; done"
)


class SweepWatcher(Callback):
    """Notes the sweep's folder. Hydra skips its closing callback when a job dies."""

    folder: Path | None = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        if any(is_distributed(trainer) for trainer in _trainers(config)):
            sys.exit(f"Error: {NO_DDP}")
        SweepWatcher.folder = Path(OmegaConf.select(config, "hydra.sweep.dir")).resolve()


def _trainers(config: DictConfig) -> list[Any]:
    """The ``trainer`` blocks of a sweep's jobs. ``config`` lacks the overrides that are swept."""
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    typed = parser.parse_overrides(list(config.hydra.overrides.task))
    own = [o for o in typed if o.key_or_group.split(".")[0] == "trainer"]
    if not any(o.is_sweep_override() for o in own):
        return [config.trainer]
    choices = [
        [f"{o.get_key_element()}={value}" for value in o.sweep_string_iterator()]
        if o.is_sweep_override()
        else [str(o.input_line)]
        for o in own
    ]
    return [compose("config", list(overrides)).trainer for overrides in product(*choices)]


def sweep_of(job: Path) -> Path | None:
    """The sweep that a job's folder is part of, if any."""
    return job.parent if (job.parent / "multirun.yaml").is_file() else None


def abandon() -> bool:
    """Leave this process's sweep without a conclusion. False in a launcher's worker."""
    folder, SweepWatcher.folder = SweepWatcher.folder, None
    return folder is not None


def conclude() -> bool:
    """Summarise the sweep that this process ran, if any. False if a job did not finish."""
    folder, SweepWatcher.folder = SweepWatcher.folder, None
    if folder is None or not (jobs := _job_folders(folder)):
        return True
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    summary = write_summary(folder)
    runs = _pricing_runs(jobs)
    print_sweep(console, summary, simulated=any(run.metrics["simulated"] for run in runs))
    join_windows(folder, console)
    failures = {job: reason for job in jobs if (reason := _failure(job))}
    for job, reason in failures.items():
        console.print(f"Job {job} failed. {reason}")
    console.print(f"Summary: {folder / 'summary.csv'}")
    if runs and runs[0].config["logger"]["name"] == "wandb":
        from gpricing.report.tracking import log_sweep

        config = {key: runs[0].config[key] for key in ("logger", "task")}
        tracker = Tracker(config, folder, folder, console)
        tracker.start(job_type="summary")
        tracker.attempt(lambda wandb_run: log_sweep(wandb_run, runs))
        tracker.finish(failed=bool(failures))
    return not failures


def write_summary(folder: Path) -> pd.DataFrame:
    """One row for each setting: mean and standard deviation of the test errors over seeds."""
    with FileLock(folder / ".lock"):
        jobs = _job_folders(folder)
        configs = {job: read_config(job) if (job / "config.yaml").is_file() else {} for job in jobs}
        groups = _group(configs, "seed")
        summary = pd.DataFrame([dict(key) | _summarise(group) for key, group in groups.items()])
        write_csv(folder / "summary.csv", summary)
    return summary


def _settings(configs: dict[Path, Config]) -> dict[Path, dict[str, Any]]:
    """Each job's settings. One that may change on resuming counts only if it was swept."""
    full = {job: settings_of(config, ("output",)) for job, config in configs.items() if config}
    fixed = {job: settings_of(configs[job], OPERATIONAL) for job in full}
    # Jobs that agree in all else, the seed included, can only come from sweeping such a setting.
    twins: dict[str, list[Path]] = {}
    for job in full:
        twins.setdefault(str(sorted(fixed[job].items())), []).append(job)
    most = max(map(len, twins.values()), default=0)
    complete = [jobs for jobs in twins.values() if len(jobs) == most]
    swept = [
        key
        for key in dict.fromkeys(key for values in full.values() for key in values)
        if all(len({str(full[job].get(key)) for job in jobs}) > 1 for jobs in complete)
    ]
    inputs = {job: str(configs[job]["inputs"] or full[job]["data.dir"]) for job in full}
    copies = "data.dir" in swept and len(set(inputs.values())) == 1
    folders: dict[str, Any] = {}
    settings: dict[Path, dict[str, Any]] = {job: {} for job in configs}
    for job, values in full.items():
        settings[job] = {k: v for k, v in values.items() if k in fixed[job] or k in swept}
        if not copies:
            # Data is known by its content, under the name of the first folder that held it.
            settings[job]["data.dir"] = folders.setdefault(inputs[job], values["data.dir"])
    return settings


def _group(configs: dict[Path, Config], over: str) -> dict[tuple[tuple[str, str], ...], list[Path]]:
    """Jobs by the values of the settings that vary among them, apart from ``over``."""
    settings = {
        job: {key: value for key, value in values.items() if key != over}
        for job, values in _settings(configs).items()
    }
    known = [values for values in settings.values() if values]
    keys = dict.fromkeys(key for values in known for key in values)
    varying = [key for key in keys if len({str(values.get(key)) for values in known}) > 1]
    groups: dict[tuple[tuple[str, str], ...], list[Path]] = {}
    for job, values in settings.items():
        groups.setdefault(tuple((k, str(values.get(k, ""))) for k in varying), []).append(job)
    return groups


def _summarise(jobs: list[Path]) -> dict[str, Any]:
    failures = {job: reason for job in jobs if (reason := _failure(job))}
    done = [job for job in jobs if job not in failures]
    row: dict[str, Any] = {"n_seeds": len(done)}
    tests = [run.metrics["errors"]["test"] for run in _pricing_runs(done)]
    for predictor in PREDICTORS if tests else ():
        scores = pd.DataFrame([test.get(predictor, {}).get("all", {}) for test in tests])
        prefix = "" if predictor == "model" else f"{predictor}_"
        for metric, values in scores.reindex(columns=list(METRICS)).items():
            row |= {f"{prefix}{metric}_mean": values.mean(), f"{prefix}{metric}_std": values.std()}
    row["jobs"] = " ".join(job.name for job in done)
    row["failed"] = "; ".join(f"job {job.name}: {reason}" for job, reason in failures.items())
    return row


def join_windows(folder: Path, console: Console) -> None:
    """Write ``walk_forward.csv``, if the sweep's finished jobs are windows of a test period."""
    runs = _pricing_runs(_job_folders(folder))
    windows = {run.folder: run for run in runs if run.config["split"].get("n_windows", 1) > 1}
    configs = {job: run.config for job, run in windows.items()}
    series = []
    for key, jobs in _group(configs, "split.window").items():
        tests = [
            windows[job].predictions.query("split == 'test'").assign(job=job.name) for job in jobs
        ]
        joined = pd.concat(tests).sort_values("date", kind="stable").assign(**dict(key))
        maes = (f"{p} {errors(joined[p], joined['market'])['mae']:.2f}" for p in PREDICTORS)
        label = "".join(f" {name}={value}" for name, value in key)
        console.print(f"Walk-forward{label}, {len(jobs)} windows joined. MAE: {', '.join(maes)}")
        series.append(joined)
    if series:
        write_csv(folder / "walk_forward.csv", pd.concat(series))


def _job_folders(folder: Path) -> list[Path]:
    marks = [*folder.glob("*/config.yaml"), *folder.glob(f"*/{FAILURE_FILE}")]
    return sorted({mark.parent for mark in marks}, key=lambda job: (len(job.name), job.name))


def _pricing_runs(jobs: list[Path]) -> list[Run]:
    return [Run(job) for job in jobs if not _failure(job) and (job / "predictions.csv").is_file()]


def _failure(job: Path) -> str | None:
    if (job / "metrics.json").is_file():
        return None
    if (job / FAILURE_FILE).is_file():
        text = (job / FAILURE_FILE).read_text(encoding="utf-8").strip()
        return text.splitlines()[0 if text.startswith("Error:") else -1]
    return "It has not finished."
