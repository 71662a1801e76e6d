"""A pricing job from end to end."""

from collections.abc import Iterator
from contextlib import contextmanager

from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Callback
from pytorch_lightning.loggers import CSVLogger

from callbacks.stock import stock_callbacks, with_stock_callbacks
from datamodules.pricing import PricingDataModule
from datamodules.quotes import QuoteDataModule
from gpricing.errors import ConfigError
from gpricing.fbsde.losses import Objective
from gpricing.models.base import PricingModel
from lightning_modules.launch.job import Job
from lightning_modules.launch.settings import check_pricing
from lightning_modules.pricing import PricingModule
from lightning_modules.tasks.init import open_init
from lightning_modules.tasks.introduction import introduce
from lightning_modules.tasks.results import finish
from lightning_modules.tasks.stages import Stage, plan_stages
from lightning_modules.tasks.training import Training


def run(job: Job) -> None:
    """Read and split the data, fit each stage, then score the model and store it."""
    config = job.config
    branched, stock = check_pricing(config).branched, stock_callbacks(config["trainer"])
    data = PricingDataModule(config, job.console.print)
    init = open_init(config, data.has_sentiment)
    objective = Objective(**config["schedule"]["loss"])

    def fit(
        stage: Stage, model: PricingModel, quotes: QuoteDataModule, ours: list[Callback]
    ) -> None:
        first = quotes.first_step
        module = PricingModule(
            model.train(), objective, stage.phase, quotes.seed, stage.name, first
        )
        # Fine-tuning must beat the weights that it starts from, except in an update.
        competes = stage.parent and not first and config["split"]["name"] != "interleaved"
        trainer = job.trainer(
            **with_stock_callbacks(config["trainer"], ours),
            logger=bool(stock) and CSVLogger(job.folder / "logs", name=stage.name),
            max_epochs=quotes.rounds_left,
            num_sanity_val_steps=-1 if competes else 0,
            inference_mode=False,
            use_distributed_sampler=False,
        )
        with _worded_callback_errors():
            trainer.fit(module, quotes)

    training = Training(job, data, plan_stages(config, branched, data.has_sentiment), fit)
    job.record_inputs(data.hashes | ({"init": init.weights_hash} if init else {}))
    notes = introduce(job, data, init)
    model = training.run(init)
    if job.is_main:
        finish(job, data, model, init, [*notes, *training.notes()])
        training.drop_spare_checkpoints()


@contextmanager
def _worded_callback_errors() -> Iterator[None]:
    try:
        yield
    except (MisconfigurationException, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "Early stopping conditioned" not in str(error):
            raise
        raise ConfigError(f"Lightning refuses a trainer setting: {error}") from error
