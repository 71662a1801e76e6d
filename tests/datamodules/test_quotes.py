from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from datamodules.dataset import build_dataset
from datamodules.pricing import PricingDataModule
from datamodules.quotes import Phase, QuoteDataModule
from datamodules.splits import split_days
from gpricing.analysis.errors import errors
from gpricing.features import DAY_FIELDS
from gpricing.market.folder import read_market
from gpricing.market.simulated import simulate_market
from lightning_modules import load_config

DATES = pd.bdate_range("2022-01-03", periods=100)
FUTURE = "model.inputs=relative split=chronological"
SHUFFLED = {"name": "random_days", "ratio": [7, 2, 1]}
IN_ORDER = SHUFFLED | {
    "name": "chronological",
    "test_start": None,
    "test_end": None,
    "window": 0,
    "n_windows": 1,
}


def dataset_of(market, start=None, end=None, **changes):
    config = {
        "data": {"dir": None, "start": start, "end": end},
        "split": SHUFFLED,
        "seed": 0,
        "cache": None,
        "previous_surface": True,
        "placebo": False,
    }
    return build_dataset(market, config | changes, print)


def test_shuffled_days_split_seven_two_one_by_seed():
    first, again, other = (split_days(DATES, SHUFFLED, seed) for seed in (0, 0, 1))
    assert first.value_counts().to_dict() == {"train": 70, "val": 20, "test": 10}
    assert first.equals(again)
    assert not first.equals(other)


def test_a_chronological_split_keeps_the_order():
    assert split_days(DATES, IN_ORDER, 3).tolist() == ["train"] * 70 + ["val"] * 20 + ["test"] * 10


def test_windows_tile_the_test_span_and_never_see_later_days():
    settings = IN_ORDER | {"test_start": str(DATES[45].date()), "test_end": str(DATES[94].date())}
    splits = [split_days(DATES, settings | {"n_windows": 3, "window": i}, 0) for i in range(3)]
    assert [day for s in splits for day in s.index[s == "test"]] == list(DATES[45:95])
    assert all(s.index[s != "test"].max() < s.index[s == "test"].min() for s in splits)
    assert splits[0].value_counts().to_dict() == {"train": 35, "val": 10, "test": 16}


def test_the_trajectory_maps_onto_steps_as_in_the_paper():
    data = dataset_of(simulate_market(n_days=10))
    days = replace(data.days, volatility=torch.arange(5.0).expand(10, 5))
    batch = replace(data.batch(data.quotes[:3]), days=days, trading_days=torch.tensor([1, 3, 8]))
    assert batch.sigma(4).tolist() == [[0, 0, 0, 0, 0], [0, 0, 1, 2, 2], [0, 2, 4, 4, 4]]


def test_neither_later_data_nor_the_days_own_prices_reach_a_days_features():
    market = simulate_market(n_days=20)
    day = market.quotes["date"].unique()[12]

    def jolt(table, dates, columns, same_day=False):
        later = np.asarray(dates >= day if same_day else dates > day)
        noise = np.random.default_rng(0).uniform(1.05, 1.3, len(table))
        return table.assign(**{c: np.where(later, table[c] * noise, table[c]) for c in columns})

    bars = ["open", "high", "low", "close"]
    changed = replace(
        market,
        quotes=jolt(market.quotes, market.quotes["date"], ["price"], same_day=True),
        underlying=jolt(market.underlying, market.underlying.index, bars),
        intraday=jolt(market.intraday, market.intraday["date"], bars),
        sentiment=jolt(market.sentiment, market.sentiment.index, ["bullish", "views"]),
        rates=jolt(market.rates, market.rates["date"], ["rate"]),
    )
    before, after = dataset_of(market), dataset_of(changed)
    for name in DAY_FIELDS:
        old, new = getattr(before.days, name), getattr(after.days, name)
        assert torch.equal(old[:13], new[:13]), name
        assert not torch.equal(old[13:], new[13:]), name
    known = before.quotes["date"] <= day
    pd.testing.assert_frame_equal(*(d.quotes[known].drop(columns="price") for d in (before, after)))


