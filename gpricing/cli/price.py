"""``gpricing price``: a day's prices and Greeks from a stored model or surface."""

from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpricing.cli.startup import uncollected
from gpricing.errors import ConfigError, DataError
from gpricing.loading import is_surface

if TYPE_CHECKING:
    import pandas as pd

    from gpricing.market.tables import Market


def price(
    run: Annotated[
        Path,
        typer.Argument(
            metavar="RUN", help="A run folder, its model/ folder, `bundled`, or SURFACE.json."
        ),
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The data folder. A surface needs none.")
    ] = None,
    date: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d", "%Y%m%d", "%Y/%m/%d"],
            metavar="YYYY-MM-DD",
            help="Price at this day's close.",
            show_default="the last close, or with --spot the session after it",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUT.csv", show_default="standard output"),
    ] = None,
    quotes: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Contracts to price: expiry,strike,type, or codes."),
    ] = None,
    spot: Annotated[
        float | None, typer.Option(metavar="S", help="Stands in for a close not yet known.")
    ] = None,
    surface: Annotated[
        Path | None, typer.Option(metavar="OUT.json", help="Also store the forecast surface.")
    ] = None,
) -> None:
    """Price a day's chain, or the contracts in a file, with Greeks and implied volatility.

    Delta and gamma are per unit of the spot, vega per volatility point, theta per calendar day.
    """
    if is_surface(run):
        if data or surface:
            raise ConfigError(f"{run} is a surface, so it takes neither --data nor --surface.")
        table = _from_surface(run, date, output, quotes, spot)
    elif data is None:
        raise ConfigError("A model prices from a data folder: give --data DIR.")
    else:
        table = _from_model(run, data, date, output, quotes, spot, surface)
    if output or not surface:
        _write(table, output)
    _summarise(table, output)
    if surface:
        typer.echo(f"Wrote the forecast surface to {surface}")


def _from_surface(
    path: Path, date: datetime | None, output: Path | None, quotes: Path | None, spot: float | None
) -> "pd.DataFrame":
    import pandas as pd

    from gpricing.market.contracts_to_price import contracts_in_file
    from gpricing.market.tables import Market
    from gpricing.storage import check_csv_output
    from gpricing.surface.store import load_surface

    surface = load_surface(path)
    if quotes is None:
        raise ConfigError(f"{path}: a surface lists no contracts. Give them with --quotes FILE.")
    if output:
        check_csv_output(output, [path, quotes])
    if date and date != surface.date:
        raise ConfigError(f"{path} prices at the close of {surface.date:%F}, not of {date:%F}.")
    close = pd.DataFrame({"close": [surface.spot]}, index=pd.DatetimeIndex([surface.date]))
    market = Market(pd.DataFrame(), close, surface.calendar, product=surface.product)
    contracts, notes = contracts_in_file(quotes, market, surface.date)
    if spot is not None:
        contracts = contracts.assign(spot=spot)
        notes.append(f"The spot is moved from {surface.spot:g} to {spot:g}, and the smile with it.")
    table = surface.price(contracts)
    notes += table.attrs.get("notes", [])
    if surface.simulated and not any("SIMULATED" in note for note in notes):
        notes.append("The surface is of a SIMULATED market.")
    table.attrs["notes"] = notes
    return table


def _from_model(
    run: Path,
    data: Path,
    date: datetime | None,
    output: Path | None,
    quotes: Path | None,
    spot: float | None,
    surface: Path | None,
) -> "pd.DataFrame":
    with uncollected():
        import pandas as pd

        from gpricing.market.contracts_to_price import contracts_in_file
        from gpricing.market.folder import find_inputs, read_market
        from gpricing.pricer import load
        from gpricing.pricer.inputs import with_close
        from gpricing.storage import check_csv_output, check_output

    inputs = [*find_inputs(data)[0].values(), *filter(None, [quotes])]
    inputs += [run / name for name in ("model", "logs", "predictions.csv", "metrics.json")]
    inputs.append(run / "model.json")
    if output:
        check_csv_output(output, inputs)
    if surface:
        check_output(surface, ".json", inputs)
    pricer = load(run)
    market = read_market(data, need_options=False)
    days = market.underlying.index
    after = market.calendar.next_session([days[-1] + pd.Timedelta(days=1)])[0]
    day = pd.Timestamp(date or (days[-1] if spot is None else after)).as_unit("ns")
    if spot is not None:
        market = with_close(market, day, spot)
    elif day not in days:
        raise DataError(
            f"{data}: the underlying has no close on {day:%F}. Give a trading day from "
            f"{days[0]:%F} to {days[-1]:%F}, add that day's close, or give --spot."
        )
    contracts, notes = (
        contracts_in_file(quotes, market, day) if quotes else _chain(data, market, day)
    )
    table = pricer.price(contracts, market)
    if surface:
        pricer.surface(market, day).save(surface)
    table.attrs["notes"] = [*notes, *table.attrs.get("notes", ())]
    return table


def _chain(data: Path, market: "Market", day: "pd.Timestamp") -> tuple["pd.DataFrame", list[str]]:
    """The day's own list of contracts or, after the last listed day, what is left of that one's."""
    from gpricing.market.contracts_to_price import listed_chain

    try:
        return listed_chain(data, market, day)
    except DataError:
        quotes, last = market.quotes, market.quotes["date"].max()
        live = quotes[(quotes["date"] == last) & (quotes["expiry"] >= day)]
        if live.empty or day <= last:
            raise
    note = f"No options are listed on {day:%F}, so the contracts are those of {last:%F}."
    return live[["expiry", "strike", "type"]].assign(date=day), [note]


def _write(table: "pd.DataFrame", output: Path | None) -> None:
    from gpricing.storage import write_csv

    if output:
        write_csv(output, table, "%.12g")
    else:
        typer.echo(table.to_csv(index=False, float_format="%.12g", lineterminator="\n"), nl=False)


def _summarise(table: "pd.DataFrame", output: Path | None) -> None:
    for note in table.attrs.get("notes", ()):
        typer.echo(f"Note: {note}", err=True)
    lines = []
    if output:
        day = f" for {table['date'].iloc[0]:%F}" if len(table) else ""
        lines.append(f"Wrote {len(table):,} prices{day} to {output}")
    if count := table["extrapolated"].sum():
        reasons = Counter(word for text in table["outside"] for word in text.split())
        listed = ", ".join(f"{word} {number:,}" for word, number in reasons.most_common())
        lines.append(f"In doubt: {count:,} of {len(table):,} ({listed}). See the column `outside`.")
    if count := table["implied_vol"].isna().sum():
        lines.append(f"No implied volatility for {count:,}: the price is not inside its bounds.")
    for line in lines:
        typer.echo(line, err=output is None)
