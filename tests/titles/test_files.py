import csv

import pandas as pd
import pytest

from gpricing.errors import DataError
from gpricing.market.calendar import TradingCalendar
from gpricing.market.folder import read_market
from gpricing.storage import write_csv
from gpricing.titles.daily import daily_counts
from gpricing.titles.files import read_titles, write_labelled
from gpricing.titles.text import clean_title


@pytest.fixture
def titles(tmp_path):
    def read(*lines, encoding="utf-8"):
        (tmp_path / "titles.csv").write_text("\n".join(lines) + "\n", encoding=encoding)
        return read_titles(tmp_path / "titles.csv")

    return read


def daily(titles, code="XSHG"):
    return daily_counts(titles, TradingCalendar(code))[0].to_numpy().tolist()


@pytest.mark.parametrize(
    ("title", "cleaned"),
    [
        ("$甲股(SH600001)$$乙股(SZ000002)$要涨", "要涨"),
        ("要跌$甲股(SH600001)$$乙股(SZ", "要跌"),
        ("$某某联接C$定投", "定投"),
        ("$AAPL from $100 to $200", "$AAPL from $100 to $200"),
        ("@某人 :同意[赞][赞][图片]", "同意 赞"),
        ("Ａ股&amp;港股\u200b<br>见 https://example.com/a?b=1", "A股&港股 见"),
        ("3000<点位<3100", "3000<点位<3100"),
    ],
)
def test_cleaning(title, cleaned):
    assert clean_title(title) == cleaned


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("标题,阅读量,评论,时间,label", "gbk"),
        ("Title,Views,Replies,Date,Label", "utf-16"),
        ("post_title,post_click_count,post_comment_count,post_publish_time,标签", "utf-8-sig"),
    ],
)
def test_crawlers_headers_and_counts(titles, header, encoding):
    rows = ["今天要涨,1.2万,3,2022-03-01,bullish", "今天要跌,10万+,1.5k,2022-03-01,看跌"]
    rows.append("今天横盘,2.5w,--,2022-03-03,Neutral")
    assert daily(titles(header, *rows, encoding=encoding)) == [
        ["2022-03-01", 1, 1, 0, 2, 112_000, 1503],
        ["2022-03-02", 0, 0, 0, 0, 0, 0],
        ["2022-03-03", 0, 0, 1, 1, 25_000, 0],
    ]


def test_noise_and_duplicates_are_left_out_and_abstentions_are_not_neutral(titles):
    table = titles(
        "title,views,date,label,noise",
        *["up,10,2022-03-01,bullish,False"] * 2,
        "up,20,2022-03-01,bullish,False",
        "advert,1000,2022-03-01,neutral,TRUE",
        "unanswered,5,2022-03-01,,False",
    )
    assert daily(table) == [["2022-03-01", 2, 0, 0, 3, 35, 0]]


def test_a_post_crawled_twice_counts_once_with_its_later_views(titles):
    rows = ["a,up,10", "a,up,30", "b,up,5"]
    table = titles("post_id,title,views,date,label", *[f"{r},2022-03-01,bullish" for r in rows])
    assert daily(table) == [["2022-03-01", 2, 0, 0, 2, 35, 0]]


@pytest.mark.parametrize(
    ("stamps", "known"),
    [
        # 4 March 2022 is a Friday.
        (["2022-03-03", "2022-03-04", "2022-03-05"], {"03-04": 1, "03-07": 2}),
        (["2022-03-04 15:00", "2022-03-04 15:01", "2022-03-06 09:00"], {"03-04": 1, "03-07": 2}),
        (["2022-03-03 10:00", "2022-03-03"], {"03-03": 1, "03-04": 1}),
        (["2022-03-03T06:59:00Z", "2022-03-03T07:01:00Z"], {"03-03": 1, "03-04": 1}),
    ],
)
def test_a_run_sees_each_post_at_the_first_close_after_it(titles, tmp_path, stamps, known):
    table = titles("title,time,label", *[f"up,{stamp},bullish" for stamp in stamps])
    write_csv(tmp_path / "data" / "sentiment.csv", daily_counts(table, TradingCalendar())[0])
    days = pd.bdate_range("2022-03-01", "2022-03-09")
    write_csv(tmp_path / "data" / "underlying.csv", pd.DataFrame({"date": days, "close": 100}))
    posts = read_market(tmp_path / "data", need_options=False).sentiment["posts"]
    assert {f"{day:%m-%d}": n for day, n in posts.items() if n} == known


def test_date_and_clock_in_two_columns_on_another_exchange(titles):
    rows = ["up,2022-03-03,15:30,bullish", "down,2022-03-03,16:30,bearish"]
    assert daily(titles("title,date,time,label", *rows), "XNYS") == [
        ["2022-03-03 16:00", 1, 0, 0, 1, 0, 0],
        ["2022-03-04 16:00", 0, 1, 0, 1, 0, 0],
    ]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,1,03-01 14:30,bullish,0", "with its year"),
        ("b,1,,bullish,0", "each title needs one"),
        ("b,-3,2022-03-01,bullish,0", "is not a count"),
        ("b,many,2022-03-01,bullish,0", "is not a number"),
        ("b,1,2022-03-01,2,0", "not one of bullish"),
        ("b,1,2022-03-01,bullish,perhaps", "neither true nor false"),
    ],
)
def test_a_bad_cell_is_named(titles, row, cause):
    table = titles("title,views,date,label,noise", "a,1,2022-03-01,bullish,0", row)
    with pytest.raises(DataError, match=rf"titles\.csv, row 3: .*{cause}"):
        daily(table)


def test_a_file_without_titles_lists_its_columns(titles):
    with pytest.raises(DataError, match="no title column among 'words', 'date'"):
        titles("words,date", "up,2022-03-01")
    with pytest.raises(DataError, match="holds no titles"):
        titles("title,date", ",2022-03-01")


def test_output_stays_text_in_a_spreadsheet_and_keeps_the_inputs_columns(titles, tmp_path):
    cells = ["=1+1", "+涨", "@甲乙丙", "-跌", "000300", "3-15", "平"]
    table = titles("title,Label,change", *[f"{cell},=A1,-1.5" for cell in cells])
    path = tmp_path / "out.csv"
    write_labelled(path, table, pd.DataFrame({"label": ["neutral"] * len(cells)}))
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    header, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
    assert header == ["title", "input_Label", "change", "label"]
    assert [row[0] for row in rows] == [f"'{cell}" for cell in cells[:-1]] + ["平"]
    assert rows[0][1:] == ["'=A1", "-1.5", "neutral"]
    assert read_titles(path).texts() == table.texts()


@pytest.mark.real_data
def test_the_forum_file_is_read_whole(real_data):
    path = real_data / "forum" / "titles.csv"
    table, plain = read_titles(path), pd.read_csv(path)
    assert len(table.texts()) == 20_053
    assert table.counts("views").sum() == plain["阅读量"].sum()
    assert (table.times("Asia/Shanghai") == pd.to_datetime(plain["时间"])).all()