def test_the_placebo_moves_sentiment_within_each_split_and_nothing_else():
    market = simulate_market(n_days=40)
    real, placebo = dataset_of(market), dataset_of(market, placebo=True)
    assert torch.equal(real.days.volatility, placebo.days.volatility)
    assert not torch.equal(real.days.sentiment, placebo.days.sentiment)
    train = torch.tensor(real.quotes.groupby("date")["split"].first().eq("train").tolist())
    assert sorted(real.days.sentiment[train].tolist()) == sorted(
        placebo.days.sentiment[train].tolist()
    )


def test_cached_features_follow_their_inputs(tmp_path, capsys):
    def volatility(seed):
        return dataset_of(simulate_market(seed, n_days=10), cache=tmp_path).days.volatility

    first = volatility(0)
    (file,) = tmp_path.glob("*.safetensors")
    written = file.stat().st_mtime_ns
    assert torch.equal(volatility(0), first)
    assert file.stat().st_mtime_ns == written
    assert not torch.equal(volatility(1), first)
    file.write_bytes(file.read_bytes()[:-4] + b"oops")
    assert torch.equal(volatility(0), first)
    assert "damaged" in capsys.readouterr().out


@pytest.mark.parametrize("balanced", [False, True])
def test_batches_depend_on_the_step_alone(balanced):
    data = dataset_of(simulate_market(n_days=10))
    batch = data.batch(data.quotes[:100])
    phase = Phase(30, 10, balanced, 1e-3, 0, 0, "cosine", None, 0, 5)
    module = QuoteDataModule(batch, batch, phase, 0, "pretrain")
    rows = module.rows(0, 30)
    assert np.array_equal(module.rows(7, 23), rows[7:23])
    if balanced:
        assert batch.is_call.numpy()[rows].sum(1).tolist() == [5] * 30
    else:
        assert sorted(rows[:10].ravel()) == sorted(rows[10:20].ravel()) == list(range(100))


def test_a_half_life_draws_older_days_less_often():
    settings = "+data.simulated.n_days=20", "split=chronological", "cache=null"
    data = PricingDataModule(load_config(*settings, "schedule.pretrain.half_life=3"))
    day = data.train.day.numpy()
    (pool,) = data.pools
    drawn = np.bincount(day[pool]) / np.bincount(day)
    assert drawn[[-4, -7, -13]] / drawn[-1] == pytest.approx([1 / 2, 1 / 4, 1 / 16], rel=0.05)
    assert np.isin(data.rows(0, 5), pool).all()


@pytest.mark.parametrize(
    ("typed", "half_life", "ratio"),
    [
        ("split=chronological", None, [7, 2, 1]),
        ("model.inputs=relative", None, [7, 2, 1]),
        (f"{FUTURE} schedule=paper", 100, [8, 1, 1]),
        (f"{FUTURE} schedule.pretrain.half_life=null", None, [8, 1, 1]),
        (f"{FUTURE} split.ratio=[6,3,1]", 100, [6, 3, 1]),
    ],
)
def test_only_relative_inputs_on_future_days_favour_recent_ones(typed, half_life, ratio):
    config = load_config(*typed.split())
    assert config["schedule"]["pretrain"]["half_life"] == half_life
    assert config["split"]["ratio"] == ratio


def test_relative_inputs_train_on_the_same_bits_in_any_unit():
    settings = "+data.simulated.n_days=10", "cache=null", "model.inputs=relative"
    data = PricingDataModule(load_config(*settings))
    data.dataset.quotes[["spot", "strike", "price"]] /= 1000
    small = data.branch(data.phase, 0, "pretrain", data.buckets).train
    for name in ("spot", "strike", "price"):
        assert torch.equal(getattr(small, name), getattr(data.train, name))


@pytest.mark.real_data
def test_2022_has_the_published_quotes_and_black_scholes_error(real_data):
    market = read_market(real_data / "csi300")
    quotes = dataset_of(market, "2022-01-01", "2022-12-31", previous_surface=False).quotes
    assert quotes["bucket"].value_counts().to_dict() == {"atm": 10658, "itm": 21553, "otm": 23773}
    expected = {"n": 55984, "mae": 19.02, "rmse": 28.42, "mape": 23.04}
    assert errors(quotes["bsm"], quotes["price"]) == pytest.approx(expected, abs=0.005)
