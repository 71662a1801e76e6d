"""Recent prices and volumes drawn as a small black-and-white bar chart."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

CHART_DAYS = 20
PRICE_ROWS = 24
VOLUME_ROWS = 8
HEIGHT = PRICE_ROWS + VOLUME_ROWS
WIDTH = 3 * CHART_DAYS


def draw_charts(underlying: pd.DataFrame) -> NDArray[np.bool_]:
    """One image for each row, of the ``CHART_DAYS`` that end with it, shaped (day, HEIGHT, WIDTH).

    A day is three pixels wide: a tick at the open, a line from low to high, a tick at the close.
    Its volume stands below. Row 0 is the bottom, and each panel is scaled to its own window.
    A missing open, high or low is drawn at the close. A missing volume or day is left blank.
    """
    close = underlying["close"]
    prices = [underlying[name].fillna(close) for name in ("open", "high", "low", "close")]
    windows = np.stack([_windows(series) for series in prices])
    bottom = np.nanmin(windows, axis=(0, 2))[:, None]
    span = np.nanmax(windows, axis=(0, 2))[:, None] - bottom
    heights = np.round((windows - bottom) / np.where(span > 0, span, 1) * (PRICE_ROWS - 1))
    opens, highs, lows, closes = heights[:, :, None, :] + VOLUME_ROWS
    volume = np.nan_to_num(_windows(underlying["volume"]))
    busiest = volume.max(axis=1, keepdims=True)
    # The panel's top row stays empty, to part it from the prices.
    bars = np.round(volume / np.where(busiest > 0, busiest, 1) * (VOLUME_ROWS - 1))[:, None, :]
    row = np.arange(HEIGHT)[:, None]
    middle = ((lows <= row) & (row <= highs)) | (row < bars)
    return np.stack([row == opens, middle, row == closes], axis=-1).reshape(-1, HEIGHT, WIDTH)


def _windows(series: pd.Series) -> NDArray[np.float64]:
    padded = np.pad(series.to_numpy(dtype=float), (CHART_DAYS - 1, 0), constant_values=np.nan)
    return sliding_window_view(padded, CHART_DAYS)
