"""Grouping, the verdict and the claims, on runs whose errors are set by hand."""

import shlex

import numpy as np
import pandas as pd
import pytest

from gpricing.pages.document import Claim, Missing, Table
from gpricing.report.sections import accuracy, experiments, samples
from gpricing.report.sections.attribution import attribution
from gpricing.report.sections.claims import claims
from gpricing.report.sections.verdict import verdict
from gpricing.report.study import Study
from gpricing.runs import Run, find_runs


def off_by(**misses):
    """Columns that miss the market by a constant."""
    return {k: lambda rows, miss=miss: rows["market"] + miss for k, miss in misses.items()}


def table(section, name):
    found = (b for b in section.blocks if isinstance(b, Table) and b.name == name)
    frame = next(found).frame()
    return frame.set_index(frame.columns[0])


def statuses(study):
    return [block.status for block in claims(study).blocks if isinstance(block, Claim)]


@pytest.mark.parametrize(
    ("model", "opening", "remark"),
    [
        (
            1,
            "dual wins, with a test MAE of 1.00 against 2.00 for yesterday's smile: 50.0%",
            "loses",
        ),
        (4, "Yesterday's smile wins, with a test MAE of 2.00 against 4.00 for dual", "beats dual"),
        (2, "No clear winner.", "within noise of dual"),
    ],
)
def test_the_verdict_says_who_wins(dual, edited, model, opening, remark):
    run = edited(dual, **off_by(model=model, smile=2, bsm=8, bs_forecast=9))
    lead, remarks, *_ = verdict(Study([run])).blocks
    assert lead.text.startswith(opening)
    assert "simulated" in lead.text
    assert remark in remarks.text


def test_a_lead_that_rests_on_one_day_is_no_win(dual, edited):
    first = dual.predictions.query("split == 'test'")["date"].min()
    miss = np.where(dual.predictions["date"] == first, 0, 2.1)
    run = edited(dual, **off_by(model=miss, smile=2, bsm=8, bs_forecast=9))
    assert verdict(Study([run])).blocks[0].text.startswith("No clear winner. dual leads")


def test_rows_that_the_smile_cannot_price_are_left_out_for_all(dual, edited):
    first = dual.predictions["date"] == dual.predictions.query("split == 'test'")["date"].min()
    run = edited(dual, **off_by(model=np.where(first, 50, 1), smile=np.where(first, np.nan, 2)))
    section = verdict(Study([run]))
    assert table(section, "ranking").loc["dual", "MAE"] == pytest.approx(1)
    assert f"{first.sum()} more" in section.blocks[1].text


def test_errors_are_means_over_seeds_beside_the_papers(dual_sweep, edited):
    runs = [edited(Run(dual_sweep / f"{i}"), **off_by(model=1 + 2 * i)) for i in (0, 1)]
    section = accuracy.error_tables(Study(runs))
    row = table(section, "errors-mae").loc["OTM put"]
    assert row[["dual", "dual sd", "Paper: dual"]].tolist() == pytest.approx([2, 2**0.5, 12.91])
    assert "These runs are simulated" in section.blocks[0].caveat


def test_extreme_errors_count_otm_quotes(dual, edited):
    run = edited(
        dual, model=lambda rows: rows["market"] * np.where(rows["bucket"] == "otm", 2.5, 1)
    )
    assert table(accuracy.extreme_errors(Study([run])), "extremes")["dual"].tolist() == [
        100,
        100,
        0,
    ]


def test_the_monthly_table_agrees_with_the_runs_own_baseline(dual):
    rows = dual.predictions[dual.predictions["date"] < "2022-02-01"]
    january = table(samples.samples(Study([dual])), "monthly").loc["2022-01"]
    assert january["Quotes"] == len(rows)
    assert january["σ = 0.20"] == pytest.approx((rows["bsm"] - rows["market"]).abs().mean())


def test_models_meet_only_on_the_seeds_that_both_have(dual_sweep, tengbinn, edited):
    duals = [edited(Run(dual_sweep / f"{i}"), **off_by(model=1 + 2 * i)) for i in (0, 1)]
    both, shared = Study([*duals, tengbinn]).comparisons
    assert [setting.label for setting in both.settings] == ["dual"]
    assert [setting.label for setting in shared.settings] == ["dual", "Tengbinn"]
    assert shared.scores["dual"]["all"]["mae"].tolist() == pytest.approx([1])


def test_runs_on_other_data_are_neither_pooled_nor_compared(dual, edited):
    other = edited(dual, {"seed": 1, "inputs": {"options": "x"}}, market=lambda r: r["market"] + 1)
    study = Study([dual, other])
    assert [len(comparison.settings) for comparison in study.comparisons] == [1, 1]
    assert len({setting.label for setting in study.settings}) == 2


