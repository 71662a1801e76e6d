"""A table as CSV, as LaTeX and in the terminal. In each, a name is only ever text."""

from collections.abc import Iterable

import rich.box
import rich.table
from rich.console import Console, JustifyMethod
from rich.text import Text as Plain

from gpricing.pages.document import (
    Cell,
    Column,
    Missing,
    Number,
    Section,
    Table,
    Text,
    printable,
)

LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as arguments of the line break before it.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "±": r"$\pm$",
        "−": "$-$",
        "–": "--",
        "·": r"$\cdot$",
        "²": "$^2$",
        "≤": r"$\le$",
        "σ": r"$\sigma$",
        "φ": r"$\phi$",
    }
)


def to_csv(table: Table) -> str:
    frame = table.frame().map(_no_formula).rename(columns=_no_formula)
    return frame.to_csv(index=False, lineterminator="\n", float_format="%.10g")


def _no_formula(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def to_latex(table: Table, context: str) -> str:
    """It needs ``booktabs`` and ``graphicx``. ``context`` names its runs in the caption."""
    caption = " ".join(
        filter(None, (f"{table.title}.", context and f"{context}.", table.note, table.caveat))
    )
    align = "".join("l" if column.digits is None else "r" for column in table.columns)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize",
        rf"\caption{{{printable(caption).translate(LATEX)}}}\label{{tab:{table.name}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{align}}}",
        r"\toprule",
        " & ".join(column.heading.translate(LATEX) for column in table.columns) + r" \\",
        r"\midrule",
        *(" & ".join(map(_latex_cell, table.columns, row)) + r" \\" for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _latex_cell(column: Column, cell: Cell) -> str:
    value, detail = (text.translate(LATEX) for text in column.spell(cell))
    if isinstance(cell, Number) and cell.best:
        value = rf"\textbf{{{value}}}"
    if " to " in detail:
        detail = f"({detail})"
    return f"{value} {detail}".strip()


def say(console: Console, text: str, style: str = "") -> None:
    console.print(Plain(printable(text), style=style), soft_wrap=True)


def print_sections(console: Console, sections: Iterable[Section]) -> None:
    """Show all but the figures, and the paper's columns, for which a terminal has no room."""
    for section in sections:
        for part in section.parts:
            console.line()
            say(console, ": ".join(filter(None, (section.title, part.title))), "bold underline")
            for block in part.blocks:
                match block:
                    case Table():
                        _print_table(console, block)
                    case Text(text):
                        say(console, text)
                    case Missing(text, command):
                        say(console, f"{text} {command}", "yellow")


def _print_table(console: Console, table: Table) -> None:
    console.line()
    say(console, table.title, "bold")
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    ours = {i: column for i, column in enumerate(table.columns) if not column.paper}
    for column in ours.values():
        justify: JustifyMethod = "left" if column.digits is None else "right"
        grid.add_column(Plain(column.heading), justify=justify, overflow="fold")
    for row in table.rows:
        cells = (column.spell(row[i]) for i, column in ours.items())
        grid.add_row(*(Plain.assemble(v, (f"\n{d}" if d else "", "dim")) for v, d in cells))
    console.print(grid)
    if table.note:
        console.print(Plain(printable(table.note), style="dim"))
