"""What a sweep leaves in its folder: ``summary.csv``, and a walk-forward's joined series."""

from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock
from rich.console import Console

from gpricing.analysis.errors import METRICS, errors
from gpricing.runs import PREDICTORS, Run, read_config
from gpricing.storage import write_csv
from lightning_modules.launch.job import FAILURE_FILE
from lightning_modules.launch.settings import OPERATIONAL, Config, settings_of


def write_summary(folder: Path) -> pd.DataFrame:
    """One row for each setting: mean and standard deviation of the test errors over seeds."""
    with FileLock(folder / ".lock"):
        jobs = job_folders(folder)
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
    inputs = {job: str(_data_hashes(configs[job]) or full[job]["data.dir"]) for job in full}
    copies = "data.dir" in swept and len(set(inputs.values())) == 1
    folders: dict[str, Any] = {}
    settings: dict[Path, dict[str, Any]] = {job: {} for job in configs}
    for job, values in full.items():
        settings[job] = {k: v for k, v in values.items() if k in fixed[job] or k in swept}
        if not copies:
            # Data is known by its content, under the name of the first folder that held it.
            settings[job]["data.dir"] = folders.setdefault(inputs[job], values["data.dir"])
    return settings


def _data_hashes(config: Config) -> dict[str, str]:
    return {name: value for name, value in (config["inputs"] or {}).items() if name != "init"}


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
    failures = {job: reason for job in jobs if (reason := failure_of(job))}
    done = [job for job in jobs if is_finished(job)]
    row: dict[str, Any] = {"n_seeds": len(done)}
    # A run that trains through the last day has no test.
    tests = [test for run in pricing_runs(done) if (test := run.metrics["errors"].get("test"))]
    for predictor in PREDICTORS if tests else ():
        scores = pd.DataFrame([test.get(predictor, {}).get("all", {}) for test in tests])
        prefix = "" if predictor == "model" else f"{predictor}_"
        for metric, values in scores.reindex(columns=list(METRICS)).items():
            row |= {f"{prefix}{metric}_mean": values.mean(), f"{prefix}{metric}_std": values.std()}
    row["jobs"] = " ".join(job.name for job in done)
    row["failed"] = "; ".join(f"job {job.name}: {reason}" for job, reason in failures.items())
    row["unfinished"] = " ".join(job.name for job in jobs if job not in [*done, *failures])
    return row


def join_windows(folder: Path, console: Console) -> None:
    """Write ``walk_forward.csv``, if the sweep's finished jobs are windows of a test period."""
    runs = pricing_runs(job_folders(folder))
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


def job_folders(folder: Path) -> list[Path]:
    marks = [*folder.glob("*/config.yaml"), *folder.glob(f"*/{FAILURE_FILE}")]
    return sorted({mark.parent for mark in marks}, key=lambda job: (len(job.name), job.name))


def pricing_runs(jobs: list[Path]) -> list[Run]:
    return [Run(job) for job in jobs if is_finished(job) and (job / "predictions.csv").is_file()]


def is_finished(job: Path) -> bool:
    return (job / "metrics.json").is_file()


def failure_of(job: Path) -> str | None:
    """Why the job failed. None also for one that is running, or was stopped."""
    try:
        lines = (job / FAILURE_FILE).read_text(encoding="utf-8").strip().splitlines() or ["?"]
    except OSError:  # Another process may take the job up at any moment, and remove the file.
        return None
    return None if is_finished(job) else lines[0 if lines[0].startswith("Error:") else -1]
