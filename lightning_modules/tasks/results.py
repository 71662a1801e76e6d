"""The end of a pricing job: score the model, and store it with its card and predictions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from safetensors.torch import save

from datamodules.pricing import PricingDataModule
from gpricing.analysis.errors import error_tree
from gpricing.bands import calibrate, interval
from gpricing.errors import TrainingError
from gpricing.features import DAY_FIELDS
from gpricing.models.branches import SHARED, Branches
from gpricing.models.card import ANY_VOLATILITY, ModelCard, Source
from gpricing.models.store import save_model
from gpricing.runs import PREDICTION_COLUMNS, PREDICTORS, Run
from gpricing.signals.trajectory import volatility_source
from gpricing.storage import write_bytes, write_csv
from lightning_modules.launch.job import Job
from lightning_modules.launch.terminal import print_errors
from lightning_modules.tasks.init import Init


def finish(
    job: Job, data: PricingDataModule, model: Branches, init: Init | None, notes: list[str]
) -> None:
    quotes = data.dataset.quotes
    rows = quotes[quotes["bucket"].isin(data.buckets)]
    with torch.no_grad():
        prices = model.price(data.dataset.batch(rows)).double().numpy()
    if not np.isfinite(prices).all():
        raise TrainingError(f"{(~np.isfinite(prices)).sum()} model prices are not finite")
    rows = rows.assign(market=rows["price"], model=prices)
    metrics = _metrics(data, model, rows)
    card = _card(job, data, rows, init, any(metrics["gates"].values()))
    card, rows = _with_bands(data, model, card, rows, init)
    save_model(job.folder / "model", model, card)
    days = data.dataset.days_of(rows)
    write_bytes(job.folder / "days.safetensors", save({f: getattr(days, f) for f in DAY_FIELDS}))
    columns = [*PREDICTION_COLUMNS, *["source"] * data.several, "low", "high"]
    write_csv(job.folder / "predictions.csv", rows[columns], "%.10g")
    job.finish({**metrics, "notes": notes})
    _say_results(job, metrics, card)
    job.tracker.attempt(lambda wandb_run: _log_results(wandb_run, Run(job.folder)))


def _with_bands(
    data: PricingDataModule, model: Branches, card: ModelCard, rows: pd.DataFrame, init: Init | None
) -> tuple[ModelCard, pd.DataFrame]:
    """Weights that were only scored keep their bands. Training rows get no ``low`` and ``high``."""
    if card.bands is None:
        known = rows[rows["split"] != "test"]
        held_out, earlier = (known["split"] == "val").to_numpy(), init.card.bands if init else None
        card = replace(card, bands=calibrate(model, data.dataset.batch(known), held_out, earlier))
    rows = rows.assign(low=np.nan, high=np.nan)
    for own in data.by_market(rows).values():
        unseen = own[own["split"] != "train"]
        batch, past = data.dataset.batch(unseen), data.dataset.batch(own)
        ends = interval(card.bands, model, batch, unseen["model"], past)
        rows.loc[unseen.index, ["low", "high"]] = np.column_stack(ends)
    return card, rows


def _metrics(data: PricingDataModule, model: Branches, rows: pd.DataFrame) -> dict[str, Any]:
    """With several markets, ``errors`` pools them on the scale on which they trained."""

    def scores(rows: pd.DataFrame, *names: str) -> dict[str, Any]:
        markets, tree = [data.markets[name] for name in names], error_tree(rows)
        return {
            "simulated": any(market.simulated for market in markets),
            "price_column": _common([market.price_column for market in markets], ""),
            "errors": {split: part for split, part in tree.items() if part["model"]},
        }

    units = data.units(rows)
    metrics = scores(
        rows.assign(**{c: rows[c] * units for c in ("market", *PREDICTORS)}), *data.markets
    )
    metrics["gates"] = {
        name if key == "gate" else key: float(gate)
        for name, branch in model.models.items()
        for key, gate in branch.gates().items()
        if key != "gate" or name != SHARED
    }
    if learned := {name: own for name, branch in model.models.items() if (own := branch.learned())}:
        metrics["learned"] = learned
    if data.several:
        metrics["sources"] = {name: scores(own, name) for name, own in data.by_market(rows).items()}
    return metrics


def _card(
    job: Job, data: PricingDataModule, rows: pd.DataFrame, init: Init | None, sentiment: bool
) -> ModelCard:
    config, markets = job.config, data.markets.values()
    if init and not config["schedule"]["finetune"]["steps"]:
        return replace(init.card, sentiment=sentiment, previous_surface=config["previous_surface"])
    train = rows[rows["split"] == "train"]
    spans = {
        "moneyness": train["spot"] / train["strike"],
        "tau": train["tau"],
        "spot": train["spot"],
        "move": data.dataset.days_of(train).log_return,
    }
    ranges = {name: [float(span.min()), float(span.max())] for name, span in spans.items()}
    for name, (least, most) in init.card.ranges.items() if init else ():
        ranges[name] = [min(least, ranges[name][0]), max(most, ranges[name][1])]
    sources = [
        Source(name, _span(own, "train"), _span(own, "val"))
        for name, own in data.by_market(rows).items()
        if _span(own, "train")
    ]
    return ModelCard(
        horizon=data.dataset.days.volatility.shape[1],
        volatility=_common([volatility_source(market) for market in markets], ANY_VOLATILITY),
        sentiment=sentiment,
        rates=all(market.rates is not None for market in markets),
        previous_surface=config["previous_surface"],
        buckets=config["buckets"],
        ranges=ranges,
        trained=_span(rows, "train"),
        simulated=any(market.simulated for market in markets) or bool(init and init.card.simulated),
        sources=_lineage(init.card.sources if init else [], sources),
        price_column=_common([market.price_column for market in markets], ""),
    )


def _lineage(earlier: list[Source], new: list[Source]) -> list[Source]:
    """A source that carries on an earlier one's days joins it, so daily updates keep one entry."""
    sources = list(earlier)
    for source in new:
        for old in [s for s in sources if s.name == source.name]:
            if source.trained[0] <= old.trained[1] and old.trained[0] <= source.trained[1]:
                sources.remove(old)
                spans = (old.trained + source.trained, old.validated + source.validated)
                source = Source(source.name, *([min(s), max(s)] if s else [] for s in spans))
        sources.append(source)
    return sources


