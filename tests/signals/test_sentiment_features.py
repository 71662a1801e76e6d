from dataclasses import replace
from math import log

import numpy as np
import pandas as pd
import pytest

from gpricing.errors import DataError
from gpricing.market.tables import SENTIMENT_COLUMNS
from gpricing.signals.sentiment import FEATURES, feature_table, sentiment_features
from gpricing.signals.trajectory import signal_notes


def moments(values, half_life):
    """The weighted mean and its unbiased deviation, written out."""
    weights = 0.5 ** (np.arange(len(values))[::-1] / half_life)
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.cov(values, aweights=weights))


def papers_table(counts):
    bullish, bearish, posts, views, comments = counts.to_numpy().T
    net = (bullish - bearish) / posts
    activity = np.log((1 + posts) * (1 + views) * (1 + comments))
    (mean3, std3), (mean5, std5), (mean30, std30) = (moments(net, h) for h in (3, 5, 30))
    usual, spread = moments(activity, 10)
    z_activity, p = (activity[-1] - usual) / spread, bullish[-1] / posts[-1]
    return {
        "NetSent": net[-1],
        "Surprise_3": net[-1] - mean3,
        "Disp_3": std3,
        "zActivity": z_activity,
        "Entropy": -p * log(p) - (1 - p) * log(1 - p),
        "Surprise_5": net[-1] - mean5,
        "Disp_5": std5,
        "Extreme_flag": abs(net[-1] - mean30) / std30 > 2,
        "VolShock_flag": z_activity > 1.5,
        "EWM_NetSent": mean5,
    }


def test_all_ten_features_follow_the_papers_table(market):
    days = market.sentiment.index[1:200]
    expected = pd.DataFrame([papers_table(market.sentiment.loc[:day]) for day in days])
    assert tuple(expected) == FEATURES
    assert expected["Extreme_flag"].any() and expected["VolShock_flag"].any()
    np.testing.assert_allclose(sentiment_features(market, days), expected.astype(float), atol=1e-6)


def test_silent_and_one_sided_days_are_finite():
    rows = [[0, 0, 0, 0, 0]] * 3 + [[4, 0, 4, 9, np.nan], [0, 4, 4, 9, 1], [0, 0, 0, 0, 0]]
    table = feature_table(pd.DataFrame(rows, columns=SENTIMENT_COLUMNS))
    assert np.isfinite(table.to_numpy()).all()
    assert table["NetSent"].tolist() == pytest.approx([0, 0, 0, 1, -1, 0])
    assert table["Entropy"].tolist() == pytest.approx([0] * 6, abs=1e-6)


def test_a_board_that_never_changes_raises_no_flag():
    table = feature_table(pd.DataFrame([[3, 1, 7, 911, 13]] * 80, columns=SENTIMENT_COLUMNS))
    assert not table[["Extreme_flag", "VolShock_flag"]].to_numpy().any()


def test_no_file_gives_zeros_and_a_note(market, quote_days):
    silent = replace(market, sentiment=None)
    np.testing.assert_array_equal(sentiment_features(silent, quote_days), np.zeros((40, 10)))
    assert "gate is off" in signal_notes(silent, quote_days)[0]


def test_days_before_the_file_are_zero_and_days_after_it_are_refused(market, quote_days):
    short = replace(market, sentiment=market.sentiment.loc[quote_days[2] : quote_days[4]])
    features = sentiment_features(short, quote_days[:5])
    assert features.any(axis=1).tolist() == [False, False, True, True, True]
    assert "2 of 5 days" in signal_notes(short, quote_days[:5])[0]
    with pytest.raises(DataError, match=f"sentiment: .* but {quote_days[5]:%F} is asked for"):
        sentiment_features(short, quote_days)
