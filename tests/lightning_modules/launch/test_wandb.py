import json
import os

import pytest
import wandb

from gpricing.runs import Run


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def test_with_no_login_each_job_is_an_offline_run_in_the_sweeps_group(
    command, tiny, tmp_path, wandb_records
):
    env = {k: v for k, v in os.environ.items() if k not in ("WANDB_MODE", "WANDB_API_KEY")}
    env |= {"NETRC": str(tmp_path / "none"), "WANDB_BASE_URL": "http://127.0.0.1:9"}
    sweep = ["logger=wandb", "schedule.pretrain.lr=1e-3,1e12", "output=study", "-m"]
    printed = command(*tiny, *sweep, env=env, code=1)
    assert "no login, so it logs offline" in printed

    good, failed, summary = (wandb_records(tmp_path / "study" / job) for job in ("0", "1", ""))
    starts = [next(r.run for r in job if r.HasField("run")) for job in (good, failed, summary)]
    assert {start.run_group for start in starts} == {"study"}
    assert len({start.run_id for start in starts}) == 3
    codes = [next(r.exit.exit_code for r in job if r.HasField("exit")) for job in (good, failed)]
    assert codes == [0, 1]

    run = Run(tmp_path / "study" / "0")
    logged = {k: v for r in good for k, v in values([*r.history.item, *r.summary.update]).items()}
    last = run.losses.iloc[-1]
    for name in ("step", "loss", "price", "terminal", "path", "gate", "lr", "val_loss"):
        assert logged[f"finetune_otm_put/{name}"] == pytest.approx(last[name], rel=1e-5)
    assert logged["test/mae"] == run.metrics["errors"]["test"]["model"]["all"]["mae"]


def test_an_outage_loses_nothing(train, tiny, monkeypatch, capsys):
    modes = []

    class Broken:
        def __getattr__(self, name):
            raise ConnectionError("down")

    def init(mode, **settings):
        modes.append(mode)
        if mode == "online":
            raise wandb.errors.CommError("timed out")
        return Broken()

    monkeypatch.setattr(wandb, "init", init)
    monkeypatch.setenv("WANDB_MODE", "online")
    monkeypatch.setenv("WANDB_API_KEY", "not-a-key")
    folder = train(*tiny, "logger=wandb")
    assert modes == ["online", "offline"]
    assert capsys.readouterr().out.count("W&B failed") == 1
    assert (folder / "predictions.csv").read_text() == (
        train(*tiny) / "predictions.csv"
    ).read_text()
    assert "not-a-key" not in (folder / "config.yaml").read_text()
