"""``gpricing price``: a day's prices and Greeks from a stored model."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer


def price(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder, or its model/ folder.")],
    data: Annotated[Path, typer.Option(metavar="DIR", help="The data folder.")],
    date: Annotated[
        datetime,
        typer.Option(formats=["%Y-%m-%d", "%Y%m%d"], help="Price at this day's close."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.csv")],
    quotes: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Contracts to price: expiry,strike,type, or codes."),
    ] = None,
) -> None:
    """Price a day's chain, or the contracts in a file, with Greeks and implied volatility.

    Delta and gamma are per unit of the spot, vega per volatility point, theta per calendar day.
    """
    with _uncollected():
        from gpricing.errors import DataError
        from gpricing.market.contracts_to_price import contracts_in_file, listed_chain
        from gpricing.market.folder import find_inputs, read_market
        from gpricing.pricer import load
        from gpricing.storage import check_csv_output, write_csv

    stored = [run / name for name in ("model", "logs", "predictions.csv")]
    check_csv_output(output, [*find_inputs(data)[0].values(), *stored, *filter(None, [quotes])])
    pricer = load(run)
    market = read_market(data, need_options=False)
    if date not in (days := market.underlying.index):
        raise DataError(
            f"{data}: the underlying has no close on {date:%Y-%m-%d}. Give a trading day from "
            f"{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, or add that day's close."
        )
    contracts, notes = (
        contracts_in_file(quotes, market, date) if quotes else listed_chain(data, market, date)
    )
    table = pricer.price(contracts, market)
    write_csv(output, table, "%.12g")

    for note in [*notes, *table.attrs.get("notes", ())]:
        typer.echo(f"Note: {note}", err=True)
    typer.echo(f"Wrote {len(table):,} prices for {date:%Y-%m-%d} to {output}")
    if count := table["extrapolated"].sum():
        typer.echo(
            f"{count:,} lie outside what the model was trained on: see the column `outside`."
        )
    if count := table["implied_vol"].isna().sum():
        typer.echo(f"{count:,} have no implied volatility: the price is not inside its bounds.")


@contextmanager
def _uncollected() -> Iterator[None]:
    """Hide what is made here from the collector. Scanning torch's objects is a third of a run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
