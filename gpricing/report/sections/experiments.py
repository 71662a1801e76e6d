"""Runs that vary one thing: the gating prior, real sentiment, or the FBSDE terms."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from gpricing.analysis.errors import errors
from gpricing.analysis.shapley import decompose
from gpricing.market.buckets import SIDES
from gpricing.pages.document import (
    Block,
    Cell,
    Column,
    Figure,
    Key,
    Missing,
    Number,
    Panel,
    Part,
    Section,
    Table,
    Text,
)
from gpricing.pages.drawing import GREY, SIDE_COLORS, band
from gpricing.report.comparison import Comparison, cell_title, day_block, in_cell
from gpricing.report.paper import GATE_SWEEPS
from gpricing.report.settings import FBSDE_WEIGHTS, Seed, Setting
from gpricing.report.study import Study
from gpricing.report.wording import (
    INTERVAL,
    SPREAD,
    comparison_title,
    interval,
    market_name,
    seed_range,
    train_command,
)

GATE_MEASURES = {"mae": "Test MAE", "mape": "Test MAPE %", "gate": "Learned gate"}


def gate_priors(study: Study) -> Section:
    summary = "A prior of 0 keeps the gate shut. Choose a prior by the validation column."
    section = Section("gates", "Gating prior", summary)
    for bucket, sweep in study.gate_sweeps:
        comparison = Comparison(sweep)
        first = sweep[0]
        others = (f"gate.{b}={first.choices[f'gate.{b}']}" for b in GATE_SWEEPS if b != bucket)
        title = (
            f"{bucket.upper()} prior of {first.model}, {', '.join(others)} · {market_name(first)}"
        )
        if comparison and bucket in comparison.buckets:
            section.parts.append(Part(title, _gate_blocks(comparison, bucket)))
        else:
            text = f"These runs have no {bucket.upper()} test rows in common."
            section.parts.append(Part(title, [Text(text)]))
    swept = {bucket for bucket, _ in study.gate_sweeps}
    missing: list[Block] = [
        _missing(study, f"sweep of gate.{b}", f"buckets=[{b}]", f"gate.{b}={priors}")
        for b, priors in GATE_SWEEPS.items()
        if b not in swept
    ]
    if missing:
        section.parts.append(Part("", missing))
    return section


def _gate_blocks(comparison: Comparison, bucket: str) -> list[Block]:
    records = []
    for setting, seeds in comparison.seeds.items():
        for side in SIDES:
            cell = f"{bucket}_{side}"
            for seed in seeds:
                quotes = in_cell(seed.rows, cell)
                test = errors(quotes["model"], quotes["market"])
                runs = [run.metrics for run in seed.runs]
                gates = [m["gates"].get(cell, m["gates"].get(bucket)) for m in runs]
                val = [m["errors"]["val"]["model"].get(cell, {}).get("mae") for m in runs]
                own = {"gate": Number.over_seeds(gates).value, "val": Number.over_seeds(val).value}
                prior = setting.choices[f"gate.{bucket}"]
                records.append({"side": side, "prior": prior, "seed": seed.number} | test | own)
    found = pd.DataFrame(records)
    measures = {"val": "Validation MAE", **GATE_MEASURES}
    rows: list[list[Cell]] = [
        [cell_title(f"{bucket}_{side}"), prior, *(Number.over_seeds(part[m]) for m in measures)]
        for (side, prior), part in found.groupby(["side", "prior"])
    ]
    columns = [Column("Options", None), Column("Prior"), *map(Column, measures.values())]
    columns[-1] = Column(measures["gate"], 3)
    panels = [
        Panel(title, f"{bucket.upper()} prior", "", partial(_against_prior, found, measure))
        for measure, title in GATE_MEASURES.items()
    ]
    legend = [Key(f"{side.title()}s", color) for side, color in SIDE_COLORS.items()]
    legend.append(Key("Gate = prior", GREY, "dashed"))
    note = seed_range(found["seed"].nunique())
    return [
        Figure(f"gate-{bucket}", "Error and learned gate against the prior", panels, legend, note),
        Table(
            f"gate-{bucket}", "By prior", columns, rows, f"{comparison_title(comparison)}. {SPREAD}"
        ),
    ]


def _against_prior(found: pd.DataFrame, measure: str, axes: Axes) -> None:
    if measure == "gate":
        ends = found["prior"].min(), found["prior"].max()
        axes.plot(ends, ends, "--", color=GREY, lw=1)
    for side, color in SIDE_COLORS.items():
        seeds = found[found["side"] == side].pivot_table(measure, "prior", "seed")
        band(axes, seeds.index, seeds, color, marker="o")


def placebo(study: Study) -> Section:
    summary = "The same training with sentiment shuffled across days. Information should beat it."
    parts = _variants(study.placebos, "placebo", "Real sentiment", "Shuffled sentiment")
    for part, pair in zip(parts, study.placebos, strict=True):
        if pair[0].has_sentiment and (comparison := Comparison(pair)):
            real, shuffled = (_credit(study, s, seeds) for s, seeds in comparison.seeds.items())
            text = (
                f"The Shapley value of sentiment is {real}. Shuffled, it is {shuffled}, which is "
                "what ablation credits to an input that holds no information."
            )
            if not pair[0].chronological:
                text += (
                    " On shuffled days, slow-moving sentiment can also help by telling the network "
                    "which week it is. Only split=chronological rules that out."
                )
            part.blocks.insert(1, Text(text))
    missing = _missing(study, "placebo with a run to compare it to", "placebo=true")
    return Section("placebo", "Placebo", summary, parts or [Part("", [missing])])


def _credit(study: Study, setting: Setting, seeds: list[Seed]) -> str:
    sums = [study.explanation(seed) for seed in seeds]
    return interval(decompose(sums, day_block(setting, [s["date"] for s in sums])).sentiment)


def loss_ablation(study: Study) -> Section:
    summary = "The same training with the terminal and path weights at 0."
    parts = _variants(study.ablations, "fbsde-terms", "The full loss", "The price loss alone")
    zeros = (f"{key}=0" for key in FBSDE_WEIGHTS)
    missing = _missing(study, "loss ablation with a run to compare it to", *zeros)
    return Section("terms", "What the FBSDE terms buy", summary, parts or [Part("", [missing])])


def _variants(pairs: list[tuple[Setting, Setting]], name: str, full: str, cut: str) -> list[Part]:
    parts = []
    for setting, variant in pairs:
        if not (comparison := Comparison([setting, variant])):
            changes = (f"{key}={variant.choices[key]}" for key in setting.differences(variant))
            missing = Missing("The two have no seed in common.", train_command(setting, *changes))
            parts.append(Part(setting.label, [missing]))
            continue
        gains = {
            cell: comparison.excess(variant.label, setting.label, index)
            for cell, index in comparison.cells.items()
        }
        rows: list[list[Cell]] = [
            [
                cell_title(cell),
                *(
                    Number.over_seeds(comparison.scores[s.label][cell][metric])
                    for metric in ("mae", "mape")
                    for s in (setting, variant)
                ),
                Number.between(*gain),
            ]
            for cell, gain in gains.items()
        ]
        overall = gains["all"]
        finding = (
            "beats" if overall.low > 0 else "loses to" if overall.high < 0 else "is within noise of"
        )
        text = f"{full} {finding} {cut.lower()}: a gain in MAE of {interval(overall)}."
        titles = [
            f"{metric}, {side.lower()}" for metric in ("MAE", "MAPE %") for side in (full, cut)
        ]
        columns = [Column("Options", None), *map(Column, titles), Column("Gain in MAE")]
        table = Table(name, "Test errors", columns, rows, f"{SPREAD} {INTERVAL}")
        parts.append(Part(f"{setting.label} · {comparison_title(comparison)}", [Text(text), table]))
    return parts


def _missing(study: Study, what: str, *changes: str) -> Missing:
    """Name the command that varies the first model that can be varied, or else the dual network."""
    first = next(
        (s for s in study.models if s.declared.uses_signals and s.declared.has_generator), None
    )
    if first is None:
        command = train_command(study.models[0], "model=dual", *changes, same_model=False)
    elif first.is_placebo and "placebo=true" in changes:
        command = train_command(first, "placebo=false")
    elif first.is_ablation and f"{FBSDE_WEIGHTS[0]}=0" in changes:
        command = train_command(first, f"model={first.model}", same_model=False)
    else:
        command = train_command(first, *changes)
    hint = ""
    if "ablation" not in what and not any(s.has_sentiment for s in study.settings):
        hint = " It needs a data folder with sentiment."
    return Missing(f"There is no {what}.{hint}", command)