def test_other_settings_stay_apart_and_a_copy_counts_once(dual, edited):
    slower, twin = edited(dual, {"schedule.pretrain.lr": 0.5}), edited(dual, {"output": "moved"})
    study = Study([dual, slower, twin])
    assert study.settings[1].label == "dual (pretrain.lr=0.5)"
    assert [len(setting.runs) for setting in study.settings] == [1, 1]
    assert study.repeats == [twin]


def test_walk_forward_windows_join_into_one_series(walk_forward):
    runs = find_runs([walk_forward])
    (comparison,) = Study(runs[::-1]).comparisons
    rows = pd.concat([run.predictions.query("split == 'test'") for run in runs])
    expected = (rows["model"] - rows["market"]).abs().mean()
    assert comparison.scores["anchored (walk-forward)"]["all"]["mae"].tolist() == pytest.approx(
        [expected]
    )
    assert "has 1 of its 2 windows" in verdict(Study(runs[:1])).blocks[1].text


def test_variants_do_not_compete_and_are_measured_against_their_setting(dual, edited):
    real = edited(dual, **off_by(model=2))
    placebo = edited(dual, {"placebo": True}, **off_by(model=3))
    zeros = {"schedule.loss.terminal": 0, "schedule.loss.path": 0}
    ablation = edited(dual, zeros, **off_by(model=1.5))
    # The best point of a gate sweep must not be picked on its test error.
    lucky = edited(dual, {"gate.otm": 2.4}, **off_by(model=0.5))
    study = Study([lucky, placebo, ablation, real])
    assert [setting.runs for setting in study.models] == [[real]]
    assert table(experiments.placebo(study), "placebo").loc["All", "Gain in MAE"] == pytest.approx(
        1
    )
    assert "which week it is" in experiments.placebo(study).blocks[1].text
    assert "The full loss loses to" in experiments.loss_ablation(study).blocks[0].text
    calls = table(experiments.gate_priors(study), "gate-otm").loc["OTM call"]
    assert calls["Prior"].tolist() == [1.2, 2.4]
    assert calls["Test MAE"].tolist() == pytest.approx([2, 0.5])


def test_the_named_command_makes_the_missing_runs(dual, train):
    (missing,) = experiments.placebo(Study([dual])).blocks
    assert isinstance(missing, Missing)
    made = find_runs([train(*shlex.split(missing.command)[1:])])
    assert table(experiments.placebo(Study([dual, *made])), "placebo")["Gain in MAE"].notna().all()


@pytest.mark.parametrize(
    ("own", "expected"),
    [(0.01, ["holds", "holds"]), (30, ["holds in part", "does not hold"])],
)
def test_the_claims_about_errors(dual, tengbinn, edited, own, expected):
    runs = [edited(dual, **off_by(model=own, bsm=50)), edited(tengbinn, **off_by(model=5))]
    assert statuses(Study(runs))[:2] == expected


@pytest.mark.parametrize(
    ("calls", "puts", "expected"),
    [
        ((1, 0), (0.5, 0.5), "holds"),
        ((0.9, 0.1), (0.4, 0.6), "holds"),
        ((0.7, 0.3), (0, 1), "holds in part"),
        ((0, 1), (0.5, 0.5), "does not hold"),
        ((0, 0), (0, 0), "within noise"),
    ],
)
def test_the_claim_of_asymmetry(dual, calls, puts, expected):
    rows = [
        {"date": date, "bucket": "atm", "type": side, "n": 1, "mae_none": 5}
        | {"mae_sentiment": 5 - sentiment, "mae_volatility": 5 - volatility}
        | {"mae_full": 5 - sentiment - volatility}
        for date in pd.date_range("2022-01-01", periods=9)
        for side, (sentiment, volatility) in (("call", calls), ("put", puts))
    ]
    study = Study([dual])
    study.explanations[dual] = pd.DataFrame(rows)
    assert statuses(study)[1:] == ["not tested", expected]


def test_the_advantage_is_the_rivals_error_less_the_ablated_one(dual, tengbinn, edited):
    study = Study([dual, edited(tengbinn, **off_by(model=7))])
    found = table(attribution(study, study.models)[0], "advantage-mae")
    bsm = dual.metrics["errors"]["test"]["bsm"]["otm_call"]["mae"]
    assert (found["Ablated"] + found["Advantage over Tengbinn"]).tolist() == pytest.approx([7] * 7)
    assert found.loc[
        "OTM call", ["Ablated", "Advantage over Black-Scholes"]
    ].sum() == pytest.approx(bsm)


def test_no_claim_is_upheld_without_the_runs_for_it(dual, edited):
    assert statuses(Study([edited(dual, **off_by(model=1, bsm=50))]))[0] == "not tested"
    assert statuses(Study([edited(dual, **off_by(model=50, bsm=1))]))[0] == "does not hold"
