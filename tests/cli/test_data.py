import re

import pandas as pd
from typer.testing import CliRunner

from gpricing.cli.data import app
from gpricing.errors import ConfigError
from gpricing.market.folder import read_market
from gpricing.market.simulated import simulate_market

OPTIONS = """\
date,contract,settle
2022-03-17,IO2204-P-5000,30
2022-03-14,IO2204-C-5200,80.5
2022-03-18,IO2203-C-5000,155
"""


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_check_reports_and_exports(folder, tmp_path):
    result = run("check", folder(options=OPTIONS), "--export", tmp_path / "out.csv")
    assert "2 quotes after cleaning. Price column: settlement" in result.output
    assert re.search(r"options +2 +2 +2022-03-14 +2022-03-17 +2 +0", result.output)
    assert re.search(r"expiry day +1 +2022-03-18", result.output)
    assert "Gaps in options: 2022-03-15 to 2022-03-16" in result.output
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "date,expiry,strike,type,price,spot",
        "2022-03-14,2022-04-15,5200.0,call,80.5,5170.25",
        "2022-03-17,2022-04-15,5000.0,put,30.0,5165.0",
    ]


def test_check_names_a_mistyped_close(folder):
    bars = "date,high,low,close\n2022-03-14,5180,5150,5170\n2022-03-17,5180,5150,5615\n"
    output = run("check", folder(options=OPTIONS, underlying=bars)).output
    assert re.search(r"1 day\(s\) look like a fault of the feed:\n.*2022-03-17, 5615", output)


def test_an_export_cannot_replace_an_input(folder):
    path = folder(options=OPTIONS) / "options.csv"
    assert isinstance(run("check", path.parent, "--export", path).exception, ConfigError)
    assert path.read_text() == OPTIONS


def test_a_simulated_folder_reads_back_as_it_was_made(tmp_path):
    assert "simulated quotes" in run("simulate", tmp_path / "new", "--days", 3, "--seed", 2).output
    made, read = simulate_market(2, n_days=3), read_market(tmp_path / "new")
    assert read.simulated
    for name in ("quotes", "underlying", "intraday", "sentiment", "rates"):
        pd.testing.assert_frame_equal(
            getattr(read, name), getattr(made, name), check_dtype=False, check_freq=False
        )
