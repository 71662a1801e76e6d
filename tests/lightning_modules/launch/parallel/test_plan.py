from functools import cache
from pathlib import Path

import pytest

from gpricing import machine
from lightning_modules.launch.parallel.plan import make_plan
from lightning_modules.launch.request import Request
from lightning_modules.launch.settings import load_config


@cache
def jobs(*overrides):
    return [Request(load_config(*overrides), None, Path(), [], None, True)] * 5


@pytest.mark.parametrize(
    ("overrides", "cores", "gigabytes", "at_once"),
    [
        ((), 2, 64, (2, 3)),
        ((), 1, 64, (1, 1)),
        ((), 64, 64, (5, 5)),
        ((), 64, 2, (2, 2)),
        (("schedule=paper",), 16, 64, (1, 1)),
        (("schedule=paper", "trainer.threads=4"), 16, 64, (4, 4)),
    ],
)
def test_jobs_fill_the_cores_that_the_memory_allows(
    monkeypatch, overrides, cores, gigabytes, at_once
):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(machine, "usable_cores", lambda: cores)
    monkeypatch.setattr(machine, "free_memory", lambda: gigabytes * 1e9)
    plan = make_plan(jobs(*overrides), None, 0)
    assert (plan.workers, plan.last_round) == at_once


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "sys/fs/cgroup/job/step/cpu.max": "max 100000",
            "sys/fs/cgroup/job/cpu.max": "250000 100000",
            "sys/fs/cgroup/job/memory.max": "1000",
            "sys/fs/cgroup/job/memory.current": "700",
            "sys/fs/cgroup/job/memory.stat": "anon 500\ninactive_file 200",
        },
        {
            "proc/self/cgroup": "4:memory:/docker/1\n3:cpu,cpuacct:/docker/1",
            "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "300000",
            "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "500",
        },
    ],
    ids=["cgroup 2", "cgroup 1"],
)
def test_a_containers_limits_count(tmp_path, monkeypatch, files):
    for name, text in (files | {"proc/meminfo": "MemAvailable: 9000 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64), raising=False)
    assert (machine.usable_cores(tmp_path), machine.free_memory(tmp_path)) == (3, 500)
