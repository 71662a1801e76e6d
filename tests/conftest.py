import os
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"

ROOT = Path(__file__).parent.parent
REAL_DATA = Path(os.environ.get("GPRICING_TEST_DATA", ROOT.parent / "shared" / "data"))


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and not REAL_DATA.is_dir():
        pytest.skip("no real market data: set GPRICING_TEST_DATA to its folder")


@pytest.fixture(scope="session")
def real_data():
    return REAL_DATA
