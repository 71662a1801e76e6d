from math import nan

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpricing.errors import DataError
from gpricing.files.dates import parse_dates, parse_times
from gpricing.files.numbers import parse_numbers
from gpricing.files.reading import Table
from gpricing.market.contracts import parse_code

ZONE = "Asia/Shanghai"


def table(x, other=None, **options):
    cells = pd.DataFrame({"x": x, "other": other or ""}, index=range(2, len(x) + 2))
    return Table(cells, ("t.csv",), "t.csv", **options)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.5", " 2 ", "-3e2", "+.5"], [1.5, 2, -300, 0.5]),
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234", "0,25"], [1234.5, 1234, 0.25]),
        (["1\xa0234,5", "1 234"], [1234.5, 1234]),
        (["1'234.5", "$12", "１２．５", "−4", '="7"'], [1234.5, 12, 12.5, -4, 7]),
        (["2.5%", "1.2万", "3.1M"], [0.025, 12000, 3100000]),
        (["-", "--", "null", "", "N/A", "#N/A", "3"], [nan] * 6 + [3]),
        (["2.345", "2.346"], [2.345, 2.346]),
    ],
)
def test_numbers(cells, expected):
    np.testing.assert_array_equal(parse_numbers(table(cells), "x"), expected)


def test_the_rest_of_the_table_tells_the_decimal_mark():
    assert parse_numbers(table(["4.800"], ["12,5"], separator=";"), "x") == [4800]
    assert parse_numbers(table(["4,800"], ["12,5"], separator=";"), "x") == [4.8]
    assert parse_numbers(table(["4,800"], separator=","), "x") == [4800]
    assert parse_numbers(table(["4.800"], separator=";"), "x", whole=True) == [4800]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["7", "4,800"], "ambiguous"),
        (["7", "4.800"], "ambiguous"),
        (["1.5", "2,5", "3.5"], "another decimal mark"),
        (["1.5", "inf"], "not a number"),
        (["1.5", "1e999"], "not a number"),
        (["1.5", "about 3"], "not a number"),
        (["1.5", "1,2,3"], "not a number"),
        (["1.5", "1 2"], "not a number"),
        (["1.5", "%"], "not a number"),
        (["1.5", "4٣"], "not a number"),
    ],
)
def test_unclear_numbers_name_their_row(cells, cause):
    with pytest.raises(DataError, match=rf"t\.csv, row 3: .*{cause}"):
        parse_numbers(table(cells, separator=";"), "x")


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(-(10**10), 10**10), min_size=1), st.sampled_from([",.", ".,", " ,"]))
def test_formatted_numbers_read_back(cents, marks):
    cells = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    assert parse_numbers(table(cells), "x").tolist() == [value / 100 for value in cents]


SPELLINGS = """2022-03-14|2022/3/14|2022.03.14|20220314|20220314.0|2022年3月14日|14/03/2022
|3/14/2022|14.03.2022|14-Mar-2022|14-MAR-22|14Mar2022|Mar 14, 2022|Monday, March 14th, 2022
|2022-Mar-14|44634|2022-03-14 星期一|2022-03-14T00:00:00Z|2022-03-14 00:00:00+09:00
|2022-03-13T16:00:00Z|1647216000|3/14/22|3/14/2022 4:00 PM"""


@pytest.mark.parametrize("text", SPELLINGS.replace("\n", "").split("|"))
def test_dates(text):
    parsed = parse_dates(table([text, "--"]), "x", ZONE)
    assert parsed[0] == pd.Timestamp("2022-03-14")
    assert pd.isna(parsed[1])


@pytest.mark.parametrize(
    "text",
    [
        "2022-03-14 13:30",
        "2022-03-14T01:30:00-04:00",
        "2022-03-14 05:30:00.000Z",
        "3/14/2022 1:30:00 PM",
        "202203141330",
        "20220314133000000",
        "44634.5625",
        "1647235800000",
    ],
)
def test_times_are_local(text):
    assert parse_times(table([text]), "x", ZONE)[0] == pd.Timestamp("2022-03-14 13:30")


def test_day_and_month_are_never_guessed():
    with pytest.raises(DataError, match=r"(?s)row 3: '01/02/2022'.*ambiguous.*date_order: mdy"):
        parse_dates(table(["01/01/2022", "01/02/2022"]), "x", ZONE)
    assert parse_dates(table(["01/02/2022"], date_order="mdy"), "x", ZONE).month == [1]
    assert parse_dates(table(["01/02/2022"], ["18/03/2022"]), "x", ZONE).month == [2]
    with pytest.raises(DataError, match="ambiguous"):
        parse_dates(table(["22/03/14"]), "x", ZONE)


@pytest.mark.parametrize("form", ["%y/%m/%d", "%d/%m/%y", "%m/%d/%y"])
def test_two_digit_years_are_told_by_a_month_of_dates(form):
    month = pd.date_range("2022-03-01", "2022-03-31")
    assert parse_dates(table(month.strftime(form).tolist()), "x", ZONE).equals(month)


@pytest.mark.parametrize(
    "text", ["2022-02-30", "03-14 10:30", "soon", "202203", "0001-01-01", "2022-03-14 25:00"]
)
def test_a_bad_date_names_its_row(text):
    with pytest.raises(DataError, match=r"row 3: .* is not a date"):
        parse_dates(table(["2022-03-14", text]), "x", ZONE)


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        (
            "IO2204-P-4000,io2204p4000,IO2204-P-4000.CFX,IO2204-P-4000.CCFX,CFFEX.IO2204-P-4000",
            ("IO", "2022-04-15", 4000, False),
        ),
        ("510300C2203M04500,510300C2203M04500.SH", ("510300", "2022-03-23", 4.5, True)),
        ("159919P2203M004500", ("159919", "2022-03-23", 4.5, False)),
        ("510300C2203A04500", ("510300", "2022-03-23", None, True)),
        (
            "SPXW220314C04202500,SPXW  220314C04202500,O:SPXW220314C04202500,.SPXW220314C4202.5",
            ("SPXW", "2022-03-14", 4202.5, True),
        ),
        (
            "NIFTY31MAR22P17000,OPTIDXNIFTY31-03-2022PE17000.00",
            ("NIFTY", "2022-03-31", 17000, False),
        ),
        ("SPX 03/18/2022 4500.00 P,$SPX 3/18/2022 4500 P", ("SPX", "2022-03-18", 4500, False)),
        ("m2205-C-3000.DCE", ("M", "None", 3000, True)),
    ],
)
def test_contract_codes(codes, expected):
    for contract in map(parse_code, codes.split(",")):
        assert (
            contract.product,
            str(contract.expiry),
            contract.strike,
            contract.is_call,
        ) == expected


def test_futures_and_nonsense_are_told_apart():
    assert not parse_code("IF2204").is_option
    assert parse_code("IO2213-C-4000") is None
    assert parse_code("IO2204-X-4000") is None
