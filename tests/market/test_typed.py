"""DataFrames and lone files, read by the rules for a data folder."""

import pandas as pd
import pytest

from gpricing.errors import DataError
from gpricing.market.calendar import TradingCalendar
from gpricing.market.contracts_to_price import wanted_quotes
from gpricing.market.folder import as_market
from gpricing.market.typed_terms import typed_terms

BOOK_TYPES = ("future", "underlying", "digital_put")
LINES = [
    (["IO2312-P-3400", None, None, None], ("2023-12-15", 3400, "put", "")),
    ([None, "2023/12/29", "3400", "认购"], ("2023-12-29", 3400, "call", "")),
    (["IF2312", None, None, None], ("2023-12-15", 0, "future", "")),
    ([None, None, None, "Underlying"], ("", 0, "underlying", "")),
    ([None, 20231229, 2.681, "digital put"], ("2023-12-29", 2.681, "digital_put", "")),
    ([None, "soon", 3400, "C"], ("", 0, "", "expiry soon is not a date")),
    ([None, "2023-12-29", "high", "C"], ("", 0, "", "strike high is not a positive number")),
    (["IO2312-P-3400", None, None, "C"], ("", 0, "", "type C contradicts")),
    (["IO2312-P-3400", None, None, "swap"], ("", 0, "", "type swap is none of")),
    (["HO2312-P-2400", None, None, None], ("", 0, "", "contract HO2312-P-2400 is not on IO")),
    (["junk", None, None, None], ("", 0, "", "contract junk does not tell its type")),
]


def test_each_row_gives_its_terms_or_its_own_problem():
    typed = pd.DataFrame(
        [line for line, _ in LINES], columns=["contract", "expiry", "strike", "type"]
    )
    typed = typed.assign(side="sell").set_axis(typed.index + 10)
    found = typed_terms(typed, TradingCalendar(), "IO", BOOK_TYPES, strict=False)
    found = found.assign(expiry=found["expiry"].dt.strftime("%F").fillna("")).fillna({"strike": 0})
    for row, (_, (*expected, problem)) in zip(found.itertuples(), LINES, strict=True):
        assert [row.expiry, row.strike, row.type] == expected
        assert row.problem.startswith(problem) and bool(row.problem) == bool(problem)
    with pytest.raises(DataError, match=r"quotes, row 15: expiry soon .*\(6 rows"):
        typed_terms(typed, TradingCalendar(), "IO", BOOK_TYPES)


@pytest.mark.parametrize(
    "typed",
    [
        {"date": "2022/3/14", "contract": "io2204c5000"},
        {"交易日期": "14.03.2022", "到期日": "2022年4月15日", "行权价": "5,000.00", "类型": "认购"},
        {"date": 20220314, "expiry": "2022/04/15", "strike": 5000, "type": "CE", "note": [1]},
    ],
)
def test_quotes_to_price_take_what_files_do(market, typed):
    found = market()
    plain = pd.DataFrame(
        [{"date": "2022-03-14", "expiry": "2022-04-15", "strike": 5e3, "type": "C"}]
    )
    typed = pd.DataFrame([typed], index=["a"])
    pd.testing.assert_frame_equal(wanted_quotes(typed, found), wanted_quotes(plain, found))


def test_a_chain_is_the_same_from_a_frame_a_file_or_a_folder(folder):
    options = "contract,bid,ask\nIO2204-C-5200,100,102\nIO2204-P-5200,0,0.4\nIO2204-P-5100,9,8\n"
    path = folder(options=options, underlying=None)
    chains = [path, path / "options.csv", pd.read_csv(path / "options.csv")]
    first, *others = (as_market(chain, "2022-03-14", spot=5200.5) for chain in chains)
    assert first.quotes[["price", "spot"]].to_numpy().tolist() == [[101, 5200.5], [0.2, 5200.5]]
    for other in others:
        pd.testing.assert_frame_equal(other.quotes, first.quotes)
        pd.testing.assert_frame_equal(other.set_aside, first.set_aside)
    pd.testing.assert_frame_equal(as_market(first.quotes).quotes, first.quotes)
    with pytest.raises(DataError, match="no spot"):
        as_market(chains[2], "2022-03-14")


def test_a_frame_with_no_exchange_is_read_on_a_chinese_holiday():
    chain = pd.DataFrame(
        {"expiry": "2022-03-18", "strike": 100, "type": "C", "close": 3.125, "spot": 101},
        index=pd.to_datetime(["2022-02-02"]),
    )
    assert as_market(chain).quotes["price"].tolist() == [3.125]
    chain.attrs["calendar"] = "XNYS"
    assert as_market(chain).calendar.code == "XNYS"
    with pytest.raises(DataError, match=r"chain, row 2022-02-02.*'-1' under 'strike'"):
        as_market(chain.assign(strike=-1))
