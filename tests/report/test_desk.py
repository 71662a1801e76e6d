"""The report of runs that mark later days, with errors that are set by hand."""

import numpy as np
import pytest

from gpricing.analysis import cache
from gpricing.analysis.volatility_errors import market_terms, volatility_misses
from gpricing.black import black_price
from gpricing.pages.document import Figure, Missing, Table
from gpricing.report.contents import build_sections
from gpricing.report.page import render
from gpricing.report.sections import marks
from gpricing.report.sections.coverage import band_coverage
from gpricing.report.sections.curves import loss_curves
from gpricing.report.sections.generator import generator
from gpricing.report.sections.verdict import verdict
from gpricing.report.study import Study
from gpricing.runs import find_runs


@pytest.fixture(scope="module")
def desk(trained):
    return trained("desk")


def black(volatility, shift=1.0):
    def price(rows):
        discount = np.exp(-rows["rate"] * rows["tau"])
        terms = rows["strike"], rows["tau"], volatility, rows["type"] == "call", discount
        return black_price(shift * rows["spot"] / discount, *terms)

    return price


def frame(section):
    table = next(block for block in section.blocks if isinstance(block, Table)).frame()
    return table.set_index(table.columns[0])


def test_it_leads_with_the_marks_and_folds_the_rest(desk):
    sections = build_sections(Study([desk]))
    shown = [section.name for section in sections if not section.folded]
    assert shown == ["verdict", "points", "worst", "bands", "smiles", "time", "hedging"]
    names = {section.name for section in sections}
    assert names >= {"errors", "shapley", "audit"}
    assert not names & {"claims", "gates", "placebo", "terms"}
    assert not any(isinstance(b, Missing) for s in sections[: len(shown)] for b in s.blocks)
    notes = " ".join(b.note for s in sections for b in s.blocks if isinstance(b, Table | Figure))
    assert "seeds" not in notes


def test_errors_are_in_volatility_points(desk, edited):
    run = edited(desk, market=black(0.2), model=black(0.21), smile=black(0.17))
    found = frame(marks.volatility_errors(Study([run])))
    np.testing.assert_allclose(
        found.iloc[:, 1:4].dropna(),
        [[1, 3, 2]] * len(found.dropna(subset=found.columns[1])),
        atol=1e-4,
    )
    assert found["Quotes"].iloc[:-1].sum() == found.loc["All", "Quotes"]


def test_a_price_of_nothing_misses_by_the_whole_volatility(desk):
    terms = market_terms(desk.predictions.assign(market=black(0.2)))
    np.testing.assert_allclose(volatility_misses(terms, 0 * terms["market"]), -20, atol=1e-6)


def test_the_worst_day_shows_its_cause(desk, edited):
    day, spots = desk.dates[-1], desk.predictions.groupby("date")["spot"].first()
    shift = np.where(desk.predictions["date"] == day, 1.01, 1.0)
    run = edited(desk, market=black(0.2), model=black(0.2, shift))
    worst = frame(marks.worst_days(Study([run]))).iloc[0]
    assert worst.name == f"{day:%F}"
    assert worst["Forward's miss %"] == pytest.approx(1)
    assert worst["Spot's move %"] == pytest.approx(100 * (spots.iloc[-1] / spots.iloc[-2] - 1))


def test_coverage_counts_market_prices_inside_the_band(desk, edited):
    rows = desk.predictions
    model = rows["market"] + np.where(rows["type"] == "call", 1.0, -3.0)
    run = edited(desk, model=model, low=model - 2, high=model + 2)
    found = frame(band_coverage(Study([run]))).loc["All"]
    calls = 100 * (rows.query("split == 'test'")["type"] == "call").mean()
    expected = [calls, 0, 100 - calls, 2]
    assert found[["Inside %", "Below %", "Above %", "Mean half-width"]].tolist() == pytest.approx(
        expected
    )
    assert "no bands" in band_coverage(Study([edited(desk, low=np.nan)])).blocks[0].text


def test_the_markets_generator_is_drawn_beside_the_learned_one(desk, edited):
    (figure,) = generator(Study([edited(desk, market=black(0.3))]), None).blocks
    assert "The market's g" in [key.label for key in figure.legend]
    cut = figure.panels[0].draw.func.__self__
    # Its slope in y is -r, and the market's 30% is above the volatility of the model's paths.
    assert np.polyfit(cut.axis, cut.market, 1)[0] == pytest.approx(-0.02, abs=0.003)
    assert cut.market.min() > 0


def test_an_update_has_no_verdict(desk, train, gpricing, priced_folder):
    folder = train(
        "+experiment=update", "schedule=smoke", f"init={desk.folder}", f"data.dir={priced_folder}"
    )
    study = Study(find_runs([folder]))
    sections = build_sections(study)
    assert [section.name for section in sections] == ["untested", "losses", "runs"]
    assert "flatter the model" in render(study, sections, "update")
    assert len(Study(find_runs([folder, desk.folder])).models) == 1
    with pytest.raises(SystemExit, match="no test days"):
        gpricing("explain", folder)


def test_stored_weights_tested_on_their_own_days_are_called_unfair(desk, train, priced_folder):
    unchanged = f"init={desk.folder}", "schedule.finetune.steps=0", "split.ratio=[2,2,6]"
    folder = train("+experiment=desk", "schedule=smoke", f"data.dir={priced_folder}", *unchanged)
    study = Study(find_runs([folder]))
    assert "not a fair one" in verdict(study).blocks[0].text
    assert "no loss curves" in loss_curves(study).blocks[0].text


def test_each_market_of_a_run_is_a_setting_with_its_own_results(train, priced_folder, tmp_path):
    from gpricing.market.simulated import simulate_market, write_market

    write_market(simulate_market(n_days=20, seed=1), tmp_path / "other")
    folders = f"data.dirs=[{priced_folder},{tmp_path / 'other'}]"
    runs = find_runs([train("+experiment=desk", "schedule=smoke", folders)])
    study = Study(runs)
    assert [run.source in s.label for run, s in zip(runs, study.models, strict=True)] == [True] * 2
    for run, setting in zip(runs, study.models, strict=True):
        sums = study.explanation(setting.seeds[0])
        mae = run.metrics["errors"]["test"]["model"]["all"]["mae"]
        assert sums["mae_full"].sum() / sums["n"].sum() == pytest.approx(mae, rel=1e-3)
    assert all(cache.recall(run, "explain") is not None for run in runs)
