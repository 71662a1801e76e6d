"""The report's sections, in order."""

from collections import Counter

import pandas as pd

from gpricing.errors import ConfigError
from gpricing.pages.document import Figure, Section, Table, slug
from gpricing.report.sections import accuracy, desk, experiments, samples
from gpricing.report.sections import close_ups as slices
from gpricing.report.sections.attribution import attribution
from gpricing.report.sections.claims import claims
from gpricing.report.sections.curves import loss_curves
from gpricing.report.sections.verdict import verdict
from gpricing.report.study import Study


def build_sections(study: Study, day: pd.Timestamp | None = None) -> list[Section]:
    """``day`` is that of the smiles and the generator; by default, the middle test day."""
    runs = [run for setting in study.models for run in setting.runs]
    if day is not None and not any(day in run.dates for run in runs):
        nearest = min((d for run in runs for d in run.dates), key=lambda other: abs(other - day))
        raise ConfigError(f"No run has quotes on {day:%F}. The nearest day is {nearest:%F}.")
    sections = [
        verdict(study),
        claims(study),
        samples.samples(study),
        accuracy.error_tables(study),
        accuracy.extreme_errors(study),
        loss_curves(study),
        accuracy.fit(study),
        *attribution(study, study.models),
        experiments.gate_priors(study),
        slices.smiles(study, day),
        slices.through_time(study),
        slices.generator(study, day),
        desk.arbitrage(study),
        desk.hedging(study),
        experiments.placebo(study),
        experiments.loss_ablation(study),
        samples.provenance(study),
    ]
    _name_apart(sections)
    return sections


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
