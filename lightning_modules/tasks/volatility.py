"""A volatility run from end to end: read, walk forward, score, and write forecast files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from rich import box
from rich.table import Table

from datamodules.dataset import open_market
from datamodules.volatility import DailySeries, Floats, outcomes_after
from gpricing.analysis.forecast_scores import score_forecasts
from gpricing.errors import ConfigError, DataError
from gpricing.market.folder import read_market
from gpricing.market.tables import Market
from gpricing.signals.har import har_forecast
from gpricing.signals.realized import annualise
from gpricing.signals.trajectory import variance_notes
from gpricing.storage import write_csv
from gpricing.timexer.model import HORIZON
from lightning_modules.launch.job import Job
from lightning_modules.launch.settings import Config
from lightning_modules.tasks.walk_forward import Variants, lookback_days, walk_forward

MIN_TRAINING_DAYS = 125
FILES = {"timexer": "volatility.csv", "average": "volatility_average.csv"}


def run(job: Job) -> None:
    config, say = job.config, job.console.print
    _check(config)
    if job.distributed:
        raise ConfigError("The volatility forecaster is small and trains on one device only")
    folder = config["data"]["dir"]
    market = read_market(folder, need_options=False) if folder else open_market(config["data"])
    series = DailySeries.of(market, config["data"]["end"])
    days = _forecast_days(config, market, series)
    dates = series.dates[days.start :]
    # Copying this run's forecast into the data folder must not make it another run.
    job.record_inputs({k: v for k, v in market.hashes.items() if k != "volatility"})
    notes = _notes(market, dates)
    say(f"{folder or 'SIMULATED market'}: {len(dates)} days, {dates[0]:%F} to {dates[-1]:%F}")
    for note in notes:
        say(f"  Note: {note}")

    forecasts = walk_forward(job, series, days, _variants(config, market))
    forecasts["har"] = har_forecast(series.variance, np.array(days) + 1, HORIZON)
    forecasts["average"] = (forecasts["timexer"] + forecasts["har"]) / 2
    forecasts["last_value"] = series.variance[days, None].repeat(HORIZON, axis=1)
    scores = score_forecasts(forecasts, outcomes_after(series.variance)[days])

    for name, file in FILES.items():
        _write_forecast(job.folder / file, dates, forecasts[name])
    write_csv(job.folder / "scores.csv", scores, "%.6g")
    records = json.loads(scores.to_json(orient="records"))
    job.finish({"simulated": market.simulated, "notes": notes, "scores": records})
    _report(job, scores, market.simulated)


def _check(config: Config) -> None:
    network = config["volatility"]["network"]
    if network["width"] % network["heads"]:
        raise ConfigError("volatility.network.width must be a multiple of volatility.network.heads")


def _forecast_days(config: Config, market: Market, series: DailySeries) -> range:
    """Rows of ``series``. With no ``data.start``, they begin with the options, or when they can."""
    data, dates = config["data"], series.dates
    source = data["dir"] or "The simulated market"
    earliest = lookback_days(config["volatility"]) - 1 + MIN_TRAINING_DAYS
    if len(dates) <= earliest:
        raise DataError(
            f"{source}: the underlying has {len(dates)} daily returns up to "
            f"{data['end'] or 'its end'}, and the forecaster needs {earliest + 1}. Give it a "
            "longer history, or price with the built-in HAR, which needs none."
        )
    if data["start"] is not None:
        first = int(dates.searchsorted(pd.Timestamp(data["start"])))
    elif market.quotes.empty or market.quotes["date"].min() > dates[-1]:
        first = earliest
    else:
        first = max(int(dates.searchsorted(market.quotes["date"].min())), earliest)
    if not earliest <= first < len(dates):
        raise DataError(
            f"{source}: data.start is {data['start']}, but its history and data.end allow "
            f"forecasts only from {dates[earliest]:%F} to {dates[-1]:%F}."
        )
    return range(first, len(dates))


def _variants(config: Config, market: Market) -> Variants:
    full = {"sentiment": market.sentiment is not None, "images": True}
    variants = {"timexer": full}
    if config["volatility"]["ablations"]:
        variants |= {f"no_{name}": full | {name: False} for name, used in full.items() if used}
    return variants


def _notes(market: Market, dates: pd.DatetimeIndex) -> list[str]:
    notes = [*market.notes, *variance_notes(market, dates)]
    if market.sentiment is None:
        notes.append("No sentiment file: the chart is the only exogenous input.")
    if market.underlying["volume"].isna().all():
        notes.append("The underlying has no volume, so the charts show prices only.")
    return notes


def _write_forecast(path: Path, dates: pd.DatetimeIndex, variance: Floats) -> None:
    rows = pd.MultiIndex.from_product([dates, range(1, HORIZON + 1)], names=["date", "horizon"])
    table = rows.to_frame(index=False).assign(volatility=annualise(variance).ravel())
    write_csv(path, table, "%.6g")


def _report(job: Job, scores: pd.DataFrame, simulated: bool) -> None:
    say = job.console.print
    if scores.empty:
        say("No forecast has an outcome yet, so there are no scores.")
    else:
        shown = scores.query("target == 'mean' and loss == 'qlike'")
        title = "QLIKE of the mean variance, and against HAR (* p < 0.05)"
        table = Table(title=title + " (SIMULATED market)" * simulated, box=box.SIMPLE_HEAD)
        for header in ("", *(f"{h} d" for h in shown["horizon"].unique())):
            table.add_column(header, justify="right")
        for name, rows in shown.groupby("forecast", sort=False):
            cells = (
                f"{row.value:.3f} {row.ratio_har - 1:+4.0%}{'*' if row.p_har < 0.05 else ' '}"
                for row in rows.itertuples()
            )
            table.add_row(str(name), *cells)
        say(table)
        summary = {f"qlike/{row.forecast}_{row.horizon}": row.value for row in shown.itertuples()}
        job.tracker.attempt(lambda wandb_run: wandb_run.summary.update(summary))
    say(f"Files: {job.folder} ({', '.join(FILES.values())}, scores.csv)")
    say("To price with a forecast, copy its file into the data folder as volatility.csv.")
