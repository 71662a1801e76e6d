"""``gpricing report``."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer


def report(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN_OR_SWEEP...", help="Folders with finished runs at any depth."),
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="The page. Its tables and figures go in NAME_files/."),
    ],
    day: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            help="The day of the smiles and the generator.",
            show_default="the middle test day",
        ),
    ] = None,
) -> None:
    """Write the tables and figures of some runs, as one page that opens offline."""
    import pandas as pd
    from rich.console import Console

    from gpricing.errors import ConfigError
    from gpricing.pages.document import Claim, Text
    from gpricing.report.contents import build_sections
    from gpricing.report.exports import say
    from gpricing.report.page import write_report
    from gpricing.report.study import Study
    from gpricing.runs import find_runs

    # A slip such as `-o RUN/predictions.csv` must not overwrite a result.
    if output.suffix.lower() not in (".html", ".htm") or output.is_dir():
        raise ConfigError(f"{output}: the report is one HTML file, so give a name ending in .html")
    console = Console()
    with console.status("Analysing the runs"):
        study = Study(find_runs(runs))
        sections = build_sections(study, pd.Timestamp(day) if day else None)
        folder = write_report(study, sections, output)
    findings = [s for s in sections if s.name in ("verdict", "claims", "untested")]
    for part in (part for section in findings for part in section.parts if part.title):
        say(console, part.title, "bold")
        for block in part.blocks:
            if isinstance(block, Text):
                say(console, f"  {block.text}")
            elif isinstance(block, Claim):
                say(console, f"  {block.claim}: {block.status}.")
    say(console, f"Report: {output}")
    say(console, f"Tables as CSV and LaTeX, and figures as PNG: {folder}")
