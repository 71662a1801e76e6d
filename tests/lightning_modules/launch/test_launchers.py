import os
import signal
import sys
from pathlib import Path

import pandas as pd
import pytest
from submitit.core.job_environment import SignalHandler

from lightning_modules.pricing import PricingModule


@pytest.fixture(scope="module")
def alone(train, brief):
    return (train(*brief, "cache=null") / "predictions.csv").read_bytes()


def test_joblibs_jobs_share_the_cache(command, brief, alone, tmp_path):
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    # joblib keeps its workers for later calls, so they must not be this process's.
    command(*brief, *launcher, "gate.otm=0.6,1.2", "output=sweep", "cache=cache", "-m")
    assert pd.read_csv(tmp_path / "sweep" / "summary.csv")["n_seeds"].tolist() == [1, 1]
    assert len(list(tmp_path.glob("cache/pretrain-*.safetensors"))) == 1
    assert (tmp_path / "sweep" / "1" / "predictions.csv").read_bytes() == alone


@pytest.mark.skipif(sys.platform != "linux", reason="finds the job in /proc")
def test_a_killed_submitit_job_is_the_only_one_that_fails(start, wait_for, brief, alone, tmp_path):
    arguments = [*brief, "hydra/launcher=submitit_local", "output=sweep", "-m"]
    process = start(*arguments, "seed=1,0", forked=True)
    wait_for(process, (tmp_path / "sweep" / "0" / "config.yaml").exists)
    # A local job's id is the pid of its controller, whose one child runs the job.
    first = min(int(job.name) for job in (tmp_path / "sweep" / ".submitit").glob("[0-9]*"))
    os.kill(int(Path(f"/proc/{first}/task/{first}/children").read_text()), signal.SIGKILL)
    printed, _ = process.communicate(timeout=600)
    assert process.returncode == 1
    assert "Traceback" not in printed
    (row,) = pd.read_csv(tmp_path / "sweep" / "summary.csv").to_dict("records")
    assert row["failed"].startswith("job 0: Error: Its process ended early")
    assert (row["jobs"], "job 1" in row["failed"]) == (1, False)
    assert (tmp_path / "sweep" / "1" / "predictions.csv").read_bytes() == alone


def test_a_refusal_in_a_launchers_worker_fails_the_command(train, brief):
    sweep = train(*brief, "-m")
    with pytest.raises(SystemExit, match="seed was 0, not 2"):
        train(*brief, "hydra/launcher=submitit_local", "seed=2", "-m", output=sweep)
    assert pd.read_csv(sweep / "summary.csv")["n_seeds"].tolist() == [1]


def test_under_submitit_a_job_outlives_sigterm_to_be_requeued(train, brief, alone, monkeypatch):
    def preempt(*arguments):
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(PricingModule, "on_train_batch_end", preempt)
    before = signal.signal(signal.SIGTERM, SignalHandler(None, None, None).bypass)
    try:
        assert (train(*brief, "cache=null") / "predictions.csv").read_bytes() == alone
    finally:
        signal.signal(signal.SIGTERM, before)


def test_the_slurm_config_asks_for_one_gpu_and_requeues(train, capsys):
    train("hydra/launcher=slurm", "trainer=gpu", "--cfg", "hydra")
    printed = capsys.readouterr().out
    for line in ("SlurmLauncher", "gpus_per_node: 1", "max_num_timeout: 20"):
        assert line in printed
