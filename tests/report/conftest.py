"""A few tiny runs on the simulated market, and edited copies of them."""

import shutil
import sys

import pytest
import yaml

from gpricing.cli import main
from gpricing.runs import Run

TINY = ("schedule=smoke", "+data.simulated.n_days=40")


@pytest.fixture(scope="session")
def dual_sweep(train):
    return train(*TINY, "seed=0..1", "-m")


@pytest.fixture(scope="session")
def dual(dual_sweep):
    return Run(dual_sweep / "0")


@pytest.fixture(scope="session")
def tengbinn(train):
    return Run(train(*TINY, "model=tengbinn"))


@pytest.fixture(scope="session")
def anchored(train):
    return Run(train(*TINY, "model=anchored", "previous_surface=true"))


@pytest.fixture(scope="session")
def walk_forward(train):
    windows = ("split.n_windows=2", "split.window=0..1", "split.ratio=[5,2,3]")
    return train(*TINY, "model=anchored", "split=chronological", *windows, "-m")


@pytest.fixture(scope="session")
def edited(tmp_path_factory):
    """Copy a run, with other dotted settings and with columns of its predictions replaced."""

    def copy(run, settings=None, name="run", **columns):
        folder = shutil.copytree(run.folder, tmp_path_factory.mktemp("copy") / name)
        shutil.rmtree(folder / "analysis", ignore_errors=True)
        config = yaml.safe_load((folder / "config.yaml").read_text())
        for key, value in (settings or {}).items():
            *parents, last = key.split(".")
            block = config
            for parent in parents:
                block = block[parent]
            block[last] = value
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        if columns:
            run.predictions.assign(**columns).to_csv(folder / "predictions.csv", index=False)
        return Run(folder)

    return copy


@pytest.fixture(scope="session")
def gpricing():
    """Run the command in this process. A failure is its ``SystemExit``."""

    def run(*arguments):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "argv", ["gpricing", *map(str, arguments)])
            patch.setenv("COLUMNS", "200")
            try:
                main()
            except SystemExit as stop:
                if stop.code:
                    raise

    return run
