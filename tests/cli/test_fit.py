"""``gpricing fit``, from files to files."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpricing
from gpricing.cli import app
from gpricing.errors import ConfigError, DataError, StorageError
from gpricing.market.simulated import simulate_market, write_market

CODES = [f"IO2203-{side}-{strike}" for strike in (3900, 4000, 4100) for side in "CP"]
CHAIN = pd.DataFrame({"contract": CODES, "close": [168.2, 68.2, 111.6, 111.6, 69.8, 169.8]})


def run(arguments):
    return CliRunner().invoke(app, ["fit", *arguments.split()], catch_exceptions=False)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CHAIN.to_csv("chain.csv", index=False)
    return "--data chain.csv --date 2022-01-28 --spot 4000"


def test_the_simulated_folder_gives_a_surface_marks_and_a_page():
    write_market(simulate_market(n_days=3), Path("demo"))
    result = run("--data demo --date 2022-01-05 -o s.json --marks m.csv --html p.html")
    assert "SIMULATED chain of 2022-01-05. The surface is inside 100.0%" in result.stdout
    marks = pd.read_csv("m.csv")
    priced = gpricing.load("s.json").price(marks)
    columns = ["price", "implied_vol"]
    np.testing.assert_allclose(priced[columns], marks[columns], rtol=1e-8)
    page = Path("p.html").read_text(encoding="utf-8")
    for part in ("Smiles", "Term structure", "Densities", "Richest", "found 0 broken", "simulated"):
        assert part in page


def test_marks_keep_the_contracts_codes(files):
    run(f"{files} --marks m.csv")
    marks = pd.read_csv("m.csv")
    assert marks["contract"].tolist() == CODES
    np.testing.assert_allclose(marks["price"], CHAIN["close"], atol=0.2)


def test_a_refused_chain_leaves_the_old_files(files):
    Path("s.json").write_text("old")
    CHAIN[:3].to_csv("chain.csv", index=False)
    with pytest.raises(DataError, match="Too few quotes"):
        run(f"{files} -o s.json --marks m.csv --html p.html")
    assert sorted(path.name for path in Path().iterdir()) == ["chain.csv", "s.json"]
    assert Path("s.json").read_text() == "old"


def test_no_file_is_written_unless_all_can_be(files):
    Path("taken").write_text("")
    with pytest.raises(StorageError, match="cannot write"):
        run(f"{files} -o s.json --marks taken/m.csv")
    assert sorted(path.name for path in Path().iterdir()) == ["chain.csv", "taken"]


@pytest.mark.parametrize(
    ("outputs", "message"),
    [("-o s.csv", "ends in .json"), ("--marks chain.csv", "would change the input")],
)
def test_a_wrong_output_is_refused(files, outputs, message):
    with pytest.raises(ConfigError, match=message):
        run(f"{files} {outputs}")


def test_fitting_and_pricing_import_no_torch(files):
    script = f"""
import sys
from gpricing.cli import app
app("fit {files} -o s.json".split(), standalone_mode=False)
app("price s.json --quotes chain.csv -o prices.csv".split(), standalone_mode=False)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    np.testing.assert_allclose(pd.read_csv("prices.csv")["price"], CHAIN["close"], atol=0.2)


@pytest.mark.parametrize(
    ("given", "wanted"), [("--spot 4000", "date"), ("--date 20220128", "spot")]
)
def test_a_missing_date_or_spot_names_its_flag(given, wanted):
    with pytest.raises(DataError, match=f"Or pass --{wanted}"):
        run(f"--data chain.csv {given} -o s.json")
