"""The real W&B client, offline, with its files read back."""

import json
from types import SimpleNamespace

import pytest
import wandb

from gpricing.report import dashboard, tracking
from gpricing.runs import find_runs


@pytest.fixture(scope="module")
def logged(dual, dual_sweep, wandb_records, tmp_path_factory):
    def log(function, argument):
        folder = tmp_path_factory.mktemp("wandb")
        settings = wandb.Settings(console="off", silent=True)
        with wandb.init(dir=folder, mode="offline", reinit="create_new", settings=settings) as run:
            function(run, argument)
        records = wandb_records(folder)
        (files,) = folder.glob("wandb/offline-run-*/files")
        paths = {
            item.nested_key[0]: files / json.loads(item.value_json)
            for record in records
            for item in record.history.item
            if item.nested_key[1:] == ["path"]
        }
        return SimpleNamespace(paths=paths, artifacts={r.artifact.type for r in records})

    with pytest.MonkeyPatch.context() as patch:
        for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR"):
            patch.setenv(name, str(tmp_path_factory.mktemp("staging")))
        yield log(tracking.log_run, dual), log(tracking.log_sweep, find_runs([dual_sweep]))


def first_row(path):
    table = json.loads(path.read_text())
    return dict(zip(table["columns"], table["data"][0], strict=True))


def test_a_run_gets_the_reports_tables_and_figures_but_no_model_offline(logged, dual):
    run, _ = logged
    expected = dual.metrics["errors"]["test"]["model"]["all"]["mae"]
    assert first_row(run.paths["tables/errors-mae"])["dual"] == pytest.approx(expected)
    assert run.paths["figures/shapley"].read_bytes().startswith(b"\x89PNG")
    assert "model" not in run.artifacts


def test_a_sweep_gets_its_mean_over_seeds(logged, dual_sweep):
    maes = [run.metrics["errors"]["test"]["model"]["all"]["mae"] for run in find_runs([dual_sweep])]
    summary = first_row(logged[1].paths["tables/summary"])
    assert (summary["Seeds"], summary["MAE"]) == (2, pytest.approx(sum(maes) / 2))


def test_an_online_run_gets_the_model(dual, monkeypatch, tmp_path):
    monkeypatch.setenv("WANDB_DATA_DIR", str(tmp_path))
    monkeypatch.setattr(tracking, "_log_study", lambda *_: None)
    sent = []
    online = SimpleNamespace(id="a1", offline=False, disabled=False, log_artifact=sent.append)
    tracking.log_run(online, dual)
    (artifact,) = sent
    assert artifact.type == "model"
    assert set(artifact.manifest.entries) == {"model.json", "weights.safetensors"}


def test_the_dashboard_shows_only_what_is_logged(logged, dual, anchored):
    pytest.importorskip("wandb_workspaces")
    known = {*logged[0].paths, *logged[1].paths, *dashboard.SCORES}
    for run in (dual, anchored):
        for stage, rows in run.losses.groupby("stage"):
            known |= {f"{stage}/{column}" for column in rows.dropna(axis=1, how="all")}
    view = dashboard.workspace("team", "project")
    shown = set()
    for panel in (panel for section in view.sections for panel in section.panels):
        shown |= {
            key for name in ("y", "metrics", "media_keys") for key in getattr(panel, name, [])
        }
        shown |= {getattr(panel, name) for name in ("x", "table_name") if hasattr(panel, name)}
    assert len(shown) > 50
    assert shown <= known
    assert "figures/shapley" in view._to_model().model_dump_json()
