"""The Hydra entry point behind ``python train.py`` and ``gpricing-train``."""

import sys
import traceback
from contextlib import suppress
from importlib import import_module, resources
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from gpricing.errors import GPricingError
from gpricing.storage import write_text
from lightning_modules import sweep
from lightning_modules.arguments import rewrite
from lightning_modules.job import FAILURE_FILE, AlreadyFinished, Job
from lightning_modules.settings import job_config


def config_folder() -> Path:
    """``conf/`` beside ``train.py`` in a checkout, or else the installed copy."""
    root = Path(__file__).resolve().parent.parent
    if (root / "train.py").is_file() and (root / "conf" / "config.yaml").is_file():
        return root / "conf"
    return Path(str(resources.files("gpricing_conf")))


def run_job(composed: DictConfig) -> None:
    """One job. In a sweep, its failure is recorded and the others go on."""
    state = HydraConfig.get()
    folder = Path(state.runtime.output_dir).resolve()
    overrides = list(state.overrides.task)
    in_sweep = state.mode == RunMode.MULTIRUN
    sweep_folder = Path(state.sweep.dir).resolve() if in_sweep else None
    try:
        config = job_config(composed, overrides, folder)
        with Job(config, folder, overrides, sweep_folder) as job:
            import_module(f"lightning_modules.{config['task']}_run").run(job)
    except AlreadyFinished:
        print(f"{folder} is already finished, with these settings and inputs.")
    except Exception as error:
        expected = isinstance(error, GPricingError)
        message = f"Error: {error}" if expected else traceback.format_exc()
        if not in_sweep:
            sys.exit(message)
        print(message, file=sys.stderr)
        with suppress(GPricingError):
            write_text(folder / FAILURE_FILE, message + "\n")
    if sweep_folder:
        # Each job does this, so that the summary outlives the process that submitted the sweep.
        with suppress(GPricingError):
            sweep.write_summary(sweep_folder)


def main() -> None:
    try:
        sys.argv[1:] = rewrite(sys.argv[1:])
        try:
            hydra.main(str(config_folder()), "config", version_base="1.3")(run_job)()
        finally:
            complete = sweep.conclude()
    except GPricingError as error:
        sys.exit(f"Error: {error}")
    if not complete:
        sys.exit(1)
