"""Books as people keep them."""

import pandas as pd
import pytest

import gpricing
from gpricing.book.reading import read_book
from gpricing.errors import DataError

HEADER = "type,expiry,strike,quantity,side,multiplier,barrier,barrier_type,monitoring,terms"
GOOD = "call,2024-03-15,100,2,sell,,,,,"


def read(folder, surface, *rows, encoding="utf-8"):
    path = folder / "book.csv"
    path.write_text("\n".join(rows) + "\n", encoding=encoding)
    return read_book(path, surface)


def test_chinese_headers_codes_and_sides(tmp_path, flat):
    rows = ["持仓汇总", "编号;合约代码;买卖方向;持仓量;合约乘数", "007;IO2403-C-100;卖出;3;100"]
    book = read(tmp_path, flat, *rows, "008;IF2403;多;1,5;300", encoding="gbk")
    assert book.lines["size"].tolist() == [-300, 450]
    assert book.lines["type"].tolist() == ["call", "future"]
    assert book.lines["expiry"].tolist() == [pd.Timestamp("2024-03-15")] * 2
    assert book.cells["编号"].tolist() == ["007", "008"]


def test_signed_quantities_and_a_side_that_says_call_or_put(tmp_path, flat):
    rows = ['C,2024/3/15,100,"1,200"', "P,2024/3/15,100,(30)", "P,2024/3/15,100,-0.125"]
    lines = read(tmp_path, flat, "Side,Expiration,Strike,Qty", *rows).lines
    assert lines["size"].tolist() == [1200, -30, -0.125]
    assert lines["type"].tolist() == ["call", "put", "put"]


def test_a_sale_may_be_negative_if_all_are(tmp_path, flat):
    rows = ["call,2024-03-15,100,-2,Sell,,110,Up-and-Out,Daily,", "put,2024-03-15,90,1,,,,,,"]
    lines = read(tmp_path, flat, HEADER, *rows).lines
    assert lines["size"].tolist() == [-2, 1]
    assert lines["exotic"][0].watch == (110, True, False)


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("call,2023-12-15,100,1,buy,,,,,", "expired on 2023-12-15"),
        ("call,soon,much,ten,buy,,,,,", "is not a"),
        ("swap,2024-03-15,100,1,buy,,,,,", "swap is none of call, put"),
        ("call,2024-03-15,100000,1,buy,,,,,", "too far from the spot"),
        ("call,2024-03-15,100,ten,buy,,,,,", "quantity ten is not a number"),
        ("call,2024-03-15,100,,buy,,,,,", "no quantity"),
        ("call,2024-03-15,100,1e20,buy,1,,,,", "too large"),
        ("call,2024-03-15,100,-1,buy,,,,,", "but the side is buy"),
        ("call,2024-03-15,100,-1,sell,,,,,", "other sales are positive"),
        ("call,2024-03-15,100,1,,,,,,", "no side"),
        ("call,2024-03-15,100,1,hold,,,,,", "side hold is not one of buy, sell"),
        ("call,2024-03-15,100,1,buy,0,,,,", "multiplier 0 is not positive"),
        ("call,2024-03-15,100,1,buy,,110,,,", "needs a barrier_type"),
        ("call,2024-03-15,100,1,buy,,,up_in,,", "needs a barrier"),
        ("call,2024-03-15,100,1,buy,,110,out,,", "is not one of up_out"),
        ("call,2024-03-15,100,1,buy,,120%,up_out,,", "units of the spot"),
        ("call,2024-03-15,100,1,buy,,110,up_out,weekly,", "not one of continuous, close"),
        ("future,2024-03-15,100,1,buy,,110,up_out,,", "no call, put or digital"),
        (",,,1,buy,,,,,absent.yaml", "cannot read"),
        (",,,1,buy,,,,,../far.yaml", "outside the book's folder"),
        (",,,1,buy,,,,,sheet.pdf", "ending in .yaml"),
        ("call,2024-03-15,100,1,buy,,,,,sheet.yaml", "another contract too"),
        ("call,2024-03-15,1,000,1,buy,,,,,x", "11 cells under a header of 10"),
    ],
)
def test_a_bad_line_costs_only_itself(tmp_path, flat, row, problem):
    lines = read(tmp_path, flat, HEADER, row, GOOD, GOOD).lines
    assert problem in lines["problem"][0]
    assert lines["where"][0].endswith("book.csv, row 2")
    assert lines[["problem", "size"]][1:].to_numpy().tolist() == [["", -2]] * 2


def test_python_raises_for_a_bad_line_unless_asked_not_to(flat):
    book = pd.DataFrame({"style": ["European", "American"], "delta": [7, 8]}, index=["a", "b"])
    book = book.assign(type="put", expiry="2024-03-15", strike=100, quantity=1)
    with pytest.raises(DataError, match="book, row b: style American"):
        gpricing.risk(book, flat)
    found = gpricing.risk(book, flat, strict=False)
    assert found.totals["delta"] == found.lines["delta"]["a"]
    assert found.lines["input_delta"].tolist() == [7, 8]
    assert len(found.left_out) == 1


def test_several_underlyings_are_pointed_out(tmp_path, flat):
    book = read(tmp_path, flat, "contract,quantity", "IO2403-C-100,1", "MO2403-C-100,1")
    assert "IO, MO" in book.notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [([HEADER], "has no lines"), (["type,expiry,strike", "call,2024-03-15,9"], "for quantity")],
)
def test_what_is_no_book(tmp_path, flat, rows, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, flat, *rows)
