"""Folders written in each stored format must open in every later release.

Never rewrite an archive: add one for a new version. Each holds a simulated data folder and what
``schedule=smoke`` trained on it: whole ``desk`` and ``tengbinn`` runs, and a ``dual`` model. The
last has repeating weights, so that it compresses, and its prices in ``prices.csv``.
"""

import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf
from typer.testing import CliRunner

import gpricing
from gpricing.cli import app
from gpricing.runs import read_config
from gpricing.storage import read_yaml

ARCHIVES = ["format-1.tar.xz"]


@pytest.fixture(params=ARCHIVES)
def stored(request, tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).parent / request.param) as archive:
        for member in archive:
            if member.isfile():
                (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "prices", ["desk/predictions.csv", "tengbinn/predictions.csv", "dual/prices.csv"]
)
def test_a_stored_model_gives_the_prices_that_it_gave(stored, prices):
    expected = pd.read_csv(prices)
    table = gpricing.load(Path(prices).parent).price(expected.iloc[:, :4], "data")
    np.testing.assert_allclose(table["price"], expected["model"], atol=0.01)


def test_a_stored_run_is_reported(stored):
    result = CliRunner().invoke(app, ["report", "desk", "-o", "report.html"])
    assert result.exit_code == 0, result.output
    test = pd.read_csv("desk/predictions.csv").query("split == 'test'")
    mae = (test["model"] - test["market"]).abs().mean()
    assert f"{mae:.2f}" in Path("report.html").read_text(encoding="utf-8")


def test_a_stored_run_resumes_from_its_checkpoints(stored, monkeypatch, capsys):
    from lightning_modules.entry import main as train

    expected = pd.read_csv("desk/predictions.csv")
    for name in ("metrics.json", "predictions.csv"):
        Path("desk", name).unlink()
    monkeypatch.setattr("sys.argv", ["train.py", "resume=desk"])
    train()
    assert capsys.readouterr().out.count("done earlier") == 2
    np.testing.assert_allclose(
        pd.read_csv("desk/predictions.csv")["model"], expected["model"], atol=0.01
    )


def test_its_command_still_finds_the_run_finished(stored, monkeypatch, capsys):
    """anchored's defaults have changed since, and a further seed must not get the new ones."""
    from lightning_modules.entry import main as train
    from lightning_modules.launch.earlier import with_first_defaults
    from lightning_modules.launch.settings import load_config

    typed = read_config(Path("desk"))["overrides"]
    monkeypatch.setattr("sys.argv", ["train.py", *typed])
    train()
    assert "is already finished" in capsys.readouterr().out

    Path("desk").rename("0")
    typed += ["seed=1", "schedule.finetune.lr=0.5"]
    config = with_first_defaults(load_config(*typed), typed, Path("1"), stored)
    expected = read_config(Path("0"))
    expected["schedule"]["finetune"]["lr"] = 0.5
    assert (config["model"], config["schedule"]) == (expected["model"], expected["schedule"])
    assert (config["seed"], load_config(*typed)["model"]["layout"]) == (1, 2)


def test_a_users_copy_of_that_releases_config_is_complete(stored):
    from lightning_modules.launch.settings import RECORDS, job_config

    written = read_yaml(Path("desk/config.yaml"))
    copy = OmegaConf.create({key: value for key, value in written.items() if key not in RECORDS})
    assert "mae" not in copy.schedule.loss
    assert job_config(copy, [], stored)["schedule"]["loss"]["mae"] is None
