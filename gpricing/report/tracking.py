"""The report's tables and figures, sent to a Weights & Biases run."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import wandb

from gpricing.analysis.errors import METRICS, errors
from gpricing.pages.document import (
    Cell,
    Claim,
    Column,
    Figure,
    Number,
    Table,
    Text,
    printable,
    slug,
)
from gpricing.pages.drawing import figure_png
from gpricing.report.contents import build_sections
from gpricing.report.sections.verdict import METRIC_TITLES
from gpricing.report.study import Study
from gpricing.report.wording import setting_title
from gpricing.runs import Run


def log_run(wandb_run: Any, run: Run) -> None:
    """Log a finished run's tables and figures, and its model if the W&B run is online."""
    _log_study(wandb_run, Study([run]))
    # Offline, an artifact is a second copy of the weights that waits in W&B's staging folder.
    if not (wandb_run.offline or wandb_run.disabled):
        wandb_run.log_artifact(model_artifact(wandb_run.id, run))


def model_artifact(run_id: str, run: Run) -> Any:
    """The ``model/`` folder. Once downloaded, ``gpricing.load`` opens it."""
    name = slug(f"{run.config['model']['name']}-{run_id}")
    metadata = {"simulated": run.metrics["simulated"], "seed": run.config["seed"]}
    artifact = wandb.Artifact(name, type="model", metadata=metadata)
    artifact.add_dir(str(run.folder / "model"))
    return artifact


def log_sweep(wandb_run: Any, runs: Sequence[Run]) -> None:
    """Log the report over a sweep, and ``tables/summary``: each setting's test errors."""
    study = Study(runs)
    _log_study(wandb_run, study, _summary(study))


def _summary(study: Study) -> Table:
    rows: list[list[Cell]] = []
    for setting in study.settings:
        scores = [errors(seed.rows["model"], seed.rows["market"]) for seed in setting.seeds]
        means = (Number.over_seeds([score[metric] for score in scores]) for metric in METRICS)
        rows.append([setting_title(setting), len(scores), *means])
    columns = [Column("Setting", None), Column("Seeds", 0), *map(Column, METRIC_TITLES.values())]
    return Table("summary", "Test errors of each setting", columns, rows)


def _log_study(wandb_run: Any, study: Study, *extra: Table) -> None:
    sections = build_sections(study)
    media = {f"tables/{table.name}": wandb.Table(dataframe=table.frame()) for table in extra}
    findings = []
    with tempfile.TemporaryDirectory() as scratch:
        for part in (part for section in sections for part in section.parts):
            title = printable(part.title)
            for block in part.blocks:
                match block:
                    case Table(name):
                        media[f"tables/{name}"] = wandb.Table(dataframe=block.frame())
                    case Figure(name):
                        path = Path(scratch) / f"{name}.png"
                        path.write_bytes(figure_png(block, title))
                        media[f"figures/{name}"] = wandb.Image(str(path), caption=title)
                    case Text(text, lead=True):
                        findings.append([title, "Verdict", printable(text)])
                    case Claim(claim, status, evidence):
                        findings.append([title, f"{claim}: {status}", printable(evidence)])
        media["tables/verdict"] = wandb.Table(["Runs", "Finding", "Evidence"], findings)
        wandb_run.log(media)
    if findings:
        wandb_run.summary["verdict"] = findings[0][-1]
