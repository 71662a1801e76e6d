import io
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gpricing
from gpricing.cli import app
from gpricing.errors import ConfigError, DataError, StorageError

HEADER = "date,expiry,strike,type,price,delta,gamma,vega,theta,implied_vol"


def command(run, folder, day, output, *more):
    return ["price", *map(str, [run, "--data", folder, "--date", day, "-o", output, *more])]


def test_the_command_prices_a_chain_without_lightning(trained, folder, today, tmp_path):
    run, day = trained("desk"), today["date"].iloc[0]
    blocked = ["pytorch_lightning", "lightning", "hydra", "omegaconf", "wandb", "datamodules"]
    script = f"import sys; sys.modules.update(dict.fromkeys({blocked}))\n"
    script += "from gpricing.cli import main; main()"
    arguments = command(run.folder, folder, f"{day:%F}", tmp_path / "out.csv")
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "SIMULATED" in done.stderr
    assert (tmp_path / "out.csv").read_text().startswith(HEADER)
    expected = run.predictions.loc[run.predictions["date"] == day, "model"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["price"], expected, atol=2e-3)


def test_the_command_prices_a_file_from_a_folder_with_no_options(trained, folder, today, tmp_path):
    shutil.copytree(folder, tmp_path / "data", ignore=shutil.ignore_patterns("options*", "rates*"))
    wanted, output = tmp_path / "wanted.csv", tmp_path / "out.csv"
    wanted.write_text("expiry,strike,type\n2022-06-17,4125,put\n2022-03-18,3900,call\n")
    day = f"{today['date'].iloc[0]:%F}"
    arguments = command(trained("dual").folder, tmp_path / "data", day, output)
    assert "--quotes" in str(CliRunner().invoke(app, arguments).exception)
    assert CliRunner().invoke(app, [*arguments, "--quotes", str(wanted)]).exit_code == 0
    lines = output.read_text().splitlines()
    assert lines[1].startswith(f"{day},2022-06-17,4125,put,")
    assert lines[2].startswith(f"{day},2022-03-18,3900,call,")


@pytest.mark.parametrize("blanks", [3, None], ids=["some", "all"])
def test_a_chain_with_blank_prices(trained, folder, today, tmp_path, blanks):
    data, day = shutil.copytree(folder, tmp_path / "data"), f"{today['date'].iloc[0]:%F}"
    options = pd.read_csv(data / "options.csv")
    options.loc[options.index[options["date"] == day][:blanks], "settlement"] = np.nan
    options.to_csv(data / "options.csv", index=False)
    run = trained("desk")
    done = CliRunner().invoke(app, command(run.folder, data, day, tmp_path / "out.csv"))
    assert ("3 no price" in done.stderr) == bool(blanks)
    expected = run.predictions.loc[run.predictions["date"] == day, "model"]
    prices = pd.read_csv(tmp_path / "out.csv")["price"]
    assert len(prices) == len(expected) - (blanks or 0)
    assert prices.iloc[-1] == pytest.approx(expected.iloc[-1], abs=2e-3)


def test_the_command_refuses_without_harming_a_file(trained, folder, tmp_path):
    run, output, wanted = trained("dual").folder, tmp_path / "out.csv", tmp_path / "wanted.csv"
    output.write_text("earlier")
    wanted.write_text("expiry,strike,type\n2021-06-18,4000,put\n")
    cases = [
        (command(run, folder, "2022-01-08", output), DataError, "no close on 2022-01-08"),
        (command(run, folder, "2022-01-07", output, "--quotes", wanted), DataError, "wanted.csv"),
        (command(run, folder, "2022-01-07", "."), ConfigError, "ends in .csv"),
        (command(run, folder, "2022-01-07", run / "config.yaml"), ConfigError, "ends in .csv"),
        (command(tmp_path, folder, "2022-01-07", output), StorageError, "model.json"),
        (command(run, folder, "2022-01-07", folder / "options.csv"), ConfigError, "would change"),
        (
            command(run, folder, "2022-01-07", wanted, "--quotes", wanted),
            ConfigError,
            "would change",
        ),
    ]
    for arguments, kind, cause in cases:
        error = CliRunner().invoke(app, arguments).exception
        assert isinstance(error, kind)
        assert cause in str(error)
    assert output.read_text() == "earlier"


def invoke(*arguments):
    return CliRunner().invoke(app, ["price", *map(str, arguments)])


def test_spot_prices_the_next_session_as_its_close_would(trained, folder, market, today, tmp_path):
    data, day = shutil.copytree(folder, tmp_path / "data"), f"{today['date'].iloc[0]:%F}"
    for name, column in {"options": "date", "intraday": "time", "underlying": "date"}.items():
        table = pd.read_csv(data / f"{name}.csv")
        table[table[column] < day].to_csv(data / f"{name}.csv", index=False)
    run, spot = trained("desk").folder, market.underlying["close"].iloc[-1]
    assert "or give --spot" in str(invoke(run, "--data", data, "--date", day).exception)
    early = invoke(run, "--data", data, "--spot", spot)
    assert f"stands in for the close of {day}" in early.stderr
    table, closes = pd.read_csv(io.StringIO(early.stdout)), pd.read_csv(data / "underlying.csv")
    closes.loc[len(closes), ["date", "close"]] = day, spot
    closes.to_csv(data / "underlying.csv", index=False)
    np.testing.assert_allclose(table["price"], gpricing.load(run).price(table, data)["price"])
    assert set(table["date"]) == {day}


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--spot", "nan"], "not a positive number"),
        (["--spot", "40"], "another scale"),
        (["--spot", "4000", "--date", "2022-01-08"], "not a trading day"),
        (["--surface", "out.csv"], "ends in .json"),
    ],
)
def test_a_bad_option_is_refused(trained, folder, more, cause):
    assert cause in str(invoke(trained("desk").folder, "--data", folder, *more).exception)


def test_a_stored_surface_prices_without_torch(trained, folder, today, tmp_path):
    stored, wanted, first, second = (tmp_path / n for n in ("s.json", "w.csv", "1.csv", "2.csv"))
    done = invoke(trained("desk").folder, "--data", folder, "--surface", stored, "-o", first)
    assert done.exit_code == 0, done.exception
    today.drop(columns="date").to_csv(wanted, index=False)
    script = "import sys; sys.modules['torch'] = None; from gpricing.cli import main; main()"
    arguments = ["price", stored, "--quotes", wanted, "-o", second]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert "SIMULATED" in done.stderr
    np.testing.assert_allclose(pd.read_csv(second)["price"], pd.read_csv(first)["price"], atol=1e-6)
    assert gpricing.load(stored).date == today["date"].iloc[0]
    assert "--quotes" in str(invoke(stored).exception)
    assert "not of 2020-01-02" in str(
        invoke(stored, "--quotes", wanted, "--date", 20200102).exception
    )
