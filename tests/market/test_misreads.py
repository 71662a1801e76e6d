"""Each rule against a silent misread, beside the honest file that it must leave alone."""

import numpy as np
import pandas as pd
import pytest

from gpricing.errors import DataError
from gpricing.files import sources
from gpricing.market.calendar import TradingCalendar

HEAD = "date,expiry,strike,type,close,spot\n"
DAYS = TradingCalendar().sessions("2022-03-01", "2022-07-29")


def history(header, prices, volumes):
    rows = zip(DAYS, prices, volumes, strict=False)
    lines = [f"{day:%F},IO2212-C-5000,{price},{volume},5100\n" for day, price, volume in rows]
    return {"options": f"date,contract,{header},volume,spot\n" + "".join(lines), "underlying": None}


@pytest.mark.parametrize(
    ("header", "prices", "volumes", "kept"),
    [
        ("close", [200] * 6, [5, 0, 0, 0, 0, 0], 1),
        ("price", [200] * 6, [5, 0, 0, 0, 0, 0], 1),
        ("settle", [200] * 6, [5, 0, 0, 0, 0, 0], 6),
        ("price", range(200, 206), [5, 0, 0, 0, 0, 0], 6),
        ("close", range(200, 230), [5] + [0] * 29, 30),  # a daily mark
        ("close", [200] * 6, [0] * 6, 6),  # a vendor with no volumes
        ("close", [200] * 6, [5, "", "", "", "", ""], 6),
    ],
)
def test_only_carried_closes_are_dropped(market, header, prices, volumes, kept):
    assert len(market(**history(header, prices, volumes)).quotes) == kept


def test_repeated_closes_with_no_volumes_get_a_warning(market):
    (note,) = market(**history("close", [200] * 5 + [201], [""] * 6)).notes
    assert "80% of the closes repeat" in note
    assert market(**history("close", range(200, 206), [""] * 6)).notes == ()


@pytest.mark.parametrize(
    ("options", "expiries"),
    [
        # The Friday before was Good Friday.
        ("date,contract,close,spot\n2014-04-01,SPX140419C01800000,90,1885\n", ["2014-04-17"]),
        (HEAD + "2014-04-01,2014-04-19,1800,C,90,1885\n", ["2014-04-17"]),
        (
            HEAD + "2014-04-01,2014-04-19,1800,C,90,1885\n2014-04-01,2014-04-20,1800,C,91,1885\n",
            ["2014-04-19", "2014-04-20"],
        ),
    ],
)
def test_saturday_expiries(market, terms, options, expiries):
    found = market(options=options, underlying=None, market="calendar: XNYS")
    assert [quote[1] for quote in terms(found)] == expiries


def test_a_weekend_copy_of_friday_is_no_session(market):
    rows = [("10", 4100, 150), ("11", 4101, 151), ("13", 4120, 160)]
    options = "date,contract,bid,ask,spot\n" + "".join(
        f"2023-03-{day},SPX230616C04000000,{bid},{bid + 2},{spot}\n" for day, spot, bid in rows
    )
    assert market(options=options, underlying=None).quotes["date"].dt.day.tolist() == [10, 13]


