"""``gpricing risk``: a book's value, bid, ask and Greeks on a surface."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd

    from gpricing.book.valuation import Risk

_MOST_NAMED = 50


def risk(
    book: Annotated[Path, typer.Argument(metavar="BOOK", help="A table of positions.")],
    surface: Annotated[
        Path, typer.Option(metavar="SURFACE.json", help="From gpricing fit, or price --surface.")
    ],
    vol_band: Annotated[
        float, typer.Option(metavar="V", help="Volatility lies within ± V, as in 0.02.")
    ] = 0.0,
    borrow_spread: Annotated[
        float, typer.Option(metavar="R", help="What debt costs above cash a year, as in 0.02.")
    ] = 0.0,
    cost: Annotated[
        float, typer.Option(metavar="C", help="A daily hedge trade's cost, as in 0.0005.")
    ] = 0.0,
    compare: Annotated[
        Path | None,
        typer.Option(
            metavar="OTHER.json", help="Explain the profit since, or up to, this surface."
        ),
    ] = None,
    spot_shocks: Annotated[
        str | None, typer.Option(metavar="LIST", help="Moves of the spot, as in -0.1,0,0.1.")
    ] = None,
    vol_shocks: Annotated[
        str | None, typer.Option(metavar="LIST", help="Moves of volatility, as in -0.02,0,0.02.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT.csv", help="Write each line.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="PAGE.html", help="Write a page.")] = None,
) -> None:
    """Value a book on a surface: each line's value, bid, ask and Greeks, and the totals.

    A line that has expired or cannot be read is named and left out, and the exit code is then 1.
    """
    from gpricing.book import valuation
    from gpricing.errors import ConfigError
    from gpricing.files.writing import write_for_spreadsheets
    from gpricing.pages.document import printable
    from gpricing.storage import check_csv_output, write_text

    inputs = [book, surface, *filter(None, [compare])]
    if output:
        check_csv_output(output, inputs)
    if html:
        from gpricing.book.page import render
        from gpricing.pages.html import check_page_output

        check_page_output(html)
        if html.resolve() in [path.resolve() for path in inputs]:
            raise ConfigError(f"{html}: this would change an input. Write elsewhere.")
    moves = _listed(spot_shocks, valuation.SPOT_SHOCKS), _listed(vol_shocks, valuation.VOL_SHOCKS)
    valuation.check_shocks(*moves)
    found = valuation.risk(book, surface, vol_band, borrow_spread, cost, compare, strict=False)
    shocks = found.shocks(*moves)
    if output:
        write_for_spreadsheets(output, found.lines)
    if html:
        write_text(html, render(found, shocks, book.name))

    for note in found.notes:
        typer.echo(f"Note: {printable(note)}", err=True)
    typer.echo(_json(found, shocks) if as_json else _summary(found, shocks))
    for path in filter(None, [output, html]):
        typer.echo(f"Wrote {path}", err=as_json)
    if found.left_out:
        for line in found.left_out[:_MOST_NAMED]:
            typer.echo(f"Left out: {printable(line)}", err=True)
        if (more := len(found.left_out) - _MOST_NAMED) > 0:
            typer.echo(f"Left out: {more:,} more, which -o and --json name.", err=True)
        count = f"{len(found.left_out):,} of {len(found.lines):,} lines"
        typer.echo(f"Error: the totals leave out {count}.", err=True)
        raise typer.Exit(1)


def _listed(text: str | None, default: tuple[float, ...]) -> tuple[float, ...]:
    """Nothing, which the check then refuses, unless every item is a number."""
    try:
        return default if text is None else tuple(sorted({*map(float, text.split(","))}))
    except ValueError:
        return ()


def _json(found: "Risk", shocks: "pd.DataFrame") -> str:
    import json

    return json.dumps(
        {
            **found.totals,
            "date": f"{found.surface.date:%Y-%m-%d}",
            "spot": found.surface.spot,
            "simulated": found.surface.simulated,
            "lines": len(found.lines),
            "left_out": found.left_out,
            "vega_by_expiry": {f"{d:%Y-%m-%d}": vega for d, vega in found.vega_by_expiry.items()},
            "shocks": shocks.stack().rename("gain").reset_index().to_dict("records"),
            "notes": found.notes,
        },
        allow_nan=False,
    )


def _summary(found: "Risk", shocks: "pd.DataFrame") -> str:
    from gpricing.pages.document import decimals

    surface, left = found.surface, len(found.left_out)
    head = f"{len(found.lines) - left:,} lines at the close of {surface.date:%Y-%m-%d}"
    head += f", spot {surface.spot:g}" + " (simulated)" * surface.simulated
    rows = [head + (f". NOT IN THE TOTALS: {left:,} more." if left else ""), ""]
    rows += [f"{name:18}{x:z18,.{decimals([x], 2)}f}" for name, x in found.totals.items()]
    digits = decimals(shocks.to_numpy().ravel(), 2)
    rows += ["", "Gain if the spot (down) and volatility points (across) move:"]
    rows += [" " * 7 + "".join(f"{100 * lift:+17g}" for lift in shocks.columns)]
    for move, gains in shocks.iterrows():
        rows += [f"{100 * move:+6g}%" + "".join(f"{x:z17,.{digits}f}" for x in gains)]
    return "\n".join(rows)
