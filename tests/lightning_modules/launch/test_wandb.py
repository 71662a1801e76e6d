import json
import os
import threading
from base64 import b64decode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import wandb

from gpricing.runs import Run

KEY = "0" * 40
TRACK = """
from pathlib import Path
from rich.console import Console
from lightning_modules.launch.tracker import Tracker, close_service

Path("run").mkdir()
config = {"task": "pricing", "logger": {"name": "wandb", "project": "p", "entity": None}}
tracker = Tracker(config, Path("run"), None, Console())
tracker.start()
tracker.finish(failed=False)
close_service()
"""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.fixture
def service():
    """A W&B server on loopback, which notes each request's key and refuses it."""
    keys = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            keys.append(b64decode(self.headers.get("Authorization", " ").split(" ")[1]).decode())
            self.send_error(401)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.keys, server.host = keys, f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def env(service, tmp_path):
    """A user with no W&B settings and no login."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("WANDB_", "NETRC", "XDG_"))}
    own = {"WANDB_BASE_URL": f"http://{service.host}", "WANDB_ERROR_REPORTING": "false"}
    return kept | own | {"HOME": str(tmp_path), "no_proxy": "127.0.0.1"}


@pytest.mark.parametrize("opted_out", [True, False])
def test_wandb_finds_its_own_login_and_obeys_wandb_offline(
    command, service, env, tmp_path, opted_out
):
    (tmp_path / "_netrc").write_text(f"machine {service.host} login user password {KEY}\n")
    if opted_out:
        # What `wandb offline` writes.
        (tmp_path / "wandb").mkdir()
        (tmp_path / "wandb" / "settings").write_text("[default]\nmode = offline\n")
    (tmp_path / "track.py").write_text(TRACK)
    printed = command(script=tmp_path / "track.py", env=env, forked=True)
    assert set(service.keys) == (set() if opted_out else {f"api:{KEY}"})
    assert ("could not start online" in printed) != opted_out
    assert list(tmp_path.glob("run/wandb/offline-run-*"))


def test_with_no_login_each_job_is_an_offline_run_in_the_sweeps_group(
    command, tiny, env, tmp_path, wandb_records
):
    sweep = ["logger=wandb", "schedule.pretrain.lr=1e-3,1e12", "output=study", "-m"]
    printed = command(*tiny, *sweep, env=env, code=1, forked=True)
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


def test_an_outage_loses_nothing(train, brief, monkeypatch, capsys):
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
    folder = train(*brief, "logger=wandb")
    assert modes == ["online", "offline"]
    assert capsys.readouterr().out.count("W&B failed") == 1
    assert (folder / "predictions.csv").read_text() == (
        train(*brief) / "predictions.csv"
    ).read_text()
    assert "not-a-key" not in (folder / "config.yaml").read_text()
