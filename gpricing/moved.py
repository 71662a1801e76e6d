"""Where released modules live now. An old path imports the very module that the new one does."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "gpricing.market.dates": "gpricing.files.dates",
    "gpricing.market.delimited": "gpricing.files.delimited",
    "gpricing.market.encoding": "gpricing.files.encoding",
    "gpricing.market.formats": "gpricing.files.formats",
    "gpricing.market.layout": "gpricing.files.layout",
    "gpricing.market.numbers": "gpricing.files.numbers",
    "gpricing.market.reading": "gpricing.files.reading",
    "gpricing.market.simulated_options": "gpricing.market.simulated.options",
    "gpricing.market.sources": "gpricing.files.sources",
    "gpricing.market.wanted": "gpricing.market.contracts_to_price",
    "gpricing.models.activation": "gpricing.models.dual.activation",
    "gpricing.models.anchored_anchors": "gpricing.models.anchored.anchors",
    "gpricing.models.anchored_curves": "gpricing.models.anchored.curves",
    "gpricing.models.anchored_generator": "gpricing.models.anchored.generator",
    "gpricing.models.anchored_mixture": "gpricing.models.anchored.mixture",
    "gpricing.models.anchored_network": "gpricing.models.anchored.network",
    "gpricing.models.black_scholes": "gpricing.black",
    "gpricing.models.dual_network": "gpricing.models.dual.network",
    "gpricing.models.folded": "gpricing.models.dual.fast.folded",
    "gpricing.models.fused_activation": "gpricing.models.dual.fast.fused_activation",
    "gpricing.models.native": "gpricing.models.dual.fast.native",
    "gpricing.models.precision": "gpricing.models.dual.fast.precision",
    "gpricing.models.products": "gpricing.models.dual.fast.products",
    "gpricing.models.scaling": "gpricing.models.dual.scaling",
    "gpricing.models.sweeps": "gpricing.models.dual.fast.passes",
    "gpricing.report.accuracy": "gpricing.report.sections.accuracy",
    "gpricing.report.attribution": "gpricing.report.sections.attribution",
    "gpricing.report.claims": "gpricing.report.sections.claims",
    "gpricing.report.curves": "gpricing.report.sections.curves",
    "gpricing.report.desk": "gpricing.report.sections.desk",
    "gpricing.report.document": "gpricing.pages.document",
    "gpricing.report.drawing": "gpricing.pages.drawing",
    "gpricing.report.experiments": "gpricing.report.sections.experiments",
    "gpricing.report.samples": "gpricing.report.sections.samples",
    "gpricing.report.slices": "gpricing.report.sections.close_ups",
    "gpricing.report.verdict": "gpricing.report.sections.verdict",
    "gpricing.signals.charts": "gpricing.timexer.charts",
    "gpricing.signals.smile": "gpricing.surface.smile.baseline",
    "gpricing.signals.smile_fit": "gpricing.surface.smile.fit",
    "gpricing.signals.surface": "gpricing.surface.previous.rows",
    "gpricing.signals.surface_fit": "gpricing.surface.previous.clocks",
    "gpricing.signals.surface_layout": "gpricing.surface.previous.layout",
    "gpricing.signals.tape": "gpricing.signals.session_shape",
    "gpricing.signals.timexer": "gpricing.timexer.model",
    "gpricing.signals.title_cache": "gpricing.titles.cache",
    "gpricing.signals.title_daily": "gpricing.titles.daily",
    "gpricing.signals.title_encoder": "gpricing.titles.encoder",
    "gpricing.signals.title_files": "gpricing.titles.files",
    "gpricing.signals.title_labels": "gpricing.titles.labels",
    "gpricing.signals.title_llm": "gpricing.titles.llm",
    "gpricing.signals.title_model": "gpricing.titles.model",
    "gpricing.signals.title_ngrams": "gpricing.titles.ngrams",
    "gpricing.signals.title_noise": "gpricing.titles.noise",
    "gpricing.signals.title_panel": "gpricing.titles.panel",
    "gpricing.signals.title_text": "gpricing.titles.text",
    "gpricing.signals.title_vote": "gpricing.titles.vote",
    "lightning_modules.arguments": "lightning_modules.launch.arguments",
    "lightning_modules.job": "lightning_modules.launch.job",
    "lightning_modules.pricing_run": "lightning_modules.tasks.pricing",
    "lightning_modules.ranks": "lightning_modules.launch.ranks",
    "lightning_modules.sentiment_run": "lightning_modules.tasks.sentiment",
    "lightning_modules.settings": "lightning_modules.launch.settings",
    "lightning_modules.stages": "lightning_modules.tasks.stages",
    "lightning_modules.sweep": "lightning_modules.launch.sweep",
    "lightning_modules.terminal": "lightning_modules.launch.terminal",
    "lightning_modules.tracker": "lightning_modules.launch.tracker",
    "lightning_modules.training": "lightning_modules.tasks.training",
    "lightning_modules.volatility_run": "lightning_modules.tasks.volatility",
    "lightning_modules.volatility_walk": "lightning_modules.tasks.walk_forward",
}


class _Forwarder:
    """An import hook for the paths in ``MOVED``."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # Python hands the importer whatever is under this name once the module has run.
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def forward_old_paths() -> None:
    """The hook goes first, so that a file which an upgrade left behind cannot answer instead."""
    if not any(isinstance(finder, _Forwarder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Forwarder())
