import contextlib
import os
import time
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"

pytest_plugins = [
    f"tests.fixtures.{file.stem}" for file in sorted(Path(__file__).parent.glob("fixtures/*.py"))
]

ROOT = Path(__file__).parent.parent
REAL_DATA = Path(os.environ.get("GPRICING_TEST_DATA", ROOT.parent / "shared" / "data"))


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_data") and not REAL_DATA.is_dir():
        pytest.skip("no real market data: set GPRICING_TEST_DATA to its folder")


@pytest.fixture(scope="session")
def real_data():
    return REAL_DATA


@pytest.fixture(scope="session")
def train(tmp_path_factory):
    """Run train.py's real command line in this process, and return the output folder."""
    from lightning_modules.entry import main

    cache = tmp_path_factory.mktemp("cache")

    def run(*arguments, output=None):
        output = output or tmp_path_factory.mktemp("run")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(
                "sys.argv", ["train.py", f"cache={cache}", f"output={output}", *arguments]
            )
            main()
        return output

    return run


@pytest.fixture(scope="session")
def wandb_records():
    """Read back the records of the one offline W&B run in a folder."""
    from google.protobuf.message import DecodeError
    from wandb.proto.wandb_internal_pb2 import Record

    def read(folder):
        # W&B's service may still be writing when finish() returns.
        (file,) = folder.glob("wandb/offline-run-*/*.wandb")
        deadline = time.monotonic() + 60
        while True:
            with contextlib.suppress(DecodeError):
                records = parse(file)
                if any(record.HasField("exit") for record in records):
                    return records
            assert time.monotonic() < deadline, f"{file} was never finished"
            time.sleep(0.05)

    def parse(file):
        # A LevelDB log: after a 7-byte header, chunks in 32 kB blocks, each with a 7-byte head.
        data, at, pending, records = file.read_bytes(), 7, b"", []
        while at + 7 <= len(data):
            if (room := 32768 - at % 32768) < 7:
                at += room
                continue
            length, kind = int.from_bytes(data[at + 4 : at + 6], "little"), data[at + 6]
            pending += data[at + 7 : at + 7 + length]
            at += 7 + length
            if kind in (1, 4):
                records.append(Record.FromString(pending))
                pending = b""
        return records

    return read
