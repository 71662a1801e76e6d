import csv
import gzip
import io
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpricing.errors import DataError
from gpricing.files import sources
from gpricing.files.lenient import lenient_numbers
from gpricing.files.reading import read_table

TEXT = "日期,收盘价\n2022-03-14,12.5\n2022-03-15,7\n"
CELLS = {"日期": ["2022-03-14", "2022-03-15"], "收盘价": ["12.5", "7"]}


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(far_cell=None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["About this file"])
    sheet = book.create_sheet("prices")
    for row in [["Daily prices"], [], list(CELLS), [datetime(2022, 3, 14), 12.5]]:
        sheet.append(row)
    for row in [[datetime(2022, 3, 15), 7], ["合计", 19.5], ["数据来源：Wind"]]:
        sheet.append(row)
    if far_cell:
        sheet[far_cell] = 1
    book.save(buffer)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, headers=CELLS):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, headers)

    return read


SAME = {
    "plain": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "gbk")},
    **{f"separator {mark!r}": TEXT.replace(",", mark) for mark in (";", "\t", "|", ", ", "   ")},
    **{f"line end {end!r}": TEXT.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n")},
    "quoted": '"日期","收盘价"\n"2022-03-14","12.5"\n"2022-03-15","7"',
    "title": "Report, March, daily\nExported,2022-04-01\n\n" + TEXT,
    "sep line": "sep=;\n" + TEXT.replace(",", ";"),
    "units": TEXT.replace("价\n", "价\nYYYY-MM-DD,points\n"),
    "totals": TEXT + "小计,19.5\nTotal:,19.5\n,\n  \nSource: the exchange\n",
    "header again": TEXT.replace("12.5\n", "12.5\n日期,收盘价\n"),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped({"a/x.csv": TEXT.encode("gbk"), "__MACOSX/._x": "?", "README.txt": "Hello"}),
    "excel": workbook(),
    "zipped excel": zipped({"x.xlsx": workbook()}),
    "parquet": pd.DataFrame(
        {"日期": pd.to_datetime(CELLS["日期"]).date, "收盘价": [12.5, 7]}
    ).to_parquet(),
    "xml": (
        '<?xml version="1.0" encoding="GBK"?>'
        "<all><r><日期>2022-03-14</日期><收盘价>12.5</收盘价></r>"
        '<r 日期="2022-03-15" 收盘价="7"/></all>'
    ).encode("gbk"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_cells(read, form):
    assert read(SAME[form]).cells.to_dict("list") == CELLS


def test_rows_may_end_early_as_a_habit_but_not_by_damage(read):
    head, rows = "date,a,b,c,d\n", "2022-03-14,1,2,3\n2022-03-15,1,2,3\n"
    table = read(head + rows, ["date"])
    assert table.cells["d"].tolist() == ["", ""] and "blank under 'd'" in table.notes[0]
    with pytest.raises(DataError, match="row 4: 3 cells"):
        read(head + rows + "2022-03-16,1,2", ["date"])


def test_lenient_reading_keeps_and_names_bad_rows(tmp_path):
    (tmp_path / "book.csv").write_text("name,size\nx,many\ny,1,200\nz,3\n")
    table = read_table(tmp_path / "book.csv", ["name", "size"], strict=False)
    sizes, problems = lenient_numbers(table, "size")
    assert list(table.damaged) == [3] and sizes[2] == 3
    assert problems.tolist() == ["size many is not a number", "", ""]


def test_rows_keep_their_numbers_in_the_file(read):
    table = read("Title\n\n" + TEXT.replace("12.5\n", "12.5\n\n"))
    assert table.cells.index.tolist() == [4, 6]
    assert table.where(6).endswith("table.csv, row 6")


def test_rows_of_an_archive_name_their_member(read):
    table = read(zipped({"a.csv": TEXT, "b.csv": TEXT}))
    assert table.where(table.cells.index[-1]).endswith("table.csv/b.csv, row 3")


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    titles=st.lists(st.text(' ,;\t"\n涨跌a1-😀', max_size=12), min_size=1, max_size=5),
    separator=st.sampled_from(",;\t"),
)
def test_text_survives_untouched(tmp_path_factory, titles, separator):
    titles = [*titles, "null", "合计", "007"]
    path = tmp_path_factory.mktemp("titles") / "titles.csv"
    with path.open("w", newline="", encoding="utf-8") as handle:
        rows = [["title", "date"], *([title, "2022-03-14"] for title in titles)]
        csv.writer(handle, delimiter=separator).writerows(rows)
    assert read_table(path, ["title", "date"]).cells["title"].tolist() == titles


def test_one_column_keeps_its_commas_and_stray_quotes(read):
    titles = ["up, up", '"bull" run, again', "down, down"]
    assert read("\n".join(["title", *titles]), ["title"]).cells["title"].tolist() == titles


def test_a_western_code_page_is_read_and_reported(read):
    table = read("Fälligkeit;Kurs\n2022-03-14;1\xa0200,5\n".encode("cp1252"))
    assert table.cells.to_dict("list") == {"Fälligkeit": ["2022-03-14"], "Kurs": ["1\xa0200,5"]}
    assert "Windows-1252" in table.notes[0]


ENTITIES = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY x "y">]><a><r><b>&x;</b><c>1</c></r></a>'
REFUSED = {
    "empty": (b"", "empty"),
    "short row": (TEXT + "2022-03-16\n", "row 4: 1 cells under a header of 2"),
    "long row": (TEXT + "2022-03-16,1,200\n", "row 4: 3 cells"),
    "open quote": (TEXT.replace("12.5", '"12.5'), "row 2: a quotation mark"),
    "stray byte": (TEXT.encode() + b"2022-03-16,\xe9\n", "row 4: byte 0xE9"),
    "japanese": (
        "title,date\nこれは日本語のタイトルです,1\n".encode("cp932"),
        "Save the file as UTF-8",
    ),
    "web page": ("<!DOCTYPE html><html><body>Busy</body></html>", "a web page"),
    "entities": (ENTITIES, "entities is refused"),
    "entities in utf-16": (ENTITIES.encode("utf-16"), "entities is refused"),
    "workbook entities": (zipped({"xl/workbook.xml": ENTITIES}), "XML entities"),
    "cut xml": ("<a><r><b>1</b>", "damaged or cut short"),
    "cut gzip": (SAME["gzip"][:-9], "damaged or cut short"),
    "cut zip": (SAME["zip"][:-30], "damaged or cut short"),
    "cut parquet": (SAME["parquet"][:-30], "damaged or cut short"),
    "hollow workbook": (zipped({"xl/workbook.xml": "<a"}), "workbook is"),
    "far cell": (workbook("XFD1000000"), "cells in a sheet"),
    "nested": (zipped({"a": zipped({"b": zipped({"c": SAME["zip"]})})}), "inside one another"),
    "mixed": (zipped({"a.csv": TEXT, "b.csv": "x,y\n1,2\n"}), "b.csv: its columns"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_bad_file_is_named_with_its_cause(read, form):
    content, cause = REFUSED[form]
    with pytest.raises(DataError, match=rf"table\.csv.*{cause}"):
        read(content)


LONG = TEXT + "2022-03-16,1\n" * 500


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_BYTES", LONG),
        ("MAX_UNPACKED_BYTES", gzip.compress(LONG.encode())),
        ("MAX_UNPACKED_BYTES", zipped({"a.csv": LONG})),
        ("MAX_UNPACKED_BYTES", pd.DataFrame({"a": ["x" * 20] * 500}).to_parquet()),
        ("MAX_ROWS", LONG),
        ("MAX_ROWS", pd.DataFrame({"a": range(500)}).to_parquet()),
        ("MAX_MEMBERS", zipped({f"{i}.csv": TEXT for i in range(301)})),
    ],
    ids=lambda value: value if str(value).startswith("MAX") else "",
)
def test_limits(read, monkeypatch, limit, content):
    monkeypatch.setattr(sources, limit, 300)
    with pytest.raises(DataError, match="over the limit of 300"):
        read(content)


def test_two_columns_of_one_name_must_agree(read):
    assert read("date,close,Close\n1,2,2\n", ["date"]).find("close") == "close"
    with pytest.raises(DataError, match="'close' and 'Close' differ"):
        read("date,close,Close\n1,2,3\n", ["date"]).find("close")
