import json
import os
import signal
import subprocess
import sys

import pytest

from gpricing.runs import Run
from lightning_modules.launch.settings import config_folder

BATCH_JOB = {
    **dict.fromkeys(("SLURM_PROCID", "SLURM_LOCALID", "SLURM_NODEID"), "0"),
    **dict.fromkeys(("SLURM_NTASKS", "SLURM_NTASKS_PER_NODE"), "2"),
    **dict.fromkeys(("SLURM_NNODES", "SLURM_JOB_ID"), "1"),
    "SLURM_JOB_NAME": "batch",
    "SLURM_NODELIST": "127.0.0.1",
}

# train.py, with each rank noting its weights, the quotes it validates and the files it writes.
WATCHED = """
import json, os, pathlib, signal
from datamodules.cache import tensors_hash
from lightning_modules.entry import main
from lightning_modules.pricing import PricingModule

seen = {"weights": [], "validated": [], "trained": [], "wrote": []}
rank = os.environ.get("LOCAL_RANK", "0")
replace = pathlib.Path.replace

def note_write(self, target):
    if "run" in pathlib.Path(target).parts[-3:]:
        seen["wrote"].append(pathlib.Path(target).name)
    return replace(self, target)

def note_quotes(kind, step):
    def hook(self, *arguments):
        batch = arguments[-2]
        seen["on_sigterm"] = signal.getsignal(signal.SIGTERM).__module__
        if self.stage == "pretrain" and self.steps_done == step:
            parts = (batch.day, batch.tau, batch.strike, batch.is_call)
            seen[kind] += map(str, zip(*(part.tolist() for part in parts)))
    return hook

pathlib.Path.replace = note_write
PricingModule.on_validation_batch_start = note_quotes("validated", 10)
PricingModule.on_train_batch_end = note_quotes("trained", 1)
PricingModule.on_train_end = lambda self: seen["weights"].append(tensors_hash(self.state_dict()))
main()
pathlib.Path(f"rank{rank}.json").write_text(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def arguments(tiny):
    often = ["trainer.checkpoint_seconds=0", "schedule.pretrain.steps=60"]
    return [*tiny, *often, "trainer.devices=2", "output=run"]


@pytest.fixture(scope="module")
def watched(arguments, tmp_path_factory):
    """A run on two ranks, which it must start by itself: sbatch has two tasks, but no srun."""
    folder = tmp_path_factory.mktemp("ddp")
    (folder / "watched.py").write_text(WATCHED)
    done = subprocess.run(
        [sys.executable, "watched.py", *arguments],
        cwd=folder,
        env=os.environ | BATCH_JOB | {"PYTHONPATH": str(config_folder().parent)},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


def test_two_ranks_agree_share_the_quotes_and_one_writes(watched):
    folder, printed = watched
    first, second = (json.loads((folder / f"rank{i}.json").read_text()) for i in (0, 1))
    run = Run(folder / "run")

    # Lightning's handler deadlocks only now and then, so a kill alone may not show it.
    assert first["on_sigterm"] == second["on_sigterm"] == "lightning_modules.launch.ranks"
    assert first["weights"] == second["weights"]
    assert len(set(first["weights"])) == 3
    assert len(set(first["trained"] + second["trained"])) == 2 * len(first["trained"]) == 64
    validated = first["validated"] + second["validated"]
    assert len(validated) == len(set(validated)) > len(first["validated"]) > 0
    assert not run.predictions.duplicated(["date", "expiry", "strike", "type"]).any()
    assert "predictions.csv" in first["wrote"]
    assert not second["wrote"]
    assert printed.count("Test errors") == 1

    # What the ranks measured together is what one process measures on all the rows.
    stored = run.metrics["errors"]["val"]["model"]["otm_put"]["mae"]
    curve = run.losses.query("stage == 'finetune_otm_put'").dropna(subset="val_mae")
    kept = curve.loc[curve[["val_mae", "val_rmse", "val_mape"]].prod(axis=1).idxmin()]
    assert kept["val_mae"] == pytest.approx(stored, rel=1e-4)


def test_sigterm_ends_every_rank_and_the_run_resumes(
    start, wait_for, command, arguments, watched, tmp_path
):
    checkpoints = tmp_path / "run" / "checkpoints"
    for kill in (os.killpg, os.kill):
        earlier = set(checkpoints.glob("pretrain-*"))
        process = start(*arguments, forked=True)
        wait_for(process, lambda seen=earlier: set(checkpoints.glob("pretrain-*")) - seen)
        kill(process.pid, signal.SIGTERM)
        # The ranks share this pipe, so it closes only when all have ended.
        printed, _ = process.communicate(timeout=30)
        assert process.returncode == 143, printed
        assert printed.count("Stopped by SIGTERM") == 1
        assert "Traceback" not in printed
    assert "Resuming pretrain from step" in command("resume=run", forked=True)
    for name in ("predictions.csv", "logs/losses.csv"):
        assert (tmp_path / "run" / name).read_bytes() == (watched[0] / "run" / name).read_bytes()


@pytest.mark.parametrize(
    ("variables", "setting", "message"),
    [
        ({"SLURM_NTASKS": "1"}, "trainer.num_nodes=2", "SLURM started 1 task"),
        ({"SLURM_STEP_ID": "0"}, "trainer.devices=3", "SLURM started 2 task"),
        ({"SLURM_NNODES": "2"}, "trainer.num_nodes=2", "Put srun before the command"),
    ],
)
def test_slurm_tasks_must_match_the_devices(train, tiny, monkeypatch, variables, setting, message):
    for name, value in (BATCH_JOB | variables).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(SystemExit, match=message):
        train(*tiny, setting)
