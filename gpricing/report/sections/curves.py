"""Loss curves over both phases, with the range of the seeds."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from gpricing.market.buckets import SIDES
from gpricing.pages.document import Block, Figure, Key, Panel, Part, Section, Text
from gpricing.pages.drawing import GREEN, GREY, INK, SIDE_COLORS, band
from gpricing.report.settings import Setting
from gpricing.report.study import Study
from gpricing.report.wording import seed_range, setting_title

Curve = tuple[pd.DataFrame, str]


def loss_curves(study: Study) -> Section:
    summary = "The dashed line ends pre-training."
    section = Section("losses", "Loss curves", summary)
    for setting in [*study.models, *study.untested]:
        section.parts.append(Part(setting_title(setting), [_figure(setting)], bool(section.parts)))
    return section


def _figure(setting: Setting) -> Block:
    runs = [run for run in setting.runs if (run.folder / "logs" / "losses.csv").is_file()]
    if not any(len(run.losses) for run in runs):
        return Text("These runs have no loss curves: they took stored weights as they were.")
    losses = pd.concat([run.losses.assign(run=i) for i, run in enumerate(runs)])
    stages = dict(iter(losses.groupby("stage")))

    def panel(title: str, column: str, pretrain: str, finetune: dict[str, str]) -> Panel:
        curves = [
            (stages[name].pivot_table(column, "step", "run"), color)
            for name, color in {pretrain: INK, **finetune}.items()
            if name in stages and column in stages[name]
        ]
        return Panel(title, "Step", "Loss", partial(_draw, curves, pretrain in stages))

    legend, panels = (
        [Key("Pre-training", INK)] * any(str(k).startswith("pretrain") for k in stages),
        [],
    )
    for bucket in setting.buckets:
        branches = {f"finetune_{bucket}_{side}": SIDE_COLORS[side] for side in SIDES}
        if branches.keys() <= stages.keys():
            pretrain = f"pretrain_{bucket}" if f"pretrain_{bucket}" in stages else "pretrain"
            panels.append(panel(bucket.upper(), "loss", pretrain, branches))
    if panels:
        legend += [Key(f"Fine-tuning, {side}s", color) for side, color in SIDE_COLORS.items()]
    else:
        finetune = {"finetune": GREEN} if "finetune" in stages else {}
        legend += [Key("Fine-tuning", color) for color in finetune.values()]
        titles = {"loss": "Training loss", "val_loss": "Validation price loss"}
        panels = [panel(title, column, "pretrain", finetune) for column, title in titles.items()]
    return Figure("losses", "Loss curves", panels, legend, seed_range(len(runs)))


def _draw(curves: list[Curve], is_pretrained: bool, axes: Axes) -> None:
    if not curves:
        return
    boundary = curves[0][0].index.max() if is_pretrained else 0
    for i, (seeds, color) in enumerate(curves):
        marker = "o" if len(seeds) < 3 else ""
        band(axes, seeds.index + (boundary if i else 0), seeds, color, lw=1.2, marker=marker)
    if is_pretrained and len(curves) > 1:
        axes.axvline(boundary, color=GREY, ls="--", lw=1)
    means = pd.concat([seeds.mean(axis=1) for seeds, _ in curves])
    low, high = means.min(), means.max()
    if low > 0 and high > 5 * low:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
