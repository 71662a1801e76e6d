"""Which of the paper's three claims hold on these runs of its model."""

import pandas as pd

from gpricing.analysis.shapley import Estimate, decompose, imbalances
from gpricing.pages.document import Block, Claim, Missing, Part, Section
from gpricing.report import paper
from gpricing.report.comparison import BSM, Comparison, beyond, day_block, in_cell
from gpricing.report.settings import Setting
from gpricing.report.study import Study
from gpricing.report.wording import amount, interval, setting_title, train_command

HOLDS, IN_PART, FAILS, UNCLEAR = "holds", "holds in part", "does not hold", "within noise"
UNTESTED = "not tested"
EXTREME = 100


def claims(study: Study) -> Section:
    summary = "Brackets hold 95% intervals. A claim holds if they lie wholly on the paper's side."
    section = Section("claims", "The paper's claims", summary)
    for setting in study.models:
        if setting.model == paper.MODEL and not (setting.is_placebo or setting.is_ablation):
            rival = study.against_tengbinn(setting)
            blocks: list[Block] = [
                _gain(setting, rival),
                _extremes(setting, rival),
                _asymmetry(study, setting),
            ]
            if rival is None:
                blocks.append(missing_tengbinn(setting))
            section.parts.append(Part(setting_title(setting), blocks))
    section.parts = section.parts or [missing_dual(study.models[0])]
    return section


def missing_dual(setting: Setting) -> Part:
    command = train_command(setting, "model=dual", same_model=False)
    return Part("", [Missing("There is no run of the paper's dual network.", command)])


def missing_tengbinn(setting: Setting) -> Missing:
    command = train_command(setting, "model=tengbinn", same_model=False)
    return Missing("There is no Tengbinn run on these test rows.", command)


def outcome(gain: Estimate) -> str:
    return HOLDS if gain.low > 0 else FAILS if gain.high < 0 else UNCLEAR


def _ranged(estimate: Estimate) -> str:
    return interval(estimate, name="")


def _both(first: str, second: str) -> str:
    if first == second:
        return first
    if HOLDS in (first, second):
        return IN_PART
    return FAILS if FAILS in (first, second) else UNCLEAR


def _gain(setting: Setting, rival: Comparison | None) -> Claim:
    outcomes, evidence = [], []
    pairings = [(BSM, Comparison([setting]))] + (
        [(rival.settings[1].label, rival)] if rival else []
    )
    for label, comparison in pairings:
        own, other = (
            comparison.score(name, comparison.rows.index)["mae"].mean()
            for name in (setting.label, label)
        )
        gain = comparison.excess(label, setting.label)
        outcomes.append(outcome(gain))
        evidence.append(
            f"MAE {amount(own)} against {amount(other)} for {label}: "
            f"{abs(1 - own / other):.1%} "
            f"{'less' if own <= other else 'more'}, a gain of {_ranged(gain)}; "
            f"this {_is(outcome(gain))}."
        )
    if rival is None:
        evidence.append("The Tengbinn half is not tested.")
    evidence.append("The paper reports 32.2% less than Black-Scholes and 21.0% less than Tengbinn.")
    # Without Tengbinn the claim can be refuted, but not upheld.
    status = _both(*outcomes) if rival else FAILS if outcomes == [FAILS] else UNTESTED
    return Claim("It beats both Black-Scholes and Tengbinn", status, " ".join(evidence))


def _extremes(setting: Setting, rival: Comparison | None) -> Claim:
    claim = "It makes fewer extreme errors out of the money than Tengbinn"
    if rival is None or (otm := in_cell(rival.rows, "otm").index).empty:
        return Claim(claim, UNTESTED, "This needs OTM quotes priced by both models.")
    labels, loss = [s.label for s in rival.settings], beyond(EXTREME)
    own, other, bsm = (
        pd.Series([loss(*pair).mean() for pair in rival.pairs(label, otm)]).mean()
        for label in (*labels, BSM)
    )
    gain = rival.excess(labels[1], labels[0], otm, loss)
    evidence = (
        f"{own:.2f}% of OTM quotes are off by more than {EXTREME}%, against {other:.2f}% for "
        f"Tengbinn: a gain in percentage points of {_ranged(gain)}. "
        f"The paper reports 0.77% against 11.51%. Black-Scholes has {bsm:.2f}% here."
    )
    return Claim(claim, outcome(gain), evidence)


def _asymmetry(study: Study, setting: Setting) -> Claim:
    claim = "Sentiment drives calls, while puts are more balanced"
    if not setting.has_sentiment or setting.buckets == ["itm"]:
        return Claim(claim, UNTESTED, "This needs ATM or OTM quotes, sentiment and an open gate.")
    seeds = [study.explanation(seed).query("bucket != 'itm'") for seed in setting.seeds]
    block = day_block(setting, [rows["date"] for rows in seeds])
    calls, puts = (
        decompose([rows[rows["type"] == side] for rows in seeds], block) for side in ("call", "put")
    )
    # To drive a side, a source must lower its error, and by more than the other source does.
    found = outcome(calls.sentiment), outcome(calls.lead)
    drives = FAILS if FAILS in found else UNCLEAR if UNCLEAR in found else HOLDS
    of_calls, of_puts, gap = imbalances(seeds, block)
    evidence = [
        f"On {side}, sentiment lowers MAE by {_ranged(values.sentiment)}, and volatility by "
        f"{_ranged(values.volatility)}."
        for side, values in (("calls", calls), ("puts", puts))
    ]
    evidence += [
        f"That sentiment drives calls {_is(drives)}. The imbalance, from 0 for equal values to 1 "
        f"for one source alone, is {of_calls:.2f} on calls and {of_puts:.2f} on puts: a gap of "
        f"{_ranged(gap)}. That puts are more balanced {_is(outcome(gap))}.",
        "These are Shapley values, of ATM and OTM quotes together.",
    ]
    # If sentiment does not drive calls, there is no such asymmetry, however puts compare.
    status = FAILS if drives == FAILS else _both(drives, outcome(gap))
    return Claim(claim, status, " ".join(evidence))


def _is(status: str) -> str:
    return f"is {status}" if status == UNCLEAR else status
