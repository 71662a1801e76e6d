"""The model of docs/extending.md, from its page through every command."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from gpricing import models
from gpricing.analysis.integrated_gradients import integrated_gradients
from gpricing.models import store
from gpricing.models.branches import SHARED, Branches
from gpricing.storage import read_yaml

PAGE = Path(__file__).parents[1] / "docs" / "extending.md"


@pytest.fixture(scope="module")
def skewed(train, priced_folder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (code,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    (folder / "skewed.py").write_text(code, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(models, "__path__", [*models.__path__, str(folder)])
        yield train("model=skewed", "schedule=smoke", f"data.dir={priced_folder}")
    del sys.modules["gpricing.models.skewed"]


def test_it_prices_at_the_folders_rates(gpricing, skewed, priced_folder, tmp_path):
    rows = pd.read_csv(skewed / "predictions.csv").query("date == date.max()")
    day, output = rows["date"].iloc[0], tmp_path / "prices.csv"
    gpricing("price", skewed, "--data", priced_folder, "--date", day, "-o", output)
    table = pd.read_csv(output)
    np.testing.assert_allclose(table["price"], rows["model"], atol=2e-3)
    days = (pd.to_datetime(table["expiry"]) - pd.Timestamp(day)).dt.days
    discount = np.exp(-np.interp(days, [30, 360], [0.02, 0.03]) * days / 365)
    table["parity"] = table["spot"] - discount * table["strike"]
    sides = table.pivot_table("price", ["expiry", "strike", "parity"], "type").dropna()
    assert len(sides) > 20
    parity = sides.index.get_level_values("parity")
    np.testing.assert_allclose(sides["call"] - sides["put"], parity, atol=1e-4)


def test_it_is_explained_and_reported(gpricing, skewed, tmp_path, capsys):
    gpricing("explain", skewed, "--steps", 2)
    assert "keeps what the baselines lack: the rate curve" in capsys.readouterr().out
    gpricing("report", skewed, "-o", tmp_path / "report.html")
    assert "skewed has no generator" in (tmp_path / "report.html").read_text(encoding="utf-8")
    shares = pd.read_csv(tmp_path / "report_files" / "gradients.csv")
    assert (shares["Volatility %"] == 100).all()
    audit = pd.read_csv(tmp_path / "report_files" / "audit.csv").iloc[0]
    assert (audit["Parity"], audit["Bounds"]) == (0, 0)


FIRST_RELEASES_WAY = """
import torch
from gpricing.models.base import PricingModel

class Own(PricingModel):
    name = "own"

    def __init__(self, level, floor=0.0):
        super().__init__(level=float(level), floor=floor)

    def price(self, batch):
        return self.settings["level"] * batch.spot

    def losses(self, batch, objective, rng):
        return {"loss": self.price(batch).mean()}

    def generator_at(self, batch, y, z):
        return torch.zeros_like(y)
"""


def test_a_model_that_was_added_and_stored_in_the_first_releases_way_opens(
    skewed, tmp_path, monkeypatch
):
    """It is listed in ``CLASSES``, declares nothing, and stores a default that its config lacks."""
    (tmp_path / "own.py").write_text(FIRST_RELEASES_WAY)
    monkeypatch.setattr(models, "__path__", [*models.__path__, str(tmp_path)])
    monkeypatch.setitem(store.CLASSES, "own", "Own")
    run = shutil.copytree(skewed, tmp_path / "run")
    config = read_yaml(run / "config.yaml") | {"model": {"name": "own", "level": 1}}
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    model = Branches({SHARED: store.build_model("own", {"level": 1})})
    store.save_model(run / "model", model, store.load_model(run)[1])
    stored = json.loads((path := run / "model" / "model.json").read_text())
    path.write_text(json.dumps(stored | {"format_version": 1, "checksum": None}))
    opened = store.load_model(run)[0].shared
    del sys.modules["gpricing.models.own"]
    assert opened.settings == {"level": 1.0, "floor": 0.0}
    assert (opened.has_generator, opened.uses_rates) == (True, False)
    assert store.load_model(skewed)[0].shared.uses_rates


def test_a_model_that_reads_no_signal_has_nothing_attributed(black, chain):
    model = black()
    model.shared.price = lambda batch: batch.spot - batch.strike
    assert not integrated_gradients(model, chain, 2).any()
