import numpy as np
import pandas as pd

from gpricing.timexer.charts import HEIGHT, VOLUME_ROWS, WIDTH, draw_charts


def lit(column):
    return np.flatnonzero(column).tolist()


def test_two_days_drawn_by_hand():
    # The window spans 100 to 123, so a pixel is one point.
    rows = [[101, 104, 100, 103, 70], [110, 123, 109, 120, 20]]
    charts = draw_charts(pd.DataFrame(rows, columns=["open", "high", "low", "close", "volume"]))
    assert charts.shape == (2, HEIGHT, WIDTH)
    prices, volumes = charts[1, VOLUME_ROWS:], charts[1, :VOLUME_ROWS]
    expected = [[1], [0, 1, 2, 3, 4], [3], [10], list(range(9, 24)), [20]]
    assert [lit(column) for column in prices.T[-6:]] == expected
    assert volumes.sum(axis=0)[-6:].tolist() == [0, 7, 0, 0, 2, 0]
    assert not charts[1, :, :-6].any()
    assert lit(charts[0, VOLUME_ROWS:, -2]) == list(range(24))


def test_flat_closes_alone_draw_a_line():
    closes = pd.DataFrame({"close": [5.0] * 30}).assign(
        open=np.nan, high=np.nan, low=np.nan, volume=np.nan
    )
    chart = draw_charts(closes)[-1]
    assert chart[VOLUME_ROWS].all() and chart.sum() == WIDTH
