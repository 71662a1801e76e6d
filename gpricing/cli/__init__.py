"""The ``gpricing`` command. Each command imports what it needs when it runs."""

import sys

import typer

from gpricing.cli import data, explain, price, report, sentiment, solve
from gpricing.errors import GPricingError

app = typer.Typer(
    help="Learn how a market prices European options. Train with gpricing-train.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(price.price)
app.command()(solve.solve)
app.command()(explain.explain)
app.command()(report.report)
app.add_typer(data.app, name="data")
app.add_typer(sentiment.app, name="sentiment")


def main() -> None:
    try:
        app(prog_name="gpricing")
    except GPricingError as error:
        sys.exit(f"Error: {error}")
