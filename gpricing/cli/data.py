"""``gpricing data``: check a data folder, or fill one."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from gpricing.market.tables import Market

app = typer.Typer(help="Check a data folder, or fill one.", no_args_is_help=True)

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The data folder.")]
_DAY_FORMATS = ["%Y-%m-%d", "%Y%m%d"]
_GAPS_SHOWN = 6
_FAULTS_SHOWN = 20
_WITHOUT = {
    "intraday": "realized variance comes from daily prices",
    "sentiment": "the sentiment gate is off",
    "rates": "the interest rate is 0",
}


@app.command()
def check(
    folder: Folder,
    export: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the cleaned quotes here.")
    ] = None,
) -> None:
    """Show what was read, what was dropped and why, the gaps, and suspect days."""
    from gpricing.market.coverage import EXPORT_COLUMNS
    from gpricing.market.folder import find_inputs, read_market
    from gpricing.storage import check_csv_output, write_csv

    if export:
        check_csv_output(export, find_inputs(folder)[0].values())
    market = read_market(folder)
    typer.echo(_summary(market))
    if export:
        write_csv(export, market.quotes[EXPORT_COLUMNS])
        typer.echo(f"\nWrote {len(market.quotes):,} quotes to {export}")


@app.command()
def fetch(
    folder: Folder,
    start: Annotated[datetime, typer.Option(formats=_DAY_FORMATS, help="First day wanted.")],
    end: Annotated[datetime, typer.Option(formats=_DAY_FORMATS, help="Last day wanted.")],
    url: Annotated[str | None, typer.Option(help="A mirror of the exchange's site.")] = None,
    index: Annotated[bool, typer.Option(help="Also get the index, through akshare.")] = True,
) -> None:
    """Download CSI 300 index options, with settlement prices, from CFFEX. Run again to resume."""
    from gpricing.errors import MissingExtraError
    from gpricing.market.fetch import EXCHANGE_URL, fetch_index, fetch_options

    for line in fetch_options(folder, start.date(), end.date(), url or EXCHANGE_URL):
        typer.echo(line)
    if index:
        try:
            typer.echo(fetch_index(folder))
        except MissingExtraError as error:
            raise MissingExtraError(
                f"The options are stored, but not the index. {error}\n"
                f"Or put your own underlying.csv in {folder}, and pass --no-index."
            ) from error
    typer.echo(f"Next: gpricing data check {folder}")


@app.command()
def simulate(
    folder: Folder,
    seed: Annotated[int, typer.Option(min=0, help="Each seed gives another market.")] = 0,
    days: Annotated[
        int | None, typer.Option(min=1, max=5000, help="Trading days with quotes.")
    ] = None,
) -> None:
    """Write the simulated market into a new folder, as an example of every input."""
    from gpricing.market.simulated import simulate_market, write_market

    market = simulate_market(seed) if days is None else simulate_market(seed, n_days=days)
    write_market(market, folder)
    n_days = market.quotes["date"].nunique()
    typer.echo(f"Wrote {len(market.quotes):,} simulated quotes on {n_days} days to {folder}")


def _summary(market: "Market") -> str:
    from gpricing.market.coverage import coverage, quotes_by_year, spans

    inputs, years = coverage(market), quotes_by_year(market)
    kind = "simulated quotes" if market.simulated else "quotes"
    blocks = [
        f"{len(market.quotes):,} {kind} after cleaning. "
        f"Price column: {market.price_column}. Calendar: {market.calendar.code}.",
        _table(
            ["Input", "Rows", "Days", "First", "Last", "Missing days", "Quote days not covered"],
            [
                [name, row.rows, row.days, row["first"], row["last"], len(row.gaps), row.uncovered]
                for name, row in inputs.iterrows()
            ],
        ),
        _table(
            ["Year", "Days", "Quotes", "ATM", "ITM", "OTM"],
            [[str(year), *counts] for year, counts in years.iterrows()],
        ),
    ]
    drops = market.dropped.groupby("reason").agg(rows=("rows", "sum"), first=("date", "min"))
    rows = [list(row) for row in drops.sort_values("rows", ascending=False).itertuples()]
    blocks.append(_table(["Dropped", "Rows", "First on"], rows) if rows else "No row was dropped.")
    gaps = []
    for name, days in inputs["gaps"].items():
        if runs := spans(market, days):
            more = f", and {len(runs) - _GAPS_SHOWN} more" if len(runs) > _GAPS_SHOWN else ""
            gaps.append(f"Gaps in {name}: {', '.join(runs[:_GAPS_SHOWN])}{more}")
    blocks.append("\n".join(gaps) or "No gaps.")
    blocks.append(_faults(market))
    absent = [f"No {name}: {then}." for name, then in _WITHOUT.items() if name not in inputs.index]
    return "\n\n".join(filter(None, [*blocks, "\n".join([*absent, *market.notes])]))


def _faults(market: "Market") -> str:
    """The latest suspect days, since those are the ones that tomorrow's prices rest on."""
    from gpricing.surface.feed import feed_faults

    faults = feed_faults(market).tolist()
    if not faults:
        return ""
    shown = f", of which the last {_FAULTS_SHOWN}" if len(faults) > _FAULTS_SHOWN else ""
    title = f"{len(faults):,} day(s) look like a fault of the feed{shown}:"
    return "\n  ".join([title, *faults[-_FAULTS_SHOWN:]])


def _table(headers: list[str], rows: list[list[object]]) -> str:
    """Plain text, so that a narrow terminal or a log never cuts a figure short."""

    def spell(cell: object) -> str:
        if isinstance(cell, datetime):
            return f"{cell:%Y-%m-%d}"
        return cell if isinstance(cell, str) else f"{cell:,}"

    lines = [headers, *([spell(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in lines
    )