def basis(gaps):
    """A pair on each day's next expiry, whose forward is ``gap`` from a spot of 5000."""
    lines = []
    for day, gap in zip(DAYS, gaps, strict=False):
        expiry = DAYS[(DAYS.get_loc(day) // 20 + 1) * 20]
        for side in "CP":
            lines.append(f"{day:%F},{expiry:%F},{5000 * (1 + gap):g},{side},{90 + day.day},5000\n")
    return {"options": HEAD + "".join(lines), "underlying": None}


def test_a_gap_to_parity_is_weighed_by_how_long_it_lasts(market):
    assert market(**basis([0.01] * 50 + [-0.035] * 5)).notes == ()
    (crash,) = market(**basis([0] * 50 + [-0.09] * 5)).notes
    assert "9% below the spot on 5 of 55 days" in crash
    (drift,) = market(**basis([0.04] * 55)).notes
    assert "4% above the spot on 55 of 55 days" in drift
    with pytest.raises(DataError, match="11% above the spot on 55 of 55 days"):
        market(**basis([0.11] * 55))


def test_discounting_over_ten_years_is_no_gap(market):
    # At 4% a year, call - put = 5000 - 0.67 x strike.
    pairs = [(5000, 2150, 500), (7500, 1200, 1225)]
    options = HEAD + "".join(
        f"2022-03-14,2032-03-19,{k},C,{call},5000\n2022-03-14,2032-03-19,{k},P,{put},5000\n"
        for k, call, put in pairs
    )
    assert len(market(options=options, underlying=None).quotes) == 4


def test_two_underlyings_that_nothing_names_are_refused(market):
    strikes = [2.6, 2.65, 2.7, 3.9, 4.0]
    rows = [f"2022-03-14,2022-04-27,{k},{side},0.1,2.65\n" for k in strikes for side in "CP"]
    with pytest.raises(DataError, match=r"row 8: .*two underlyings"):
        market(options=HEAD + "".join(rows), underlying=None)


@pytest.mark.parametrize("row", ["26000,C,0.0878", "27000,C,0.0696"])
def test_coins_that_nothing_names_are_asked_about(market, row):
    files = {"options": f"{HEAD}2023-05-12,2023-06-30,{row},26800\n", "underlying": None}
    with pytest.raises(DataError, match=r"(?s)row 2: .*premium: coin$"):
        market(**files)
    price = market(**files, market="premium: coin").quotes["price"]
    np.testing.assert_allclose(price, float(row[-6:]) * 26800)


def test_a_cheap_coins_options_in_currency_stay(market):
    options = "date,symbol,bid,ask,spot\n2023-05-13,XRP_USDC-30JUN23-0D4-C,0.05,0.07,0.43\n"
    quote = market(options=options, underlying=None).quotes.iloc[0]
    assert (quote["strike"], quote["price"]) == (0.4, 0.06)


def test_one_message_gives_every_absent_column_and_no_nonsense(market):
    options = "Tag,Ende,Basis,Art,Kurs,Dated,Notiz\n2022-03-14,2022-04-15,5000,C,210,3,x\n"
    with pytest.raises(DataError) as caught:
        market(options=options)
    lines = str(caught.value).partition("options:\n")[2].split()
    assert dict(zip(lines[::2], lines[1::2], strict=True)) == {
        "date:": '"Tag"',
        "expiry:": '"Ende"',
        "strike:": '"HEADER"',
        "type:": '"Art"',
        "close:": '"HEADER"',
    }


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ("date,ts_code,close\n20220314,10004001.SH,0.1\n", "list of contracts"),
        ("Zeit,contract,close\n1647241200000,IO2204-C-4000,9\n", 'date: "Zeit"'),
        ("contract,close\nIO2204-C-4000,9\n", "date: YYYY-MM-DD\n  spot: NUMBER"),
        (
            "date,contract,close,oi,Stand\n"
            "20220314,IO2204-C-4000,9,4010,4050\n20220314,IO2204-C-4100,8,4090,4050\n",
            'spot: "Stand"',
        ),
    ],
)
def test_a_hint_says_what_would_work(market, options, hint):
    with pytest.raises(DataError, match=hint):
        market(options=options, underlying=None)


@pytest.mark.parametrize(("n_rows", "width"), [(60_000, 0), (100, 60_000)])
def test_a_file_that_cannot_fit_in_memory_is_refused_first(market, monkeypatch, n_rows, width):
    monkeypatch.setattr(sources, "free_memory", lambda: 10**7)
    options = "date,contract,close,note\n" + f"20220314,IO2204-C-5000,9,{'x' * width}\n" * n_rows
    with pytest.raises(DataError, match=r"options\.csv: reading it needs .* GB is free"):
        market(options=options)


