"""What a pricing job says before it trains: its data, and whatever should be known about it."""

import pandas as pd

from datamodules.dataset import in_range
from datamodules.pricing import PricingDataModule
from gpricing.market.tables import Market
from gpricing.runs import SPLITS
from gpricing.signals.trajectory import signal_notes
from lightning_modules.launch.job import Job
from lightning_modules.tasks.init import Init


def introduce(job: Job, data: PricingDataModule, init: Init | None) -> list[str]:
    """Print the introduction, and return its notes."""
    config, say, notes = job.config, job.console.print, []
    folders = config["data"]["dirs"] or [config["data"]["dir"]]
    for folder, (name, quotes) in zip(
        folders, data.by_market(data.dataset.quotes).items(), strict=True
    ):
        market = data.markets[name]
        _describe(job, folder, market, quotes)
        own = [*market.notes, *signal_notes(market, data.dates[name])]
        tested = quotes.loc[quotes["split"] == "test", "date"]
        if init and len(tested):
            own += init.card.hindsight(f"{tested.min():%F}", f"{tested.max():%F}", market.simulated)
        notes += [f"{name}: {note}" if data.several else note for note in own]
    if data.several and not data.has_sentiment:
        notes.append("Not every market has sentiment, so the gates stay shut.")
    if init and init.card.sentiment and not data.has_sentiment:
        notes.append("The weights in init learned from sentiment. Their gates are now shut.")
    if config["previous_surface"] and config["split"]["name"] == "random_days":
        notes.append(
            "With previous_surface=true on shuffled days, a test day's prices are an input of the "
            "next day, which may be a training day. So they reach the weights, though never as "
            "targets. For a test on unseen prices, use split=chronological."
        )
    for note in notes:
        say(f"  Note: {note}")
    origin = f" from {config['init']}" if init else ""
    say(f"Training {config['model']['name']}{origin} with seed {config['seed']} in {job.folder}")
    return notes


def _describe(job: Job, folder: str | None, market: Market, quotes: pd.DataFrame) -> None:
    config, say = job.config, job.console.print
    source = "SIMULATED market" if market.simulated else folder
    counts = quotes["bucket"].value_counts().sort_index()
    days = quotes.drop_duplicates("date")["split"].value_counts().reindex(SPLITS, fill_value=0)
    say(f"{source}: {len(quotes):,} quotes ({market.price_column} prices) on {days.sum()} days")
    say("  " + ", ".join(f"{count:,} {str(name).upper()}" for name, count in counts.items()))
    dropped = in_range(market.dropped, config["data"]).groupby("reason")["rows"].sum()
    if len(dropped):
        say("  Dropped: " + ", ".join(f"{rows:,} {reason}" for reason, rows in dropped.items()))
    say(f"  Split {config['split']['name']}: " + ", ".join(f"{days[s]} {s} days" for s in SPLITS))
