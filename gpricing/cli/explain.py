"""``gpricing explain``."""

from pathlib import Path
from typing import Annotated

import typer


def explain(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder, or a sweep.")],
    tengbinn: Annotated[
        Path | None,
        typer.Option(help="A Tengbinn run or sweep to compare with, matched by test rows."),
    ] = None,
    steps: Annotated[
        int, typer.Option(min=1, max=1000, help="Steps of Integrated Gradients.")
    ] = 10,
) -> None:
    """Show what a model's gain comes from: ablations, Integrated Gradients and Shapley values."""
    from rich.console import Console

    from gpricing.analysis import cache
    from gpricing.analysis.explanation import explain_run
    from gpricing.errors import ConfigError, StorageError
    from gpricing.models.store import model_class
    from gpricing.report import paper
    from gpricing.report.exports import print_sections, say
    from gpricing.report.sections.attribution import attribution
    from gpricing.report.settings import scored_on
    from gpricing.report.study import Study
    from gpricing.runs import find_runs

    found = find_runs([run])
    own = [r for r in found if model_class(r.config["model"]["name"]).uses_signals]
    if not own:
        raise ConfigError(
            f"{run}: no model here takes volatility or sentiment, so there is nothing to "
            "explain. Give Tengbinn runs with --tengbinn."
        )
    if not (own := [r for r in own if scored_on(r) == "test"]):
        raise ConfigError(f"{run}: it has no test days, on which explain works.")
    candidates = find_runs([tengbinn]) if tengbinn else found
    study = Study(own + [r for r in candidates if r.config["model"]["name"] == paper.RIVAL])
    settings = [setting for setting in study.settings if setting.declared.uses_signals]
    if tengbinn and not any(map(study.against_tengbinn, settings)):
        raise ConfigError(
            f"{tengbinn}: no Tengbinn run here has the test rows of {run}. "
            "Train it with the same data, split and seed."
        )

    console, notes = Console(), []
    with console.status("Explaining"):
        for one in own:
            table = cache.recall(one, "explain")
            note = f"Stored in {cache.result_path(one, 'explain')}"
            if table is None or (table["steps"] != steps).any():
                table = explain_run(one, steps)
                try:
                    cache.store(one, "explain", table)
                except StorageError as error:
                    note = f"Not stored: {error}"
            study.explanations[one] = table
            notes.append(note)
    print_sections(console, attribution(study, settings))
    console.line()
    if not any(map(study.against_tengbinn, settings)):
        notes.append("To compare with Tengbinn, name its runs with --tengbinn.")
    for note in notes:
        say(console, note)
