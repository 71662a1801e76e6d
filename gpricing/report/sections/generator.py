"""Slices of the learned generator, beside the one that the day's quotes imply."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes

from gpricing.analysis.ablation import BASELINE_VOLATILITY
from gpricing.errors import GPricingError
from gpricing.fbsde.market import market_generator
from gpricing.fitting import fit
from gpricing.market.calendar import TradingCalendar
from gpricing.market.tables import QUOTE_COLUMNS, Market
from gpricing.pages.document import Block, Figure, Key, Panel, Part, Section, Text
from gpricing.pages.drawing import GREY, INK, band
from gpricing.report.sections.close_ups import day_chain, middle_test_day
from gpricing.report.settings import Setting
from gpricing.report.study import Study
from gpricing.report.wording import seed_range, setting_title
from gpricing.runs import Run
from gpricing.surface.surface import Surface
from gpricing.units import DAYS_PER_YEAR

N_POINTS = 41


def generator(study: Study, day: pd.Timestamp | None) -> Section:
    summary = (
        "Linear pricing has g = −ry. The losses do not pin down the slopes of a network's g, so "
        "do not read them as rates or as a price of risk: see docs/method.md."
    )
    section = Section("generator", "The learned generator", summary)
    for setting in study.models:
        blocks = _generator(setting, day or middle_test_day(setting.seeds[0]), study.colors)
        section.parts.append(Part(setting_title(setting), blocks, bool(section.parts)))
    return section


@dataclass(frozen=True)
class _Slice:
    axis: np.ndarray
    learned: pd.DataFrame
    linear: np.ndarray
    market: np.ndarray | None

    def draw(self, color: str, axes: Axes) -> None:
        band(axes, self.axis, self.learned, color)
        axes.plot(self.axis, self.linear, "--", color=GREY)
        if self.market is not None:
            axes.plot(self.axis, self.market, color=INK, lw=1.1)


def _generator(setting: Setting, day: pd.Timestamp, colors: dict[str, str]) -> list[Block]:
    if not setting.declared.has_generator:
        return [Text(f"{setting.label} has no generator.")]
    if setting.is_ablation:
        return [Text("With the price loss alone, the generator is not trained.")]
    found = [chain for seed in setting.seeds if (chain := day_chain([seed], day))]
    if not found:
        return [Text(f"These runs have no quotes on {day:%F}.")]
    (first, chain), panels, rates, remarks = found[0], [], [], []
    try:
        surface = _fitted(chain, day)
    except GPricingError as error:
        surface, remarks = None, [Text(f"The market's g is not shown. {error}")]
    for side, rows in chain.groupby("type"):
        # The contract nearest the money, of the expiry nearest six weeks.
        distance = 100 * (rows["tau"] - 42 / 365).abs() + (rows["spot"] / rows["strike"] - 1).abs()
        contract = rows.loc[[distance.idxmin()]]
        price, spot, strike, rate = contract[["market", "spot", "strike", "rate"]].iloc[0]
        # Z is sigma X delta, so this is its size at a delta of one half.
        hedge = (1 if side == "call" else -1) * BASELINE_VOLATILITY * spot / 2
        scale, still = np.linspace(0, 2, N_POINTS), np.ones(N_POINTS)
        lines = {"y": (price * scale, hedge * still), "z": (price * still, hedge * scale)}
        implied = _implied(surface, first, contract) if surface else None
        for moving, (y, z) in lines.items():
            learned = pd.concat([_learned(run, contract, y, z) for run, _ in found], axis=1)
            market = implied(y, z) if implied else None
            cut = _Slice(y if moving == "y" else z, learned, -rate * y, market)
            held = f"z = {hedge:.4g}" if moving == "y" else f"y = {price:.4g}"
            title = f"{str(side).title()} at {strike:g}, {held}"
            draw = partial(cut.draw, colors[setting.label])
            panels.append(Panel(title, moving, "g, price units a year", draw))
        rates.append(rate)
    legend = [Key("Learned g", colors[setting.label]), Key("−ry", GREY, "dashed")]
    note = (
        f"At t = 0 and that day's spot, with r = {np.mean(rates):.2%} from the data's rate curve "
        f"(0 without one). {seed_range(len(found))}"
    )
    if surface:
        legend.insert(1, Key("The market's g", INK))
        note += (
            " The market's g is the one under which a surface fitted to that day's quotes solves "
            "the BSDE on the model's paths, at the contract's own gamma. It is that of the "
            "coming day, so its slope in z follows the nearest expiry's carry."
        )
    return [Figure("generator", f"Slices of g on {day:%F}", panels, legend, note), *remarks]


def _fitted(chain: pd.DataFrame, day: pd.Timestamp) -> Surface:
    """On a clock that runs every day, as the models' paths do."""
    quotes = chain.assign(price=chain["market"])[list(QUOTE_COLUMNS)].reset_index(drop=True)
    close = pd.DataFrame({"close": chain["spot"].iloc[0]}, pd.DatetimeIndex([day], name="date"))
    curve = chain.groupby("tau", as_index=False)["rate"].first()
    rates = curve.assign(date=day, tenor_days=(curve["tau"] * DAYS_PER_YEAR).round())
    known = rates if rates["rate"].any() else None
    return fit(Market(quotes, close, TradingCalendar("24/7"), rates=known))


def _implied(surface: Surface, run: Run, contract: pd.DataFrame) -> Callable[..., np.ndarray]:
    """The market's g(y, z), on paths with the model's volatility and drift."""
    batch = run.batch(contract)
    drift = batch.rate.item() * run.model.shared.uses_rates
    g = market_generator(surface, batch.sigma(1)[0, 0].item(), drift)
    gamma = surface.price(contract[["expiry", "strike", "type"]])["gamma"].item()
    return partial(g, 0.0, surface.spot, gamma=gamma)


@torch.no_grad()
def _learned(run: Run, contract: pd.DataFrame, y: np.ndarray, z: np.ndarray) -> pd.Series:
    batch = run.batch(contract)
    ((model, _),) = run.model.route(batch)
    points = (torch.tensor(values, dtype=torch.float32)[None] for values in (y, z))
    return pd.Series(model.generator_at(batch, *points)[0].numpy())
