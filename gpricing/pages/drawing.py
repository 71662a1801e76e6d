"""The one style of every figure, and their rendering. It leaves Matplotlib's own state alone."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gpricing.pages.document import Figure, Key, Panel, printable

INK, GREY, RULE = "#1c2430", "#7b8594", "#e4e7ec"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    *("#0072b2", "#e69f00", "#009e73"),
    *("#d55e00", "#cc79a7", "#56b4e9"),
)
MODEL_COLORS = (BLUE, GREEN, RED, PINK, SKY, "#5e3c99", "#8c510a")
SIDE_COLORS = {"call": BLUE, "put": RED}

# Inches, by the number of panels in a row.
SIZES = {3: (3.5, 2.75), 2: (4.2, 2.75)}
# Left, bottom, right and top. Fixed margins line panels up, and save a layout pass.
MARGINS = (0.62, 0.48, 0.14, 0.32)
# On the right of a whole figure, which has no page around it.
PNG_MARGIN = 0.3
STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "gpricing",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 8.5,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.labelcolor": "#4b5565",
    "axes.edgecolor": "#b8bfc9",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    **{f"{axis}tick.labelcolor": "#4b5565" for axis in "xy"},
    **{f"{axis}tick.{kind}.size": 0 for axis in "xy" for kind in ("major", "minor")},
}


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # A name in another script lacks glyphs here, but the browser draws SVG text itself.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _panel_size(figure: Figure) -> tuple[float, float]:
    width, height = SIZES[figure.across]
    return width, height * figure.stretch


def panel_svg(panel: Panel, figure: Figure) -> bytes:
    with _styled():
        canvas = Canvas(figsize=_panel_size(figure))
        _place(canvas, panel, _panel_size(figure), (0, 0))
        return _save(canvas, format="svg", metadata={"Date": None, "Creator": None, "Type": None})


def figure_png(figure: Figure, context: str) -> bytes:
    return canvas_bytes(figure_canvas(figure, context), "png")


def canvas_bytes(canvas: Canvas, kind: str) -> bytes:
    with _styled():
        return _save(canvas, format=kind)


def figure_canvas(figure: Figure, context: str) -> Canvas:
    """The whole figure with its title, ``context`` and legend, to stand apart from the page."""
    across = min(figure.across, len(figure.panels))
    (width, height), down = _panel_size(figure), math.ceil(len(figure.panels) / across)
    per_line = across if any(len(key.label) > 30 for key in figure.legend) else 2 * across
    header = 0.6 + 0.2 * math.ceil(len(figure.legend) / per_line)
    with _styled():
        canvas = Canvas(figsize=(across * width + PNG_MARGIN, down * height + header))
        for i, panel in enumerate(figure.panels):
            corner = (i % across * width, (down - 1 - i // across) * height)
            _place(canvas, panel, (width, height), corner)
        top, inches = down * height + header, canvas.dpi_scale_trans
        canvas.text(
            0.15, top - 0.26, printable(figure.title), size=11, weight="bold", transform=inches
        )
        canvas.text(0.15, top - 0.46, printable(context), color=GREY, transform=inches)
        canvas.legend(
            [_handle(key) for key in figure.legend],
            [printable(key.label) for key in figure.legend],
            loc="upper left",
            bbox_to_anchor=(0.05, top - 0.5),
            bbox_transform=inches,
            ncols=per_line,
            frameon=False,
        )
        return canvas


def _place(
    canvas: Canvas, panel: Panel, size: tuple[float, float], corner: tuple[float, float]
) -> None:
    (left, bottom, right, top), (width, height) = MARGINS, canvas.get_size_inches()
    axes = canvas.add_axes(
        (
            (corner[0] + left) / width,
            (corner[1] + bottom) / height,
            (size[0] - left - right) / width,
            (size[1] - bottom - top) / height,
        )
    )
    axes.locator_params(nbins=5)
    axes.set(title=printable(panel.title), xlabel=panel.xlabel, ylabel=panel.ylabel)
    panel.draw(axes)


def _handle(key: Key) -> Artist:
    if key.mark == "bar":
        return Patch(color=key.color)
    if key.mark == "dot":
        return Line2D([], [], color=key.color, linestyle="", marker="o")
    return Line2D([], [], color=key.color, linestyle="--" if key.mark == "dashed" else "-")


def _save(canvas: Canvas, **options: Any) -> bytes:
    buffer = io.BytesIO()
    canvas.savefig(buffer, dpi=150, **options)
    return buffer.getvalue()


def band(axes: Axes, x: Any, seeds: Any, color: str, **line: Any) -> None:
    """The mean over seeds, inside their range. ``seeds`` is a table with a column for each."""
    axes.fill_between(x, seeds.min(axis=1), seeds.max(axis=1), color=color, alpha=0.18, lw=0)
    axes.plot(x, seeds.mean(axis=1), color=color, **line)
