"""A folder that the first release read correctly gives the same market, whatever else it holds."""

import pandas as pd
import pytest

from gpricing.errors import DataError
from gpricing.market.calendar import TradingCalendar
from gpricing.market.options import read_contracts

UNDERLYING = "date,close\n2023-05-15,4001.5\n2023-05-16,4003.5\n"
CHAIN = pd.DataFrame(
    [
        (day, expiry, strike, side, 2.0 * months + price)
        for day in ("2023-05-15", "2023-05-16")
        for months, expiry in enumerate(("2023-06-16", "2023-07-21"))
        for strike, call, put in ((3900, 150, 50), (4000, 90, 90), (4100, 45, 145))
        for side, price in (("C", call), ("P", put))
    ],
    columns=["date", "expiry", "strike", "type", "last"],
)
FUTURES = CHAIN["expiry"].map({"2023-06-16": "IF2306", "2023-07-21": "IF2307"})


@pytest.fixture
def read(market):
    def run(chain=CHAIN, **files):
        return market(options=chain.to_csv(index=False), **{"underlying": UNDERLYING} | files)

    return run


@pytest.mark.parametrize(
    ("columns", "settings", "note"),
    [
        ({"underlying_code": "000300.SH"}, "product: IO", None),
        ({"标的": FUTURES}, None, "IF2306, IF2307 all fit"),
        ({"secid": CHAIN["type"]}, None, "all fit"),
        ({"name": "300ETF购6月4000"}, None, None),
        ({"stock_price_close": 52.0}, None, "'stock_price_close' is not used"),
        ({"index_price": "stale"}, None, "'index_price' is not used"),
        ({"bid_px": 1.0, "ask_px": 2.0, "結算價": 3.0}, None, None),
        ({"bid_px": "none yet", "ask_px": "none yet"}, None, "'bid_px' is not used"),
    ],
)
def test_a_column_that_it_passed_over_changes_nothing(read, terms, columns, settings, note):
    expected, found = read(market=settings), read(CHAIN.assign(**columns), market=settings)
    assert len(found.quotes) == len(CHAIN)
    assert (terms(found), found.product) == (terms(expected), expected.product)
    assert note is None or any(note in text for text in found.notes)


def test_such_a_column_adds_no_day_to_the_underlying(read):
    found = read(CHAIN.assign(index_price=4002), underlying=UNDERLYING.rsplit("\n", 2)[0])
    assert found.underlying["close"].tolist() == [4001.5]


def test_its_fault_stops_a_read_that_needs_a_later_header(read):
    chain = CHAIN.rename(columns={"last": "收盤價"}).assign(結算價="x")
    with pytest.raises(DataError, match="'x' under '結算價'"):
        read(chain)


@pytest.mark.parametrize("scale", [1.0, 0.6])
def test_labels_still_tell_two_underlyings_apart(read, scale):
    other = CHAIN.assign(strike=CHAIN["strike"] * scale, last=CHAIN["last"] * 0.5, 标的="B")
    both = pd.concat([CHAIN.assign(标的="A"), other])
    assert read(both, market="product: A").quotes["price"].tolist() == CHAIN["last"].tolist()
    if scale == 1:
        with pytest.raises(DataError, match="several products"):
            read(both, market="price: close")
    else:
        assert read(both, market="price: close").product == "A"


def test_a_list_of_contracts_may_name_its_underlying(tmp_path):
    CHAIN.assign(underlying_code="000300.SH").to_csv(tmp_path / "book.csv", index=False)
    assert len(read_contracts(tmp_path / "book.csv", TradingCalendar(), "IO")) == len(CHAIN)


def test_a_borrowed_layout_keeps_the_calendar_that_its_closes_fit(read):
    chain = CHAIN.rename(columns={"expiry": "exdate", "strike": "strike_price", "type": "cp_flag"})
    for code in ("XSHG", "XNYS"):
        days = TradingCalendar(code).sessions("2022-06-01", "2023-05-16")
        closes = pd.DataFrame({"date": days, "close": 4002}).to_csv(index=False)
        assert read(chain, underlying=closes).calendar.code == code


@pytest.mark.parametrize(
    ("header", "value", "note"),
    [("SOFR", "0.01", "SOFR"), ("6M CD", "0.04", "6M CD"), ("1.5 Month", "soon", "1.5 Month")],
)
def test_a_curve_keeps_its_own_tenors(read, header, value, note):
    found = read(rates=f"date,3mois,1Y (%),{header}\n2023-05-15,0.02,3,{value}\n")
    assert found.rates[["tenor_days", "rate"]].to_numpy().tolist() == [[90, 0.02], [365, 0.03]]
    assert any(note in text and "not used" in text for text in found.notes)
