"""``gpricing risk``, from files to files."""

import json
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import gpricing
from gpricing.cli import app
from gpricing.errors import ConfigError
from gpricing.market.simulated import simulate_market

EXAMPLES = Path(gpricing.__file__).parent.parent / "examples"
NOTES = ["=1+1", "<script>alert(1)</script>", "买入, 对冲"]


def run(*arguments):
    return CliRunner().invoke(app, ["risk", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpricing.Surface.flat(0.2).save("today.json")
    gpricing.Surface.flat(0.21, 99, "2024-01-01").save("before.json")
    book = {"id": ["007", "1e3", "-5"], "note": NOTES, "quantity": [2, 1, -1]}
    book |= {"expiry": ["2025-01-01", "2023-12-15", "2025-01-01"], "strike": 100, "type": "call"}
    pd.DataFrame(book).to_csv("book.csv", index=False)
    return "book.csv", "--surface", "today.json"


def test_an_expired_line_is_named_everywhere_and_the_rest_is_valued(files):
    more = "--vol-band 0.02 --compare before.json -o out.csv --html page.html --json"
    result = run(*files, *more.split())
    assert result.exit_code == 1
    assert "Left out: book.csv, row 3: expired on 2023-12-15" in result.stderr
    totals = json.loads(result.stdout)
    known = {"value": 7.9656, "bid": 7.1713, "ask": 8.7591, "delta": 0.5398, "vega": 0.3970}
    assert {key: totals[key] for key in known} == pytest.approx(known, abs=2e-4)
    assert len(totals["left_out"]) == 1

    lines = pd.read_csv("out.csv", dtype={"id": str})
    assert lines["id"].tolist() == ["007", "1e3", "-5"]
    assert lines["note"].tolist() == ["'=1+1", *NOTES[1:]]
    assert lines["value"].isna().tolist() == lines["problem"].notna().tolist() == [0, 1, 0]
    assert lines["profit"].sum() == pytest.approx(totals["profit"])
    page = Path("page.html").read_text(encoding="utf-8")
    assert "<script" not in page
    for text in (
        "&lt;script&gt;",
        ">007<",
        ">2 · 007<",
        ">2025-01-01 call 100<",
        "leaves out 1 of 3",
        "Vega by expiry",
        "Profit by cause",
    ):
        assert text in page


def test_the_summary_takes_shocks_of_ones_own(files):
    lines = run(*files, "--spot-shocks=-0.01,0", "--vol-shocks", "0,0.01").stdout.splitlines()
    assert "NOT IN THE TOTALS: 1" in lines[0]
    assert lines[-1].split() == ["+0%", "0.000", "0.397"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o book.csv", "would change the input"),
        ("--html page.txt", "ends in .html"),
        ("--spot-shocks 10%", "--spot-shocks: give decimals"),
        ("--vol-shocks 5", "--vol-shocks: give decimals"),
    ],
)
def test_bad_options_are_refused_before_any_work(files, arguments, message):
    with pytest.raises(ConfigError, match=message):
        run(*files, *arguments.split())


def test_the_example_book_fits_the_simulated_market(tmp_path):
    gpricing.fit(simulate_market()).save(tmp_path / "surface.json")
    result = run(EXAMPLES / "book.csv", "--surface", tmp_path / "surface.json", "--json")
    totals = json.loads(result.stdout)
    assert (result.exit_code, totals["lines"], totals["simulated"]) == (0, 9, True)
    assert sum(totals["vega_by_expiry"].values()) == pytest.approx(totals["vega"])
