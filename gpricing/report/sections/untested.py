"""Runs with no test days, such as an update. They get their validation errors, and no verdict."""

from gpricing.pages.document import Block, Part, Section, Text
from gpricing.report.comparison import SMILE, Comparison
from gpricing.report.sections.marks import by_maturity
from gpricing.report.settings import Setting
from gpricing.report.study import Study
from gpricing.report.wording import amount, counted, setting_title


def untested(study: Study) -> Section:
    summary = "There is no verdict on these. To score the same set-up, use +experiment=desk."
    parts = [
        Part(setting_title(setting), _blocks(study, setting), folded=i > 0)
        for i, setting in enumerate(study.untested)
    ]
    return Section("untested", "Runs with no test days", summary, parts)


def _blocks(study: Study, setting: Setting) -> list[Block]:
    quotes = setting.runs[0].predictions
    text = f"The run covers {quotes['date'].min():%F} to {quotes['date'].max():%F}."
    if not (comparison := Comparison([setting])):
        return [Text(f"{text} It has no validation days either.")]
    maes = {label: cells["all"]["mae"].mean() for label, cells in comparison.scores.items()}
    rival = f", and that of yesterday's smile {amount(maes[SMILE])}" if SMILE in maes else ""
    text += (
        f" On its {counted(comparison.rows['date'].nunique(), 'validation day')} the MAE is "
        f"{amount(maes[setting.label])}{rival}. Those days chose the weights, so these figures "
        "and those below flatter the model."
    )
    return [Text(text), *by_maturity(comparison, study.colors)]
