"""Books as people keep them."""

from dataclasses import replace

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


@pytest.mark.parametrize(
    "rows",
    [
        ["contract,action,qty", "IO2403-C-100,Buy to Open,5", "IO2403-P-100,Sell to Open,3"],
        ["contract,position,lots", "IO2403-C-100,long,5", "IO2403-P-100,short,3"],
        ["contract,type,qty", "IO2403-C-100,买开,5", "IO2403-P-100,卖开,3"],
        ["合约,买持仓,卖持仓", "IO2403-C-100,6,1", "IO2403-P-100,,3", "合计,6,4"],
        ["contract,client,qty", "IO2403-C-100,sell,5", "IO2403-P-100,buy,3-"],
    ],
)
def test_a_sale_is_found_wherever_it_is_written(tmp_path, flat, rows):
    assert read(tmp_path, flat, *rows).lines["size"].tolist() == [5, -3]


def test_a_column_that_may_change_a_value_is_never_passed_over_in_silence(tmp_path, flat):
    rows = ["type,expiry,strike,qty,KO level", "Binary Call,2024-03-15,100,1,110"]
    book = read(tmp_path, flat, *rows)
    assert book.lines["type"][0] == "digital_call"
    assert book.notes == ["The column 'KO level' only passes through, and changes no value."]
    with pytest.raises(DataError, match="'we' and 'they' both say buy or sell"):
        read(tmp_path, flat, "contract,we,they,qty", "IF2403,buy,sell,1", "IF2403,sell,buy,1")


def test_barriers_that_earlier_days_hit(flat):
    book = pd.DataFrame(
        [
            ("down_in", "Y", "", ""),
            ("down_in", "", "", "TRUE"),
            ("", "n/a", "", "whatever"),
            ("down_out", "", "是", ""),
            ("down_out", "", "", "1"),
            ("down_in", "no", "no", ""),
            ("down_out", "yes", "", ""),
        ],
        columns=["barrier_type", "knocked_in", "knocked_out", "barrier_hit"],
    ).assign(type="put", expiry="2024-03-15", strike=100, quantity=1, rebate=0)
    book["barrier"] = (book["barrier_type"] != "") * 90
    lines = gpricing.risk(book, flat, strict=False).lines
    vanilla = flat.value(100, "2024-03-15", False)
    assert lines["value"][:5].tolist() == pytest.approx([vanilla] * 3 + [0, 0])
    assert lines["value"][5] < 0.9 * vanilla
    assert lines["problem"][6] == "knocked_in yes is on a knock-out"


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


def test_a_line_on_another_underlying_is_left_out(tmp_path, flat):
    rows = [f"{name},put,2024-03-15,90,1" for name in ("000300.SH", "IF2403", "", "000905.SH")]
    book = read(tmp_path, replace(flat, product="IO"), "Symbol,type,expiry,strike,qty", *rows)
    assert book.lines["problem"].tolist() == ["", "", "", "Symbol 000905.SH is not IO"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [([HEADER], "has no lines"), (["type,expiry,strike", "call,2024-03-15,9"], "for quantity")],
)
def test_what_is_no_book(tmp_path, flat, rows, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, flat, *rows)
