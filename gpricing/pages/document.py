"""What a report is made of. The page, the terminal, LaTeX and W&B all show these same parts."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PRICE_DIGITS = (2, 3)


def printable(text: str) -> str:
    """Spell out control characters and undecodable bytes, which a file name may hold.

    >>> printable("run\\x1b[31m")
    'run\\\\x1b[31m'
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:80]


def decimals(values: Iterable[float], fewest: int) -> int:
    """More decimals where all values are small, as the errors of options on an ETF are.

    >>> decimals([12.5, 0.001], 2), decimals([0.0042], 2)
    (2, 5)
    """
    size = max(filter(math.isfinite, map(abs, values)), default=0)
    return max(fewest, min(6, 2 - math.floor(math.log10(size)))) if 0 < size < 1 else fewest


@dataclass(frozen=True)
class Number:
    """A figure, with its standard deviation over seeds or its 95% interval where it has one."""

    value: float
    spread: float = math.nan
    low: float = math.nan
    high: float = math.nan
    best: bool = False

    @classmethod
    def over_seeds(cls, values: "Sequence[float] | pd.Series") -> "Number":
        series = pd.Series(values, dtype=float)
        return cls(series.mean(), series.std())

    @classmethod
    def between(cls, value: float, low: float, high: float) -> "Number":
        return cls(value, low=low, high=high)


Cell = Number | float | str | None


@dataclass(frozen=True)
class Column:
    """``digits`` is ``None`` for text. A ``paper`` column holds published figures, not ours."""

    title: str
    digits: int | None = 2
    paper: bool = False

    @property
    def heading(self) -> str:
        return printable(f"Paper: {self.title}" if self.paper else self.title)

    def spell(self, cell: Cell) -> tuple[str, str]:
        """A cell's text, and that of its spread or interval.

        >>> Column("MAE").spell(Number(1234.5, 0.25))
        ('1,234.50', '± 0.25')
        """
        if isinstance(cell, str):
            return printable(cell), ""
        number = as_number(cell)
        value, spread, low, high = (
            f"{x:z,.{self.digits}f}".replace("-", "−")
            for x in (number.value, number.spread, number.low, number.high)
        )
        if math.isnan(number.value):
            return "–", ""
        if not math.isnan(number.low):
            return value, f"{low} to {high}"
        return value, "" if math.isnan(number.spread) else f"± {spread}"


def as_number(cell: Number | float | None) -> Number:
    return cell if isinstance(cell, Number) else Number(math.nan if cell is None else cell)


@dataclass
class Table:
    """``caveat`` goes with the paper's columns, and ``note`` with the rest."""

    name: str
    title: str
    columns: list[Column]
    rows: list[list[Cell]]
    note: str = ""
    caveat: str = ""

    def __post_init__(self) -> None:
        self.columns = [self._fitted(i, column) for i, column in enumerate(self.columns)]

    def _fitted(self, i: int, column: Column) -> Column:
        if column.digits is None or column.digits not in PRICE_DIGITS or column.paper:
            return column
        cells = [cell for row in self.rows if not isinstance(cell := row[i], str)]
        return replace(column, digits=decimals((as_number(c).value for c in cells), column.digits))

    def frame(self) -> pd.DataFrame:
        """Unrounded numbers, with spreads and interval ends in columns of their own."""
        data: dict[str, list[Any]] = {}
        for i, column in enumerate(self.columns):
            cells = [row[i] for row in self.rows]
            if column.digits is None:
                data[column.heading] = [printable(str(cell or "")) for cell in cells]
                continue
            numbers = [as_number(None if isinstance(cell, str) else cell) for cell in cells]
            data[column.heading] = [number.value for number in numbers]
            for part, suffix in (("spread", "sd"), ("low", "low"), ("high", "high")):
                values = [getattr(number, part) for number in numbers]
                if not all(map(math.isnan, values)):
                    data[f"{column.heading} {suffix}"] = values
        return pd.DataFrame(data)


@dataclass(frozen=True)
class Key:
    """A legend entry. ``mark`` is ``line``, ``dashed``, ``dot`` or ``bar``."""

    label: str
    color: str
    mark: str = "line"


@dataclass(frozen=True)
class Panel:
    title: str
    xlabel: str
    ylabel: str
    draw: Callable[["Axes"], None]


@dataclass
class Figure:
    """Panels that share a legend. Each is drawn alone, so that a narrow page can stack them."""

    name: str
    title: str
    panels: list[Panel]
    legend: list[Key]
    note: str = ""
    stretch: float = 1.0

    @property
    def across(self) -> int:
        return 3 if len(self.panels) % 3 == 0 or len(self.panels) > 4 else 2


@dataclass(frozen=True)
class Text:
    text: str
    lead: bool = False


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims. ``status`` is its plain outcome on these runs."""

    claim: str
    status: str
    evidence: str


@dataclass(frozen=True)
class Missing:
    """What cannot be shown, and the command that makes the runs for it."""

    text: str
    command: str


Block = Table | Figure | Text | Claim | Missing


@dataclass
class Part:
    """What a section says of one model, or of one set of test rows."""

    title: str
    blocks: list[Block]
    folded: bool = False


@dataclass
class Section:
    name: str
    title: str
    summary: str
    parts: list[Part] = field(default_factory=list)
    folded: bool = False

    @property
    def blocks(self) -> list[Block]:
        return [block for part in self.parts for block in part.blocks]