def _span(rows: pd.DataFrame, split: str) -> list[str]:
    dates = rows.loc[rows["split"] == split, "date"]
    return [f"{dates.min():%F}", f"{dates.max():%F}"] if len(dates) else []


def _common(values: list[str], mixed: str) -> str:
    return values[0] if len(set(values)) == 1 else mixed


def _say_results(job: Job, metrics: dict[str, Any], card: ModelCard) -> None:
    config, say = job.config, job.console.print
    for source, own in metrics.get("sources", {"": metrics}).items():
        if source:
            say(f"{source}:")
        if "test" in own["errors"]:
            print_errors(
                job.console, own["errors"]["test"], config["model"]["name"], own["simulated"]
            )
        else:
            val = own["errors"].get("val", {})
            maes = (f"{name} {part['all']['mae']:.4g}" for name, part in val.items() if part)
            say(f"No test days. Validation MAE: {', '.join(maes)}")
    for branch, learned in metrics.get("learned", {}).items():
        say(f"Learned by {branch}: " + ", ".join(f"{k} {v:.4g}" for k, v in learned.items()))
    if config["split"]["name"] != "random_days" and "sources" not in metrics:
        say(f"The model has learned from days up to {card.trained[1]}, and from none after.")
        if config["split"]["name"] == "chronological":
            data = f" data.dir={config['data']['dir']}" if config["data"]["dir"] else ""
            say(f"To bring it up to date: +experiment=update init={job.folder}{data}")
    say(f"Files: {job.folder} (predictions.csv, metrics.json, model/, logs/)")


def _log_results(wandb_run: Any, finished: Run) -> None:
    for predictor, scores in finished.metrics["errors"].get("test", {}).items():
        prefix = "" if predictor == "model" else f"{predictor}_"
        wandb_run.summary.update({f"test/{prefix}{m}": v for m, v in scores.get("all", {}).items()})
    if "test" in finished.metrics["errors"] and "sources" not in finished.metrics:
        from gpricing.report.tracking import log_run

        log_run(wandb_run, finished)
