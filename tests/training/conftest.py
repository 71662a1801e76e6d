import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from gpricing.market.simulated import simulate_market, write_market

TRAIN = Path(__file__).parents[2] / "train.py"


@pytest.fixture(scope="session")
def market_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market") / "data"
    write_market(simulate_market(n_days=20), folder)
    return folder


@pytest.fixture(scope="session")
def tiny(market_folder):
    """Arguments for a run of about a second."""
    return ["+experiment=otm", "schedule=smoke", f"data.dir={market_folder}"]


@pytest.fixture
def start(tmp_path):
    """Start train.py as a process of its own, in tmp_path."""
    started = []

    def launch(*arguments, script=TRAIN, env=None):
        started.append(
            subprocess.Popen(
                [sys.executable, str(script), *arguments],
                cwd=tmp_path,
                env={**os.environ, "PYTHONPATH": str(TRAIN.parent)} if env is None else env,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                start_new_session=True,
            )
        )
        return started[-1]

    yield launch
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stdout.close()


@pytest.fixture
def command(start):
    """Run train.py to its end, check its exit code, and return what it printed."""

    def run(*arguments, code=0, **options):
        process = start(*arguments, **options)
        output, _ = process.communicate(timeout=600)
        assert process.returncode == code, output
        return output

    return run
