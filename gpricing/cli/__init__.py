"""The ``gpricing`` command. Each command imports what it needs when it runs."""

import sys
from typing import Annotated

import typer

from gpricing.cli import data, explain, fit, price, report, risk, sentiment, solve
from gpricing.errors import GPricingError, out_of_memory
from gpricing.version import __version__

app = typer.Typer(
    help="Learn how a market prices European options. Train with gpricing-train.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(fit.fit)
app.command()(price.price)
app.command()(risk.risk)
app.command()(solve.solve)
app.command()(explain.explain)
app.command()(report.report)
app.add_typer(data.app, name="data")
app.add_typer(sentiment.app, name="sentiment")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gpricing {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the release and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="gpricing")
    except GPricingError as error:
        sys.exit(f"Error: {error}")
    except Exception as error:
        if (advice := out_of_memory(error)) is None:
            raise
        sys.exit(f"Error: {advice}")
