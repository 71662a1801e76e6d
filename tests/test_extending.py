"""The model of docs/extending.md, from its page through every command."""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpricing import models
from gpricing.analysis.integrated_gradients import integrated_gradients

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


def test_a_model_that_reads_no_signal_has_nothing_attributed(black, chain):
    model = black()
    model.shared.price = lambda batch: batch.spot - batch.strike
    assert not integrated_gradients(model, chain, 2).any()
