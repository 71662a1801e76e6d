"""A pricing run from end to end: read, train, score, store."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from safetensors.torch import save

from datamodules.dataset import Dataset, build_dataset, in_range, open_market
from gpricing.analysis.errors import error_tree
from gpricing.errors import ConfigError, TrainingError
from gpricing.features import DAY_FIELDS
from gpricing.market.tables import Market
from gpricing.models.branches import SHARED, Branches
from gpricing.models.card import ModelCard
from gpricing.models.store import model_class, save_model
from gpricing.runs import PREDICTION_COLUMNS, SPLITS, Run
from gpricing.signals.trajectory import signal_notes, volatility_source
from gpricing.storage import write_bytes, write_csv
from lightning_modules.launch.job import Job
from lightning_modules.launch.settings import check_pricing
from lightning_modules.launch.terminal import print_errors
from lightning_modules.tasks.stages import check_quotes, plan_stages
from lightning_modules.tasks.training import Training


def run(job: Job) -> None:
    config = job.config
    check_pricing(config)
    kind = model_class(config["model"]["name"])
    if config["previous_surface"] and not kind.uses_previous_surface:
        raise ConfigError(f"model={kind.name} cannot use previous_surface=true; model=anchored can")
    market = open_market(config["data"])
    dataset = build_dataset(market, config, job.console.print)
    stages = plan_stages(config, kind.branched, market.sentiment is not None)
    check_quotes(stages, dataset.quotes, config["buckets"])
    job.record_inputs(market.hashes)
    notes = [*market.notes, *signal_notes(market, dataset.dates)]
    if config["previous_surface"] and config["split"]["name"] == "random_days":
        notes.append(
            "With previous_surface=true on shuffled days, a test day's prices are an input of the "
            "next day, which may be a training day. So they reach the weights, though never as "
            "targets. For a test on unseen prices, use split=chronological."
        )
    _introduce(job, market, dataset, notes)

    training = Training(job, dataset, stages)
    model = training.run()
    if not job.is_main:
        return
    if training.unimproved:
        notes.append(
            f"Fine-tuning did not beat its start on validation in {', '.join(training.unimproved)}"
            ", so the pre-trained weights are kept there."
        )
    metrics = _store(job, market, dataset, model)
    job.finish({**metrics, "notes": notes})
    training.drop_spare_checkpoints()
    print_errors(job.console, metrics["errors"]["test"], kind.name, market.simulated)
    job.console.print(f"Files: {job.folder} (predictions.csv, metrics.json, model/, logs/)")
    job.tracker.attempt(lambda wandb_run: _log_results(wandb_run, Run(job.folder)))


def _introduce(job: Job, market: Market, dataset: Dataset, notes: list[str]) -> None:
    config, say, quotes = job.config, job.console.print, dataset.quotes
    source = "SIMULATED market" if market.simulated else config["data"]["dir"]
    counts = quotes["bucket"].value_counts().sort_index()
    days = quotes.drop_duplicates("date")["split"].value_counts()
    say(f"{source}: {len(quotes):,} quotes ({market.price_column} prices) on {days.sum()} days")
    say("  " + ", ".join(f"{count:,} {str(name).upper()}" for name, count in counts.items()))
    dropped = in_range(market.dropped, config["data"]).groupby("reason")["rows"].sum()
    if len(dropped):
        say("  Dropped: " + ", ".join(f"{rows:,} {reason}" for reason, rows in dropped.items()))
    say(f"  Split {config['split']['name']}: " + ", ".join(f"{days[s]} {s} days" for s in SPLITS))
    for note in notes:
        say(f"  Note: {note}")
    say(f"Training {config['model']['name']} with seed {config['seed']} in {job.folder}")


def _store(job: Job, market: Market, dataset: Dataset, model: Branches) -> dict[str, Any]:
    """Write the model, its inputs and its predictions, and return the metrics."""
    rows = dataset.quotes[dataset.quotes["bucket"].isin(job.config["buckets"])]
    with torch.no_grad():
        prices = model.price(dataset.batch(rows)).double().numpy()
    if not np.isfinite(prices).all():
        raise TrainingError(f"{(~np.isfinite(prices)).sum()} model prices are not finite")
    predictions = rows.assign(market=rows["price"], model=prices)[list(PREDICTION_COLUMNS)]
    gates = {
        name if key == "gate" else key: float(gate)
        for name, branch in model.models.items()
        for key, gate in branch.gates().items()
        if key != "gate" or name != SHARED
    }
    card = _card(job, market, dataset, rows[rows["split"] == "train"], any(gates.values()))
    save_model(job.folder / "model", model, card)
    days = dataset.days.take(torch.from_numpy(dataset.dates.get_indexer(rows["date"].unique())))
    write_bytes(job.folder / "days.safetensors", save({f: getattr(days, f) for f in DAY_FIELDS}))
    write_csv(job.folder / "predictions.csv", predictions, "%.10g")
    return {
        "simulated": market.simulated,
        "price_column": market.price_column,
        "errors": error_tree(predictions),
        "gates": gates,
    }


def _card(
    job: Job, market: Market, dataset: Dataset, train: pd.DataFrame, sentiment: bool
) -> ModelCard:
    spans = {
        "moneyness": train["spot"] / train["strike"],
        "tau": train["tau"],
        "spot": train["spot"],
    }
    return ModelCard(
        horizon=dataset.days.volatility.shape[1],
        volatility=volatility_source(market),
        sentiment=sentiment,
        rates=market.rates is not None,
        previous_surface=job.config["previous_surface"],
        buckets=job.config["buckets"],
        ranges={name: [float(span.min()), float(span.max())] for name, span in spans.items()},
        trained=[f"{train['date'].min():%F}", f"{train['date'].max():%F}"],
        simulated=market.simulated,
    )


def _log_results(wandb_run: Any, finished: Run) -> None:
    test = finished.metrics["errors"]["test"]
    for predictor, scores in test.items():
        prefix = "" if predictor == "model" else f"{predictor}_"
        wandb_run.summary.update({f"test/{prefix}{m}": v for m, v in scores.get("all", {}).items()})
    from gpricing.report.tracking import log_run

    log_run(wandb_run, finished)
