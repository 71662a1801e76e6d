"""A surface's panels, for :meth:`Surface.plot` and for its page."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, NullLocator

from gpricing.black import Array, implied_volatility
from gpricing.errors import ConfigError
from gpricing.pages.document import Figure, Key, Panel
from gpricing.pages.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MODEL_COLORS,
    RED,
    canvas_bytes,
    figure_canvas,
)
from gpricing.storage import write_bytes
from gpricing.surface.fit.evidence import OUTLIER, USED
from gpricing.units import DAYS_PER_YEAR

if TYPE_CHECKING:
    from gpricing.surface.surface import Surface

QUOTE_KEYS = [Key("Surface", INK), Key("Puts", RED, "dot"), Key("Calls", BLUE, "dot")]
OUTLIER_KEY = Key("Outlier", GREEN, "dot")
_UNLISTED_DAYS = np.array([30, 91, 182, 365])
# Smiles are drawn over at most these standard deviations from the forward.
_WIDEST = (-6.0, 3.5)
_FORMATS = ("png", "svg", "pdf")


def plot(surface: "Surface", path: Path | None) -> Canvas:
    kind = path.suffix.lower()[1:] if path else "png"
    if kind not in _FORMATS:
        raise ConfigError(f"{path}: a plot's name must end in .{', .'.join(_FORMATS)}")
    years = spread_out(listed_years(surface), 3)
    panels = [smile(surface, t) for t in years]
    panels += [term_structure(surface), densities(surface, years), local_vols(surface, years)]
    keys = QUOTE_KEYS if surface.marks is not None else []
    source = "Fitted" if surface.source == "fit" else surface.source.capitalize()
    context = f"{source} surface, spot {surface.spot:,.6g}."
    context += " Simulated data." * surface.simulated
    canvas = figure_canvas(Figure("surface", title(surface), panels, keys), context)
    if path:
        write_bytes(path, canvas_bytes(canvas, kind))
    return canvas


def title(surface: "Surface") -> str:
    return f"{surface.product or 'Options'} on {surface.date:%Y-%m-%d}"


def listed_years(surface: "Surface") -> Array:
    return surface.reach[:, 0] if len(surface.reach) else _UNLISTED_DAYS / DAYS_PER_YEAR


def spread_out(years: Array, count: int) -> Array:
    return years[np.unique(np.linspace(0, len(years) - 1, count).round().astype(int))]


def central_vol(surface: "Surface", years: Array) -> Array:
    return surface.implied_vol(surface.forward(years), years)


def smile(surface: "Surface", years: float) -> Panel:
    """The implied volatility by strike, among the quotes that are out of the money."""
    expiry = surface.date + pd.Timedelta(days=round(years * DAYS_PER_YEAR))
    low, high = _strikes(surface, years, *_WIDEST)[[0, -1]]
    for _, *edges in surface.reach[surface.reach[:, 0] == years]:
        near = _strikes(surface, years, -1.5, 1.5)[[0, -1]]
        low, high = np.clip(surface.spot * np.array(edges), [low, near[1]], [near[0], high])

    def draw(axes: Axes) -> None:
        strikes = np.linspace(low, high, 200)
        curve = 100 * surface.implied_vol(strikes, years)
        axes.plot(strikes, curve, color=INK, lw=1.1, zorder=3)
        axes.axvline(float(surface.forward(years)), color=GREY, lw=0.7, ls=":")
        if (marks := surface.marks) is not None:
            shown = (marks["expiry"] == expiry) & marks["strike"].between(0.999 * low, 1.001 * high)
            _draw_quotes(axes, surface, marks[shown & marks["status"].isin([USED, OUTLIER])], years)
        # One stale quote must not flatten the picture.
        least, most = np.nanmin(curve), np.nanmax(curve)
        room = 0.15 * (most - least) + 0.05 * least
        axes.set_ylim(least - room, most + room)

    return Panel(f"{expiry:%Y-%m-%d}, {_span(years)}", "Strike", "Implied volatility, %", draw)


def term_structure(surface: "Surface") -> Panel:
    name, unit = "At the money, dipping on closed days", "Implied volatility, %"
    name = name if "0" in surface.timeline.sessions else "At the money"
    return _by_maturity(surface, name, unit, lambda t: 100 * central_vol(surface, t), 4)


def forwards(surface: "Surface") -> Panel:
    return _by_maturity(surface, "Forward", "Price", surface.forward, surface.spot / 500)


def rates(surface: "Surface") -> Panel:
    return _by_maturity(
        surface, "Discount rate", "% a year", lambda t: -100 * np.log(surface.discount(t)) / t, 1
    )


def densities(surface: "Surface", years: Array) -> Panel:
    def density(strikes: Array, t: float) -> Array:
        return 100 * surface.density(strikes, t) * strikes * _deviation(surface, t)

    return _by_deviation(surface, years, "Density of the log price", "% a deviation", density)


def local_vols(surface: "Surface", years: Array) -> Panel:
    return _by_deviation(
        surface, years, "Local volatility", "%", lambda k, t: 100 * surface.local_vol(k, t)
    )


def _draw_quotes(axes: Axes, surface: "Surface", quotes: pd.DataFrame, years: float) -> None:
    forward, discount = surface.forward(years), surface.discount(years)
    is_above = quotes["strike"] > forward
    is_out = (quotes["type"] == "call") == is_above
    # A wing that has no quote out of the money shows the others.
    quotes = quotes[is_out | ~is_out.groupby(is_above).transform("any")]
    strike, is_call = quotes["strike"], quotes["type"] == "call"
    colors = np.select([quotes["status"] == OUTLIER, is_call], [GREEN, BLUE], RED)
    bid, ask = (
        100 * implied_volatility(quotes[side], forward, strike, years, is_call, discount)
        for side in ("bid", "ask")
    )
    is_dense = len(quotes) > 60
    axes.vlines(strike, np.nan_to_num(bid), ask, list(colors), lw=0.8 if is_dense else 2, alpha=0.5)
    axes.scatter(strike, 100 * quotes["market_vol"], 4 if is_dense else 11, colors, lw=0)


def _by_maturity(surface: "Surface", name: str, unit: str, curve: Callable, room: float) -> Panel:
    """The axis spans at least ``room``, so that a flat curve looks flat."""

    def draw(axes: Axes) -> None:
        listed = listed_years(surface)
        days = np.arange(round(listed[0] * DAYS_PER_YEAR), 1.1 * listed[-1] * DAYS_PER_YEAR + 1)
        axes.plot(days, curve(days / DAYS_PER_YEAR), color=GREY, lw=0.9)
        axes.plot(listed * DAYS_PER_YEAR, curve(listed), "o", color=INK, ms=3.5)
        middle, span = np.mean(axes.get_ylim()), max(np.ptp(axes.get_ylim()), room)
        axes.set_ylim(middle - span / 2, middle + span / 2)
        if days[-1] > 30 * days[0]:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(FuncFormatter(lambda day, _: f"{day:,.0f}"))
            axes.xaxis.set_minor_locator(NullLocator())

    return Panel(name, "Days to expiry", unit, draw)


def _by_deviation(surface: "Surface", years: Array, name: str, unit: str, curve: Callable) -> Panel:
    def draw(axes: Axes) -> None:
        for t, color in zip(years, MODEL_COLORS, strict=False):
            values = curve(_strikes(surface, t, -4, 3), t)
            axes.plot(np.linspace(-4, 3, len(values)), values, color=color, label=_span(t))
        axes.legend(frameon=False, fontsize=7.5, handlelength=1)
        axes.set_ylim(bottom=0)

    return Panel(name, "Standard deviations from the forward", unit, draw)


def _deviation(surface: "Surface", years: float) -> Array:
    return central_vol(surface, np.asarray(years)) * years**0.5


def _strikes(surface: "Surface", years: float, low: float, high: float) -> Array:
    return surface.forward(years) * np.exp(np.linspace(low, high, 200) * _deviation(surface, years))


def _span(years: float) -> str:
    days = round(years * DAYS_PER_YEAR)
    return f"{days:,} day{'s' * (days != 1)}"
