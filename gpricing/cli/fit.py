"""``gpricing fit``: one day's chain to a stored surface, its marks and its page."""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from gpricing.cli.startup import uncollected
from gpricing.errors import ConfigError


def fit(
    data: Annotated[Path, typer.Option(metavar="DIR", help="A data folder, or one chain's file.")],
    date: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d", "%Y%m%d", "%Y/%m/%d"],
            metavar="YYYY-MM-DD",
            help="The day to fit.",
            show_default="the last with quotes",
        ),
    ] = None,
    prior: Annotated[
        Path | None,
        typer.Option(
            metavar="RUN",
            help="Follow this where quotes say little: a run's forecast, `bundled`, or a surface.",
        ),
    ] = None,
    spot: Annotated[
        float | None, typer.Option(metavar="S", help="The spot, for a chain that gives none.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="SURFACE.json", help="Store it here.")
    ] = None,
    marks: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Each quote beside its fitted price.")
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Smiles, forwards and densities.")
    ] = None,
) -> None:
    """Fit a day's chain with a smooth surface that is free of static arbitrage."""
    with uncollected():
        from gpricing import fitting
        from gpricing.market.folder import find_inputs
        from gpricing.storage import atomic, check_output, write_csv, write_text
        from gpricing.surface.fit.marks import summary

    inputs = [data] if data.is_file() else list(find_inputs(data)[0].values())
    if prior:
        inputs += [prior / name for name in ("model", "logs", "predictions.csv", "metrics.json")]
        inputs += [prior] if prior.is_file() else [prior / "model.json"]
    wanted = {".json": output, ".csv": marks, ".html": html}
    if not (targets := {suffix: path for suffix, path in wanted.items() if path}):
        raise ConfigError("Give somewhere to write: -o SURFACE.json, --marks or --html.")
    for suffix, path in targets.items():
        check_output(path, suffix, inputs)

    with uncollected():
        surface = fitting.fit(data, date, prior, spot)
    assert surface.marks is not None
    # No file takes its place until all are complete.
    with ExitStack() as files:
        if output:
            surface.save(files.enter_context(atomic(output)))
        if marks:
            write_csv(files.enter_context(atomic(marks)), surface.marks, "%.10g")
        if html:
            from gpricing.surface.page import surface_page

            write_text(files.enter_context(atomic(html)), surface_page(surface, surface.marks))

    for note in surface.notes:
        typer.echo(f"Note: {note}", err=True)
    kind = "SIMULATED " * surface.simulated
    typer.echo(f"Fitted the {kind}chain of {surface.date:%Y-%m-%d}. {summary(surface.marks)}")
    typer.echo(f"Wrote {', '.join(map(str, targets.values()))}")
