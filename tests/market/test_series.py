import pandas as pd
import pytest

from gpricing.errors import DataError


def test_the_underlying_is_sorted_and_its_dirt_reported(market):
    found = market(
        underlying=",Open,Close,Adj Close\n2022-03-15,0,5150,1\n2022-03-14,5100,5170,1\n"
        "2022-03-14,5100,5170,1\n2022-03-13,5000,5000,1\n2022-03-16,null,null,null\n"
    )
    assert found.underlying["close"].tolist() == [5170, 5150]
    assert found.underlying["open"].isna().tolist() == [False, True]
    assert [note.rpartition(", ")[2] for note in found.notes] == ["row 6.", "row 5."]


@pytest.mark.parametrize(
    "bars",
    [
        "time,close\n2022-03-13T21:30:00-04:00,5160\n2022-03-14T03:00:00-04:00,5170\n",
        "date,close\n2022-03-14 15:00,5170\n2022-03-14 09:30,5160\n2022-03-14 21:00,5200\n",
        "date,time,close\n2022-03-14,9:30,5160\n2022-03-14,15:00,5170\n",
        "日期,时间,收盘\n20220314,930,5160\n20220314,1500,5170\n",
    ],
)
def test_bars_land_on_the_local_day_up_to_its_close(market, bars):
    intraday = market(intraday=bars).intraday
    assert intraday["time"].astype(str).tolist() == ["2022-03-14 09:30:00", "2022-03-14 15:00:00"]
    assert (intraday["date"] == pd.Timestamp("2022-03-14")).all()


def test_posts_move_to_the_day_on_which_they_are_known(market):
    rows = [
        "2022-03-11,1,0,1",  # Friday and Saturday, with no time
        "2022-03-12,2,0,0",
        "2022-03-14 15:00:00,4,1,0",
        "2022-03-14 15:00:01,8,0,0",
        "2022-03-16,16,0,0",
    ]
    sentiment = market(sentiment="\n".join(["date,bullish,bearish,neutral", *rows])).sentiment
    assert sentiment.index.day.tolist() == [14, 15, 16, 17]
    assert sentiment["bullish"].tolist() == [7, 8, 0, 16]
    assert sentiment["posts"].tolist() == [9, 8, 0, 16]


@pytest.mark.parametrize(
    "rates",
    [
        "date,tenor_days,rate\n2022-03-14,90,0.025\n2022-03-14,1,0.02\n",
        "date,tenor,rate\n2022-03-14,O/N,2%\n2022-03-14,3M,2.5%\n",
        "日期,期限,利率(%)\n2022-03-14,隔夜,2\n2022-03-14,3个月,2.5\n",
        "date,on,3m,1y\n2022-03-14,0.02,0.025,\n",
    ],
)
def test_rate_curves(market, rates):
    curve = market(rates=rates).rates
    assert curve[["tenor_days", "rate"]].to_numpy().tolist() == [[1, 0.02], [90, 0.025]]


def test_a_volatility_forecast(market):
    text = "date,horizon,volatility\n2022-03-14,2,21%\n2022-03-14,1,0.2\n"
    forecast = market(volatility=text).volatility
    assert forecast[["horizon", "volatility"]].to_numpy().tolist() == [[1, 0.2], [2, 0.21]]


REFUSED = [
    ("underlying", "date,close\n2022-03-14,5170\n2022-03-14,5171", "row 3: conflicts"),
    ("underlying", "date,close\n2022-03-14,5170\n2022-03-15,5.15", "row 3: .*different scales"),
    ("underlying", "date,close\n2022-03-14,-", "no row has a close"),
    ("intraday", "time,close\n2022-03-14,5170", "no time of day"),
    ("intraday", "time,close\n2022-03-13 21:30,5170", "row 2: .*outside the trading day"),
    ("intraday", "time,close\n2022-03-14 10:00,5.17", "row 2: .*same series"),
    ("sentiment", "date,bullish\n2022-03-14,1", "no column for bearish"),
    ("sentiment", "date,bullish,bearish\n2022-03-14,1,-1", "row 2: a count is negative"),
    ("sentiment", "date,bullish,bearish,posts\n2022-03-14,2,2,3", "row 2: more bullish"),
    ("sentiment", "date,bullish,bearish\n2022-03-14,1,1\n2022-03-14,1,2", "row 3: conflicts"),
    ("rates", "date,tenor_days,rate\n2022-03-14,7,2.5", "row 2: '2.5'.*percentage"),
    ("rates", "date,tenor,rate\n2022-03-14,2,0.02", "row 2: '2'.*days, months or years"),
    ("rates", "date,1m,3m\n2022-03-14,0.02,0.02\n2022-03-14,0.02,0.03", "row 3: conflicts"),
    ("volatility", "date,horizon,volatility\n2022-03-14,1,20", "row 2: '20'.*percentage"),
    ("volatility", "date,horizon,volatility\n2022-03-14,0,0.2", "row 2: horizon must be"),
    ("volatility", "date,horizon,volatility\n2022-03-14,1,0", "row 2: .*not positive"),
]


@pytest.mark.parametrize(("name", "text", "cause"), REFUSED, ids=[row[2] for row in REFUSED])
def test_bad_series_name_the_cause(market, name, text, cause):
    with pytest.raises(DataError, match=rf"{name}\.csv.*{cause}"):
        market(**{name: text})
