"""A ready W&B workspace. Save it with ``python -m gpricing.report.dashboard ENTITY PROJECT``."""

import argparse
import sys
from typing import Any

from gpricing.errors import GPricingError, ServiceError, require
from gpricing.market.buckets import BUCKETS, SIDES

TERMS = ("loss", "price", "terminal", "path", "val_loss", "lr")
SCORES = ("test/mae", "test/rmse", "test/mape", "test/bsm_mae", "test/smile_mae")
# The figures and the tables of each section, as `tracking` names them.
RESULTS = {
    "Verdict": (("ranking",), ("verdict", "ranking")),
    "Errors": (("fit", "time", "smiles"), ("errors-mae", "errors-mape", "extremes")),
    "Attribution": (("shapley",), ("advantage-mae", "gradients", "shapley")),
    "Desk": (("generator",), ("audit", "hedging")),
    "Sweeps": (("losses",), ("summary",)),
}


def workspace(entity: str, project: str) -> Any:
    """The dashboard, not yet saved."""
    ws = require("wandb_workspaces.workspaces", "dashboard")
    wr = require("wandb_workspaces.reports.v2", "dashboard")

    def curves(stage: str, *names: str) -> Any:
        keys = [f"{stage}/{name}" for name in names]
        return wr.LinePlot(title=", ".join(keys), x=f"{stage}/step", y=keys)

    panels = {"Test errors": [wr.BarPlot(title=score, metrics=[score]) for score in SCORES]}
    for title, (figures, tables) in RESULTS.items():
        panels[title] = [wr.MediaBrowser(media_keys=[f"figures/{name}"]) for name in figures]
        panels[title] += [wr.WeavePanelSummaryTable(table_name=f"tables/{name}") for name in tables]
    panels["Pre-training"] = [curves("pretrain", term) for term in TERMS]
    panels["Fine-tuning, one surface"] = [
        *(curves("finetune", term) for term in TERMS),
        curves("finetune", *(f"gate_{bucket}" for bucket in BUCKETS)),
    ]
    for bucket in BUCKETS:
        panels[f"Fine-tuning, {bucket.upper()} branches"] = [
            curves(f"finetune_{bucket}_{side}", term) for side in SIDES for term in (*TERMS, "gate")
        ]
    sections = [
        ws.Section(name=title, panels=shown, is_open=not title.startswith("Fine-tuning"))
        for title, shown in panels.items()
    ]
    return ws.Workspace(entity=entity, project=project, name="gpricing", sections=sections)


def save(entity: str, project: str) -> str:
    """Save the dashboard as a view of a project, and return its address. This needs a login."""
    view = workspace(entity, project)
    try:
        return view.save().url
    except Exception as error:
        raise ServiceError(
            f"W&B did not save the dashboard in {entity}/{project}: {error}. "
            "Check that the project exists, and log in with: wandb login"
        ) from error


def main() -> None:
    parser = argparse.ArgumentParser("python -m gpricing.report.dashboard", description=__doc__)
    parser.add_argument("entity", help="your W&B user or team")
    parser.add_argument("project", help="the project that logger.project named")
    arguments = parser.parse_args()
    try:
        print(save(arguments.entity, arguments.project))
    except GPricingError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
