"""What some runs amount to: the models to compare, and the experiments made around them."""

from collections.abc import Callable, Iterable, Sequence
from itertools import cycle
from pathlib import PurePath

import pandas as pd

from gpricing.analysis.cache import cached
from gpricing.analysis.explanation import explain_run
from gpricing.market.buckets import BUCKETS
from gpricing.pages.drawing import MODEL_COLORS
from gpricing.report import paper
from gpricing.report.comparison import BASELINE_COLORS, Comparison
from gpricing.report.settings import FBSDE_WEIGHTS, Seed, Setting, sort_runs
from gpricing.runs import Run
from gpricing.storage import settings_hash

MODEL_ORDER = {paper.MODEL: -1, paper.RIVAL: 1}
GATES = {f"gate.{bucket}" for bucket in BUCKETS}


class Study:
    """Runs, arranged for the report.

    Attributes:
        settings, untested: Those that have test days, and those that have none.
        models: The settings that compete. A placebo, an ablation or a point of a gate sweep is
            among them only if there is no setting that it varies.
        placebos, ablations: Pairs of a setting and its variant.
        gate_sweeps: A bucket, and the settings that differ in its prior alone.
        comparisons: One for each set of test rows, with every model that covers it.
        explanations: ``explain_run`` by run. What is not here is recalled or computed.
    """

    def __init__(self, runs: Iterable[Run]) -> None:
        found, self.repeats = sort_runs(runs)
        self.settings = sorted((s for s in found if s.is_tested), key=_rank)
        self.untested = sorted((s for s in found if not s.is_tested), key=_rank)
        self.placebos = self._pairs({"placebo"}, lambda s: s.is_placebo)
        self.ablations = self._pairs(set(FBSDE_WEIGHTS), lambda s: s.is_ablation)
        variants = {variant for _, variant in self.placebos + self.ablations}
        plain = [s for s in self.settings if s not in variants]
        self.gate_sweeps = _gate_sweeps(plain)
        swept = {s for _, sweep in self.gate_sweeps for s in sweep}
        self.models = [s for s in plain if s not in swept or _stands_for_its_sweep(s, plain)]
        _label([*self.settings, *self.untested], self.models, swept)
        self.comparisons = [
            Comparison([model for model in self.models if model.coverage >= coverage])
            for coverage in dict.fromkeys(model.coverage for model in self.models)
        ]
        labels = [model.label for model in [*self.models, *self.untested]]
        self.colors = dict(zip(labels, cycle(MODEL_COLORS))) | BASELINE_COLORS
        self.explanations: dict[Run, pd.DataFrame] = {}

    @property
    def is_desk(self) -> bool:
        return all(setting.is_desk for setting in [*self.models, *self.untested])

    def explanation(self, seed: Seed) -> pd.DataFrame:
        for run in seed.runs:
            if run not in self.explanations:
                self.explanations[run] = cached(run, "explain", explain_run)
        return pd.concat([self.explanations[run] for run in seed.runs], ignore_index=True)

    def against_tengbinn(self, setting: Setting) -> Comparison | None:
        """The setting beside the Tengbinn runs with which it shares the most test rows."""
        rivals = [m for m in self.models if m.model == paper.RIVAL]
        rival = max(rivals, key=lambda m: len(m.coverage & setting.coverage), default=None)
        return (Comparison([setting, rival]) or None) if rival else None

    def _pairs(
        self, keys: set[str], varied: Callable[[Setting], bool]
    ) -> list[tuple[Setting, Setting]]:
        return [
            (setting, variant)
            for variant in filter(varied, self.settings)
            for setting in self.settings
            if not varied(setting) and setting.differences(variant) <= keys
        ]


def _rank(setting: Setting) -> tuple:
    return (
        setting.chronological,
        -len(setting.buckets),
        MODEL_ORDER.get(setting.model, 0),
        setting.model,
        setting.choices["previous_surface"],
    )


def _gate_sweeps(settings: Sequence[Setting]) -> list[tuple[str, list[Setting]]]:
    sweeps = []
    for bucket in BUCKETS:
        key = f"gate.{bucket}"
        for setting in settings:
            sweep = [s for s in settings if s.differences(setting) <= {key}]
            if len(sweep) > 1 and sweep[0] is setting:
                sweeps.append((bucket, sorted(sweep, key=lambda s: s.choices[key])))
    return sweeps


def _stands_for_its_sweep(setting: Setting, settings: Sequence[Setting]) -> bool:
    """The point nearest the paper's priors competes: the best one would be chosen on test days."""
    relatives = [s for s in settings if s.differences(setting) <= GATES | {"buckets"}]
    wider = [
        s for s in relatives if s.coverage >= setting.coverage and s.buckets != setting.buckets
    ]
    nearest = min(
        (s for s in relatives if s.buckets == setting.buckets),
        key=lambda s: sum(abs(s.choices[f"gate.{b}"] - p) for b, p in paper.PRIORS.items()),
    )
    return nearest is setting and not wider


def _label(settings: Sequence[Setting], models: Sequence[Setting], swept: set[Setting]) -> None:
    """Name each setting by its kind, and by the choices that tell it from others of that kind."""
    kinds = {s: _kind(s, in_sweep=s in swept and s not in models) for s in settings}
    taken: set[str] = set()
    for setting, kind in kinds.items():
        keys = {key for s in settings if kinds[s] == kind for key in s.differences(setting)}
        if "inputs" in keys:
            keys = {key for key in keys if not key.startswith("data.simulated")}
        if "split.test_start" in keys:
            keys.discard("data.end")  # The test dates say it.
        details = dict.fromkeys(_detail(setting, key) for key in sorted(keys))
        name, *tags = *kind, *list(details)[:2]
        label = f"{name} ({', '.join(tags)})" if tags else name
        setting.label, copy = label, 1
        while setting.label in taken:
            setting.label = f"{label} #{(copy := copy + 1)}"
        taken.add(setting.label)


def _kind(setting: Setting, in_sweep: bool) -> list[str]:
    name = "Tengbinn" if setting.model == paper.RIVAL else setting.model
    tags = {
        name + (" + surface" if setting.choices["previous_surface"] else ""): True,
        "/".join(setting.buckets).upper(): len(setting.buckets) < len(BUCKETS),
        "walk-forward" if setting.n_windows > 1 else "chronological": setting.chronological,
        "no test": not setting.is_tested,
        f"from {PurePath(str(setting.choices['init'])).name}": setting.choices["init"],
        "placebo": setting.is_placebo,
        "price loss only": setting.is_ablation,
        "gate sweep": in_sweep,
    }
    return [tag for tag, applies in tags.items() if applies]


def _detail(setting: Setting, key: str) -> str:
    if key == "inputs":
        return setting.runs[0].source or f"data {settings_hash(setting.choices[key])[:6]}"
    if key in ("split.test_start", "split.test_end"):
        first, last = setting.seeds[0].rows["date"].iloc[[0, -1]]
        whole_year = (first.month, last.month) == (1, 12) and first.year == last.year
        return f"{first:%Y}" if whole_year else f"{first:%F} to {last:%F}"
    return f"{key.removeprefix('schedule.')}={setting.choices.get(key)}"
