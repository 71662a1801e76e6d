import base64
import json
import os
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest

from gpricing.analysis import cache
from gpricing.pages.document import Column, Number, Table
from gpricing.report.exports import to_csv, to_latex
from gpricing.report.sections.desk import arbitrage, hedging
from gpricing.report.study import Study

MARKUP = "<b onclick=x>[red]$a_{b$ & 100% \\input \x1b[31m"
SHOWN = MARKUP.replace("\x1b", "\\x1b")
SECTIONS = (
    "verdict claims samples errors extremes losses fit advantage gradients shapley gates smiles "
    "time generator audit hedging placebo terms runs"
)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.tags if attribute in attrs]


@pytest.fixture(scope="module")
def output(gpricing, dual, tengbinn, anchored, edited, tmp_path_factory):
    """A report with markup in a run's name, its data folder, a setting and its own name."""
    marked = edited(anchored, {"data.dir": f"/{MARKUP}", "data.end": MARKUP}, name=MARKUP)
    path = tmp_path_factory.mktemp("report") / "<i>report.html"
    files = path.with_name("<i>report_files")
    files.mkdir()
    for name in ("stale.csv", "mine.csv"):
        (files / name).touch()
    (files / "index.json").write_text(json.dumps({"format_version": 1, "files": ["stale.csv"]}))
    gpricing("report", dual.folder, tengbinn.folder, anchored.folder, marked.folder, "-o", path)
    return path


@pytest.fixture(scope="module")
def files(output):
    return output.with_name(f"{output.stem}_files")


def test_the_page_has_every_section_and_needs_no_network(output):
    page = Page(output)
    assert page.values("id") == SECTIONS.split()
    assert all(source.startswith("data:image/svg+xml") for source in page.values("src"))
    assert {link[1:] for link in page.values("href")} == set(page.values("id"))
    assert "Every run here uses a simulated market" in page.text
    assert "placebo=true -m" in page.text


def test_markup_in_names_stays_text(output, files):
    page = Page(output)
    assert SHOWN in page.text
    assert "<i>report" in page.text
    assert not page.values("onclick")
    figures = (base64.b64decode(source.partition(",")[2]) for source in page.values("src"))
    assert any(SHOWN in "".join(ElementTree.fromstring(svg).itertext()) for svg in figures)
    latex = r"{[}red{]}\$a\_\{b\$ \& 100\% \textbackslash{}input"
    assert latex in (files / "runs.tex").read_text(encoding="utf-8")


def test_every_table_is_exported_and_only_our_stale_files_go(output, files, dual):
    names = Page(output).values("data-name")
    assert len(set(names)) == len(names)
    assert {path.stem for path in files.glob("*.tex")} == set(names)
    assert {path.stem for path in files.glob("*.csv")} == {*names, "mine"}
    assert (files / "ranking.png").read_bytes().startswith(b"\x89PNG")
    errors = pd.read_csv(files / "errors-rmse.csv", index_col=0)
    expected = dual.metrics["errors"]["test"]["model"]["atm_put"]["rmse"]
    assert errors.loc["ATM put", "dual"] == pytest.approx(expected)


def test_a_table_as_csv_and_latex():
    columns = [Column("Run", None), Column("MAE"), Column("MAE", paper=True)]
    table = Table("t", "Errors", columns, [["=1+1", Number(-1.5, 0.25, best=True), None]])
    assert to_csv(table) == "Run,MAE,MAE sd,Paper: MAE\n'=1+1,-1.5,0.25,\n"
    assert r"=1+1 & \textbf{$-$1.50} $\pm$ 0.25 & -- \\" in to_latex(table, "")


def test_small_prices_keep_their_digits():
    (column,) = Table("t", "Errors", [Column("MAE")], [[0.00123]]).columns
    assert column.spell(0.00123) == ("0.00123", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("-o", "predictions.csv"), "a name ending in .html"),
        (("-o", "r.html", "--day", "2021-12-25"), "The nearest day is 2022-01-04"),
        (("nowhere", "-o", "r.html"), "nowhere: no finished pricing run"),
    ],
)
def test_bad_arguments_write_nothing(gpricing, dual, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match=message):
        gpricing("report", dual.folder, *arguments)
    assert not list(tmp_path.iterdir())


def test_explain_prints_and_stores_what_the_report_reuses(gpricing, dual, tengbinn, edited, capsys):
    run = edited(dual, name=MARKUP)
    gpricing("explain", run.folder, "--tengbinn", tengbinn.folder, "--steps", 3)
    printed = capsys.readouterr().out
    for expected in ("Completeness error", "on 3 steps", "φ sentiment", "NetSent", SHOWN):
        assert expected in printed
    assert "\x1b" not in printed
    assert "no Tengbinn run" not in printed
    assert json.loads(cache.result_path(run, "explain").read_text())["format_version"] == 1
    assert set(cache.cached(run, "explain", lambda _: pytest.fail("computed again"))["steps"]) == {
        3
    }


def test_explain_refuses_what_it_cannot_explain_or_match(gpricing, dual_sweep, tengbinn):
    with pytest.raises(SystemExit, match="no model here takes volatility"):
        gpricing("explain", tengbinn.folder)
    with pytest.raises(SystemExit, match="same data, split and seed"):
        gpricing("explain", dual_sweep / "1", "--tengbinn", tengbinn.folder)


def test_a_folder_that_cannot_be_written_is_still_explained(
    gpricing, anchored, edited, capsys, monkeypatch
):
    run = edited(anchored)

    # Permission bits would not stop root.
    def refuse(*_):
        raise PermissionError(13, "Read-only file system")

    monkeypatch.setattr(os, "replace", refuse)
    gpricing("explain", run.folder, "--steps", 1)
    printed = capsys.readouterr().out
    assert "Total gain" in printed
    assert "Not stored" in printed
    assert len(cache.cached(run, "audit", lambda _: pd.DataFrame({"x": [1]}))) == 1


def test_a_stored_result_is_exact_until_the_run_changes_or_it_is_damaged(dual, edited):
    run = edited(dual)
    table = pd.DataFrame({"date": dual.dates[:2], "x": [0.1 + 0.2, float("nan")]})
    cache.store(run, "x", table)
    pd.testing.assert_frame_equal(cache.recall(run, "x"), table, check_exact=True)
    with (run.folder / "predictions.csv").open("a") as predictions:
        predictions.write("\n")
    assert cache.recall(run, "x") is None
    cache.result_path(run, "x").write_text("{")
    assert cache.recall(run, "x") is None


def test_every_model_is_audited_but_one_bucket_is_not_hedged(dual, tengbinn, edited):
    assert len(arbitrage(Study([dual, tengbinn])).parts[0].blocks[0].rows) == 2
    assert isinstance(hedging(Study([tengbinn])).parts[0].blocks[0], Table)
    (block,) = hedging(Study([edited(dual, {"buckets": ["otm"]})])).parts[0].blocks
    assert "all three buckets" in block.text
