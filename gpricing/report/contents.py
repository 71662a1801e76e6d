"""The report's sections, in order."""

import math
from collections import Counter

import pandas as pd

from gpricing.errors import ConfigError
from gpricing.pages.document import Figure, Missing, Number, Section, Table, slug
from gpricing.report.sections import accuracy, close_ups, desk, experiments, marks, samples
from gpricing.report.sections.attribution import attribution
from gpricing.report.sections.claims import claims
from gpricing.report.sections.coverage import band_coverage
from gpricing.report.sections.curves import loss_curves
from gpricing.report.sections.generator import generator
from gpricing.report.sections.untested import untested
from gpricing.report.sections.verdict import verdict
from gpricing.report.study import Study
from gpricing.report.wording import SPREAD

# What a desk's runs are for. Their report opens with these, and folds the rest.
DESK_FIRST = ("verdict", "untested", "points", "worst", "bands", "smiles", "time", "hedging")


def build_sections(study: Study, day: pd.Timestamp | None = None) -> list[Section]:
    """``day`` is that of the smiles and the generator; by default, the middle test day."""
    if study.models:
        sections = _tested(study, day)
    else:
        sections = [untested(study), loss_curves(study), samples.provenance(study)]
    if study.is_desk:
        sections = _for_a_desk(sections)
    sections = [section for section in sections if section.parts]
    _name_apart(sections)
    _drop_unused_notes(sections)
    return sections


def _tested(study: Study, day: pd.Timestamp | None) -> list[Section]:
    runs = [run for setting in study.models for run in setting.runs]
    if day is not None and not any(day in run.dates for run in runs):
        nearest = min((d for run in runs for d in run.dates), key=lambda other: abs(other - day))
        raise ConfigError(f"No run has quotes on {day:%F}. The nearest day is {nearest:%F}.")
    return [
        verdict(study),
        claims(study),
        untested(study),
        samples.samples(study),
        accuracy.error_tables(study),
        accuracy.extreme_errors(study),
        loss_curves(study),
        accuracy.fit(study),
        *attribution(study, study.models),
        experiments.gate_priors(study),
        marks.volatility_errors(study),
        marks.worst_days(study),
        band_coverage(study),
        close_ups.smiles(study, day),
        close_ups.through_time(study),
        generator(study, day),
        desk.arbitrage(study),
        desk.hedging(study),
        experiments.placebo(study),
        experiments.loss_ablation(study),
        samples.provenance(study),
    ]


def _for_a_desk(sections: list[Section]) -> list[Section]:
    """A section that could only ask for the paper's runs is left out."""
    named = {section.name: section for section in sections}
    first = [named.pop(name) for name in DESK_FIRST if name in named]
    rest = [s for s in named.values() if not all(isinstance(b, Missing) for b in s.blocks)]
    for section in rest:
        section.folded = True
    return first + rest


def _name_apart(sections: list[Section]) -> None:
    """Names become files and W&B keys. A section's first part keeps the plain ones."""
    seen: Counter[tuple[type, str]] = Counter()
    for section in sections:
        for part in section.parts:
            for block in part.blocks:
                if isinstance(block, Table | Figure):
                    if seen[type(block), block.name]:
                        block.name += f"-{slug(part.title)}"
                    seen[type(block), block.name] += 1
                    if (copy := seen[type(block), block.name]) > 1:
                        block.name += f"-{copy}"


def _drop_unused_notes(sections: list[Section]) -> None:
    """A table of one seed has no spread to explain."""
    for block in (block for section in sections for block in section.blocks):
        if isinstance(block, Table):
            numbers = (cell for row in block.rows for cell in row if isinstance(cell, Number))
            if all(math.isnan(number.spread) for number in numbers):
                block.note = " ".join(block.note.replace(SPREAD, "").split())
