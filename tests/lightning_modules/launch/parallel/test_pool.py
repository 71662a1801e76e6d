import os
import signal

import pandas as pd
import pytest
import torch
from filelock import FileLock

from datamodules import dataset
from gpricing import machine
from lightning_modules.launch.parallel import local
from lightning_modules.pricing import PricingModule

pytestmark = pytest.mark.skipif(not local.can_fork(), reason="workers must inherit the patches")
SWEEP = ("seed=0..1", "cache=null", "-m", "--workers=2")


def predictions(*folders):
    return [(folder / "predictions.csv").read_bytes() for folder in folders]


@pytest.fixture(scope="module")
def arguments(brief):
    return [*brief, "schedule.pretrain.steps=30", "trainer.checkpoint_seconds=0"]


@pytest.fixture(scope="module")
def one_by_one(train, arguments):
    """As on a machine with several cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        return predictions(*(train(*arguments, "cache=null", f"seed={seed}") for seed in (0, 1)))
    finally:
        torch.set_num_threads(before)


@pytest.mark.parametrize(
    ("kill", "number", "code"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 143),
        (os.kill, signal.SIGKILL, -signal.SIGKILL),
    ],
)
def test_a_stopped_sweep_leaves_no_job_running_and_ends_as_single_runs_do(
    start, wait_for, train, arguments, one_by_one, tmp_path, capsys, kill, number, code
):
    sweep = tmp_path / "sweep"
    process = start(*arguments, *SWEEP, "output=sweep", forked=True)
    wait_for(process, lambda: list(sweep.glob("*/checkpoints/pretrain-*")))
    kill(process.pid, number)
    # The workers share this pipe, so it closes only when all have ended.
    printed, _ = process.communicate(timeout=60)
    assert process.returncode == code, printed
    assert number == signal.SIGKILL or printed.count("Carry on with") == 1
    assert "Traceback" not in printed
    assert not list(sweep.glob("*/error.txt"))
    with FileLock(sweep / "0" / ".lock", blocking=False):
        pass
    train(f"resume={sweep}", "cache=null", "--workers=2", output=sweep)
    assert "] Resuming pretrain from step" in capsys.readouterr().out
    assert predictions(sweep / "0", sweep / "1") == one_by_one


def test_a_killed_worker_fails_its_job_alone(train, brief, tmp_path, monkeypatch):
    def die(module):
        if module.trainer.default_root_dir == str(tmp_path / "0"):
            os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(PricingModule, "on_train_start", die)
    with pytest.raises(SystemExit, match="1"):
        train(*brief, *SWEEP, output=tmp_path)
    (row,) = pd.read_csv(tmp_path / "summary.csv").to_dict("records")
    assert row["jobs"] == 1
    assert row["failed"].startswith("job 0: Error: Its process was ended by signal 9")


def test_the_market_is_read_once_and_each_line_names_its_job(train, brief, monkeypatch, capsys):
    read = dataset.read_market
    monkeypatch.setattr(dataset, "read_market", lambda path: print("reading") or read(path))
    train(*brief, *SWEEP)
    printed = capsys.readouterr().out
    assert printed.count("reading") == 1
    assert "[1] Training dual with seed 1" in printed
    assert not dataset.READ_AHEAD


def test_each_job_gets_a_gpu_of_its_own(train, brief, monkeypatch, capsys):
    def note_gpu(job):
        print(f"sees {os.environ['CUDA_VISIBLE_DEVICES']}.")
        job.config["trainer"] |= {"accelerator": "cpu", "precision": "32-true"}

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,GPU-ab")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(machine, "free_memory", lambda: 1e12)
    monkeypatch.setattr("lightning_modules.launch.job.Job.check_devices", note_gpu)
    pool = local.Pool
    monkeypatch.setattr(local, "Pool", lambda jobs, plan, method: pool(jobs, plan, "fork"))
    train(*brief, "trainer=gpu", "seed=0..1", "-m")
    printed = capsys.readouterr().out
    assert "[0] sees 5." in printed
    assert "[1] sees GPU-ab." in printed
