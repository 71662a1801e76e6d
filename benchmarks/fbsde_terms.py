"""Where do the terminal and path losses earn their cost?

    python benchmarks/fbsde_terms.py data.dir=DIR data.start=2022-01-01 data.end=2022-12-31

Pre-trains the paper's model with the price loss alone, and with all three losses under each
generator, on quotes that are scarce or that leave a kind of contract out. It scores the test days'
quotes of the kind left out. Other arguments are overrides, as for train.py.
"""

import argparse
import json
import logging
import time
import warnings
from collections.abc import Callable

import pandas as pd
import torch
from pytorch_lightning import Trainer
from torch import Tensor

from callbacks.phases import BestWeights
from datamodules.pricing import PricingDataModule
from datamodules.quotes import QuoteDataModule
from gpricing.batch import Batch
from gpricing.models.base import PricingModel
from gpricing.units import DAYS_PER_YEAR
from lightning_modules import load_config
from lightning_modules.pricing import PricingModule

SCARCE = "a twentieth of the quotes"
LEFT_OUT: dict[str, Callable[[Batch], Tensor]] = {
    "under 30 days": lambda b: b.tau < 29.5 / DAYS_PER_YEAR,
    "over 180 days": lambda b: b.tau > 180.5 / DAYS_PER_YEAR,
    "strikes over 10% away": lambda b: (b.strike / b.spot - 1).abs() > 0.1,
}
LOSSES = {
    "price only": ["schedule.loss.terminal=0", "schedule.loss.path=0"],
    "network": [],
    "rates": ["model.generator=rates"],
}


def case_quotes(case: str, data: PricingDataModule) -> tuple[Batch, Batch, Batch]:
    """Training, validation and test quotes. What is left out cannot choose the weights either."""
    train, val = data.train, data.val
    test = data.dataset.batch(data.quotes("test", data.buckets))
    if case == SCARCE:
        order = torch.randperm(len(train), generator=torch.Generator().manual_seed(data.seed))
        return train.take(order[: len(train) // 20]), val, test
    out = LEFT_OUT[case]
    return train.take(~out(train)), val.take(~out(val)), test.take(out(test))


def pretrained(overrides: list[str], train: Batch, val: Batch) -> PricingModel:
    module, best = PricingModule.from_config(load_config(*overrides)), BestWeights()
    trainer = Trainer(
        accelerator="cpu",
        callbacks=[best],
        max_epochs=-1,
        num_sanity_val_steps=0,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(module, QuoteDataModule(train, val, module.phase, module.seed, module.stage))
    module.model.load_state_dict(best.weights)
    return module.model.eval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-rates", action="store_true", help="leave out generator=rates")
    parser.add_argument("overrides", nargs="*")
    args = parser.parse_args()
    logging.disable(logging.INFO)
    warnings.filterwarnings("ignore", module="pytorch_lightning")
    rows = []
    for seed in range(args.seeds):
        overrides = [*args.overrides, f"seed={seed}"]
        data = PricingDataModule(load_config(*overrides), say=lambda message: None)
        for case in (SCARCE, *LEFT_OUT):
            train, val, test = case_quotes(case, data)
            if not (len(train) and len(val) and len(test)):
                print(f"Skipping {case} at seed {seed}: a split has no such quotes.")
                continue
            for losses, own in LOSSES.items():
                if losses == "rates" and args.no_rates:
                    continue
                start = time.process_time()
                model = pretrained([*overrides, *own], train, val)
                with torch.no_grad():
                    error = (model.price(test) - test.price).abs()
                row = {"case": case, "losses": losses, "seed": seed, "mae": float(error.mean())}
                row |= {"mape": float(100 * (error / test.price).mean()), **model.learned()}
                row |= {"train_quotes": len(train), "cpu_s": time.process_time() - start}
                print(json.dumps(row), flush=True)
                rows.append(row)
    groups = pd.DataFrame(rows).groupby(["case", "losses"], sort=False)
    print(groups[["mae", "mape", "cpu_s"]].agg(["mean", "std"]).round(2).to_string())


if __name__ == "__main__":
    main()