@pytest.mark.parametrize("error", [MemoryError(), OSError("Cannot allocate memory")])
def test_running_out_of_memory_is_a_message(market, monkeypatch, error):
    def exhaust(path):
        raise error

    monkeypatch.setattr(sources, "read_bytes", exhaust)
    with pytest.raises(DataError, match="out of memory while reading"):
        market()


@pytest.mark.parametrize(
    ("rates", "curve"),
    [
        ("DATE,DTB3,DGS1\n2022-03-11,.,.\n2022-03-14,0.05,0.11\n", {90: 0.0005, 365: 0.0011}),
        ("日期,O/N,1W,3M\n2022-03-14,2.05,2.1,2.36\n", {1: 0.0205, 7: 0.021, 90: 0.0236}),
        ("日期,O/N-定价,O/N-涨跌幅,3M-定价\n2022-03-14,2.05,-3.1,2.36\n", {1: 0.0205, 90: 0.0236}),
        ("date,days,rate\n20220314,9,0.13\n20220314,730,0.8\n", {9: 0.0013, 730: 0.008}),
        ("Date,4 WEEKS BANK DISCOUNT,4 WEEKS COUPON EQUIVALENT\n03/14/2022,5.2,5.3\n", {28: 0.053}),
        ("Date,1 Mo,3 Mo\n2022-03-14,0.0531,0.052\n", {30: 0.0531, 90: 0.052}),
        ("DATE,USD3MTD156N\n2022-03-14,0.15988\n", {90: 0.0015988}),
        ("DATE,VALUE\n2022-03-14,2.1\n", {365: 0.021}),
        ("Price,Close,Low\nTicker,^IRX,^IRX\nDate,,\n2022-03-14,5.1,5\n", {365: 0.051}),
        ('"Time Period","RIFLGFCM03_N.B"\n2022-03-11,ND\n2022-03-14,0.45\n', {90: 0.0045}),
        ("NEW_DATE,BC_1_5MONTH\n2022-03-14T00:00:00,5.4\n", {45: 0.054}),
    ],
)
def test_publishers_rates(market, rates, curve):
    assert market(rates=rates).rates.set_index("tenor_days")["rate"].to_dict() == curve


@pytest.mark.parametrize(
    ("rates", "first"),
    [
        ("date,3m,6m\n2022-03-14,0.45,0.6\n", 0.0045),
        ("date,3m\n2022-03-14,0.025\n2022-03-15,2.5\n", 0.00025),
    ],
)
def test_an_unclear_unit_is_one_setting(market, rates, first):
    with pytest.raises(DataError, match=r"(?s)rates\.csv, row .*rate_unit: percent$"):
        market(rates=rates)
    assert market(rates=rates, market="rate_unit: percent").rates["rate"].iloc[0] == first


@pytest.mark.parametrize(
    "rates", ["Date,1 Mo,3 Mo\n2022-03-14,0.05,0.06\n", "date,days,rate\n2022-03-14,9,0.1312\n"]
)
def test_decimals_that_may_be_percentages_get_a_warning(market, rates):
    assert "Warning" in market(rates=rates).notes[0]
    assert market(rates=rates, market="rate_unit: decimal").notes == ()


def test_the_treasurys_month_comes_first_unless_its_days_show_otherwise(market):
    rates = market(rates="Date,3 Mo\n03/02/2022,0.34\n03/01/2022,0.32\n").rates
    assert rates["date"].dt.strftime("%m-%d").tolist() == ["03-01", "03-02"]
    with pytest.raises(DataError, match="date_order"):
        market(rates="Date,3 Mo\n02/03/2022,0.34\n01/03/2022,0.32\n")


def test_an_unknown_tenor_is_named(market):
    found = market(rates="date,1M,Quarter\n2022-03-14,0.02,0.03\n")
    assert "not used as rates: 'Quarter'" in found.notes[0]
    assert pd.unique(found.rates["tenor_days"]).tolist() == [30]
