"""Nothing after day d, and none of d's own option prices, may reach d's features."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
import torch

from gpricing.features import DAY_FIELDS, describe_days, describe_quotes, make_batch

KEYS = ("date", "time", "expiry", "strike", "type", "horizon", "tenor_days")
TABLES = ("underlying", "intraday", "sentiment", "rates", "volatility", "quotes")


def later(table, day):
    return np.asarray(table.get("date", table.index) > day)


def scramble(table, day):
    values = [name for name in table.select_dtypes("number") if name not in KEYS]
    factor = np.random.default_rng(0).uniform(0.7, 1.4, len(table))
    changed = table[values].mul(np.where(later(table, day), factor, 1), axis=0)
    return table.assign(**changed)


def cut(table, day):
    return table[~later(table, day)]


def alter(market, change, day):
    tables = {name: getattr(market, name) for name in TABLES}
    return replace(market, **{k: change(v, day) for k, v in tables.items() if v is not None})


def features(market, day, others, layout):
    """Every input of ``day``'s quotes, computed along with those of the ``others``."""
    dates = others.union(pd.DatetimeIndex([day]))
    quotes = describe_quotes(market, market.quotes[market.quotes["date"] == day])
    batch = make_batch(quotes, dates, describe_days(market, dates, 200, True, layout))
    own = {f.name: getattr(batch, f.name) for f in fields(batch)}
    shared = {name: getattr(batch.days, name)[batch.day] for name in DAY_FIELDS}
    return {k: v for k, v in (own | shared).items() if k not in ("price", "day", "days")}


@pytest.fixture(params=[1, 2], ids="layout {}".format)
def layout(request):
    return request.param


@pytest.fixture(params=["intraday", "range", "close", "file"])
def variant(request, market, quote_days):
    if request.param == "intraday":
        return market
    if request.param == "file":
        table = pd.DataFrame({"date": quote_days, "horizon": 1, "volatility": 0.2})
        return replace(market, volatility=table)
    blank = ["open", "high", "low"] if request.param == "close" else []
    underlying = market.underlying.assign(**dict.fromkeys(blank, np.nan))
    return replace(market, intraday=None, underlying=underlying)


def test_changing_or_removing_later_data_changes_nothing(variant, quote_days, layout):
    day = quote_days[20]
    before = features(variant, day, quote_days, layout)
    for change, others in ((scramble, quote_days), (cut, quote_days[:0])):
        after = features(alter(variant, change, day), day, others, layout)
        torch.testing.assert_close(after, before, rtol=0, atol=0)


def test_the_days_own_option_prices_change_nothing(market, quote_days, layout):
    day, quotes = quote_days[20], market.quotes
    factor = np.where(quotes["date"] == day, 2, 1)
    dearer = quotes.assign(**{name: quotes[name] * factor for name in ("price", "bid", "ask")})
    after = features(replace(market, quotes=dearer), day, quote_days, layout)
    torch.testing.assert_close(after, features(market, day, quote_days, layout), rtol=0, atol=0)


def test_the_same_change_made_earlier_reaches_every_signal(market, quote_days, layout):
    day = quote_days[20]
    before = features(market, day, quote_days, layout)
    after = features(alter(market, scramble, quote_days[18]), day, quote_days, layout)
    assert [name for name in (*DAY_FIELDS, "rate") if torch.equal(before[name], after[name])] == []
