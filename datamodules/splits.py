"""Which trading days train, validate and test."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpricing.errors import ConfigError, DataError
from gpricing.runs import SPLITS


def split_days(
    dates: pd.DatetimeIndex, settings: Mapping[str, Any], seed: int, whole: bool = True
) -> pd.Series:
    """``train``, ``val`` or ``test`` by date. Days after a chronological test are left out.

    Args:
        whole: Whether these are all of the run's days. One market of several may lack a split.
    """
    ratio = settings["ratio"]
    if not (
        isinstance(ratio, list)
        and len(ratio) == len(SPLITS)
        and all(isinstance(part, int | float) and part >= 0 for part in ratio)
        and min(ratio[:2]) > 0
    ):
        raise ConfigError(
            f"split.ratio is {ratio!r}; give three positive numbers, as in [7,2,1]. "
            "The last may be 0, for no test."
        )
    if settings["name"] == "interleaved":
        return _interleaved(dates, ratio)
    if settings["name"] == "random_days":
        ordered = dates[np.random.default_rng(seed).permutation(len(dates))]
        n_test = round(len(dates) * ratio[2] / sum(ratio))
    else:
        ordered, n_test = _up_to_test_window(dates, settings)
    n_val = round((len(ordered) - n_test) * ratio[1] / (ratio[0] + ratio[1]))
    counts = [len(ordered) - n_val - n_test, n_val, n_test]
    if min(counts[: 2 + has_test(settings)]) < 1 if whole else not len(ordered):
        raise DataError(
            f"Too few days to split: the {len(dates)} from {dates[0]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d} give {counts[0]} for training, {n_val} for validation and "
            f"{n_test} for the test. Widen data.start and data.end, or move the split."
        )
    return pd.Series(np.repeat(SPLITS, counts), ordered).sort_index()


def has_test(settings: Mapping[str, Any]) -> bool:
    return bool(settings["ratio"][2] or settings.get("test_start"))


def _interleaved(dates: pd.DatetimeIndex, ratio: list[float]) -> pd.Series:
    """Validation days are spread among the others, and the last day always trains.

    They are picked by their place in the calendar, so a chain of updates holds out the same ones.
    """
    if ratio[2]:
        raise ConfigError("split=interleaved has no test days: end split.ratio with 0")
    if len(dates) < 2:
        raise DataError("Too few days to split: an update needs two days of options")
    every = max(round(sum(ratio) / ratio[1]), 2)
    held_out = np.array([day.toordinal() % every == 0 for day in dates[:-1]] + [False])
    held_out[-2] |= not held_out.any()
    return pd.Series(np.where(held_out, "val", "train"), dates)


def _up_to_test_window(
    dates: pd.DatetimeIndex, settings: Mapping[str, Any]
) -> tuple[pd.DatetimeIndex, int]:
    window, n_windows, ratio = settings["window"], settings["n_windows"], settings["ratio"]
    if not (type(window) is int and type(n_windows) is int and 0 <= window < n_windows):
        raise ConfigError(
            f"split.window is {window!r} and split.n_windows is {n_windows!r}; "
            "they must be integers with 0 <= window < n_windows"
        )
    if settings["test_end"] is not None:
        dates = dates[dates <= settings["test_end"]]
    if settings["test_start"] is None:
        first = len(dates) - round(len(dates) * ratio[2] / sum(ratio))
    else:
        first = int(dates.searchsorted(pd.Timestamp(settings["test_start"])))
    start, stop = (
        first + (len(dates) - first) * edge // n_windows for edge in (window, window + 1)
    )
    return dates[:stop], stop - start
