"""``gpricing sentiment``: from forum titles to a data folder's ``sentiment`` file."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(help="Label forum titles, and count them by day.", no_args_is_help=True)

Output = Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")]


@app.command()
def label(
    titles: Annotated[Path, typer.Argument(help="A file of titles, or a folder of such files.")],
    model: Annotated[Path, typer.Option(help="A run of +experiment=sentiment.")],
    output: Output,
    voters: Annotated[
        Path | None, typer.Option(help="A YAML file that adds LLMs to the local voters.")
    ] = None,
) -> None:
    """Write the input's rows, model-labelled: a label, a noise flag and each voter's vote."""
    from rich.console import Console
    from rich.progress import Progress

    from gpricing.storage import check_csv_output
    from gpricing.titles.files import read_titles, write_labelled
    from gpricing.titles.labels import label_titles
    from gpricing.titles.llm import LLMVoter
    from gpricing.titles.panel import Panel, read_panel

    check_csv_output(output, [titles])
    rows = read_titles(titles)
    panel = read_panel(voters) if voters else Panel()
    llms = [LLMVoter(endpoint, panel.cache) for endpoint in panel.llms]

    # Only now, so that a mistake in the input is reported at once.
    import torch

    from gpricing.titles.model import TitleModel

    stored = TitleModel.load(model, "cuda" if torch.cuda.is_available() else "cpu")
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=None)

        def show(stage: str, done: int, total: int) -> None:
            bar.update(task, description=stage, completed=done, total=total)

        labelling = label_titles(rows.texts(), stored, panel.local, llms, show)
    write_labelled(output, rows, labelling.columns())
    typer.echo("\n".join([*rows.table.notes, *labelling.summary(), f"Wrote {output}"]))


@app.command()
def daily(
    labelled: Annotated[Path, typer.Argument(help="What `gpricing sentiment label` wrote.")],
    output: Output,
    calendar: Annotated[
        str, typer.Option(help="The exchange whose time zone and closes apply.")
    ] = "XSHG",
) -> None:
    """Count model-labelled titles by day, leaving out noise and duplicates."""
    from gpricing.market.calendar import TradingCalendar
    from gpricing.storage import check_csv_output, write_csv
    from gpricing.titles.daily import daily_counts
    from gpricing.titles.files import read_titles

    check_csv_output(output, [labelled])
    counts, notes = daily_counts(read_titles(labelled), TradingCalendar(calendar))
    write_csv(output, counts)
    first, last = counts["date"].iloc[[0, -1]]
    done = f"Wrote {output}: {len(counts):,} days of model-labelled counts, {first} to {last}."
    typer.echo("\n".join([*notes, done]))
