"""One call and one put of 16 May 2023, invented, in each vendor's layout."""

# ruff: noqa: E501

import pytest

from gpricing.errors import DataError

PAIR = [
    ("2023-05-16", "2023-06-16", 4000, "call", 151),
    ("2023-05-16", "2023-06-16", 4000, "put", 53),
]
CLOSE = "date,close\n2023-05-15,4111.5\n2023-05-16,4098.25\n"
CBOE = (
    "Expiration Date,Calls,Last Sale,Bid,Ask,Strike,Puts,Last Sale,Bid,Ask\n"
    "Fri Jun 16 2023,SPX230616C04000000,9,150,152,4000.00,SPX230616P04000000,9,52,54\n"
)
YAHOO = (
    "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask\n"
    "SPX230616C04000000,2023-05-11 19:40:05+00:00,4000.0,9,150,152\n"
    "SPX230616P04000000,2023-05-16 19:40:05+00:00,4000.0,9,52,54\n"
)
LAYOUTS = {
    "cboe before the open": {
        "options": 'S&P,Last: 4098.25\n"Date: May 17, 2023 at 7:10 AM EDT",Bid: 1\n' + CBOE,
        "underlying": None,
    },
    "cboe among a user's lines": {
        "options": "Saved,2022-08-01\nDate: May 16 2023\n# Sent: 2022-08-02\n" + CBOE
    },
    "cboe from abroad": {
        "options": 'S&P,Last: 4098.25\n"Date: 17 May 2023 at 06:10 GMT+8"\n' + CBOE
    },
    "cboe before 2019": {
        "options": "SPX (S&P 500 INDEX),4098.25,+2.17,\nMay 16 2023 @ 16:20 ET,Bid,1,Ask,2,\n"
        "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,\n"
        "23 Jun 4000.00 (SPX2317F4000),9,0,150,152,0,1,23 Jun 4000.00 (SPX2317R4000),9,0,52,54,0,1,\n",
        "underlying": None,
    },
    **{
        f"cboe's title as {time}": {"options": f'S&P,Last: 4098.25\n"Date: {time}",Bid: 1\n' + CBOE}
        for time in (
            "2023年5月17日 GMT+8 11:30",
            "2023년 5월 17일 오후 1:30 GMT+9",
            "17 May 2023 at 11:30 am SGT",
            "17. Mai 2023 um 11:30 MESZ",
            "16 de mayo de 2023, 16:30 GMT-3:30",
        )
    },
    "datashop at 15:45, with its own spot": {
        "options": "quote_date,root,expiration,strike,option_type,close,trade_volume,bid_1545,"
        "ask_1545,underlying_bid_1545,underlying_ask_1545\n"
        "2023-05-16,SPX,2023-06-16,4000,C,0,0,150,152,4098,4098.5\n"
        "2023-05-16,SPX,2023-06-16,4000,P,0,0,52,54,4098,4098.5\n",
        "underlying": None,
    },
    "thetadata by the hour": {
        "options": "expiration,strike,right,ms_of_day,bid,ask,date\n"
        "20230616,4000000,C,57600000,150,152,20230516\n20230616,4000000,C,54000000,1,2,20230516\n"
        "20230616,4000000,P,57600000,52,54,20230516\n"
    },
    "a time beside the date": {
        "options": "date,time,expiry,strike,type,close\n2023-05-16,9:45,2023-06-16,4000,C,9\n"
        "2023-05-16,14:59:30,2023-06-16,4000,C,151\n2023-05-16,15:00,2023-06-16,4000,P,53\n"
    },
    "yfinance, a file a side": {
        "options": None,
        "options/calls.csv": "\n".join(YAHOO.split()[:1] + YAHOO.splitlines()[1:2]),
        "options/puts.csv": "\n".join(YAHOO.splitlines()[::2]),
    },
    "yfinance at night, with an old trade": {
        "options": "contractSymbol,lastTradeDate,lastPrice,bid,ask,volume\n"
        "SPX230616C04000000,2023-05-16 19:40Z,151,0,0,3\n"
        "SPX230616P04000000,2023-05-16 19:40Z,53,0,0,3\n"
        "SPX230616P04100000,2023-05-02 19:40Z,70,0,0,3\n"
    },
    "udiff, with an expiry that a holiday moved": {
        "options": "TradDt,TckrSymb,XpryDt,FininstrmActlXpryDt,StrkPric,OptnTp,SttlmPric\n"
        "2023-05-16,NIFTY,2023-06-19,2023-06-16,4000,CE,151\n"
        "2023-05-16,NIFTY,2023-06-16,,4000,PE,53\n"
    },
    "nse's history": {
        "options": "FH_TIMESTAMP,FH_EXPIRY_DT,FH_STRIKE_PRICE,FH_OPTION_TYPE,FH_CLOSING_PRICE,FH_TOT_TRADED_QTY\n"
        "16-May-2023,16-Jun-2023,4000,CE,151,50\n16-May-2023,16-Jun-2023,4000,PE,53,50\n"
        "16-May-2023,16-Jun-2023,4100,PE,70,0\n"
    },
    "finmind, with Taiwan's own years": {
        "options": "date,option_id,contract_date,strike_price,call_put,settlement_price,trading_session\n"
        "2023-05-16,TXO,202306F3,4000,call,151,position\n2023-05-16,TXO,202306F3,4000,put,53,position\n"
        "2023-05-16,TXO,202306F3,4000,put,0,after_market\n",
        "underlying": '日期,收盤指數\n112/05/16,"4,098.25"\n',
    },
    "sides in camel case": {
        "options": "trade_date,expirDate,strike,cBidPx,cAskPx,pBidPx,pAskPx\n"
        "2023-05-16,2023-06-16,4000,150,152,52,54\n"
    },
    "optionsdx, by the hour": {
        "options": "[QUOTE_UNIXTIME], [QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], "
        "[EXPIRE_DATE], [C_VOLUME], [C_LAST], [C_SIZE], [C_BID], [C_ASK], [STRIKE], [P_BID], "
        "[P_ASK], [P_SIZE], [P_LAST], [P_VOLUME], [STRIKE_DISTANCE]\n"
        + "".join(
            f"1, 2023-05-16 {hour}:00, 2023-05-16, {spot}, 2023-06-16, , 9.0, 1 x 2, {bid}, 152.0, "
            "4000.000000, 52.0, 54.0, 3 x 4, 9.0, 5.000000, 98.2\n"
            for hour, spot, bid in [(10, 3900, 1), (16, 4098.25, 150), (18, 4098.25, 2)]
        ),
        "underlying": None,
    },
    "optionmetrics without codes": {
        "options": "secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,am_settlement\n"
        "1,16MAY2023,17JUN2023,C,4000000,150,152,0\n1,16MAY2023,17JUN2023,C,4000000,140,142,1\n"
        "1,16MAY2023,17JUN2023,P,4000000,52,54,1\n2,16MAY2023,17JUN2023,P,400000,5,6,0\n"
    },
    "optionmetrics, already divided": {
        "options": "date,exdate,cp_flag,strike_price,best_bid,best_offer\n"
        "20230516,20230616,C,4000,150,152\n20230516,20230616,P,4000,52,54\n"
    },
    "thetadata 2": {
        "options": "root,expiration,strike,right,ms_of_day,close,volume,bid,ask,date\n"
        "SPXW,20230616,4000000,C,1,0,0,150,152,20230516\nSPXW,20230616,4000000,P,1,0,0,52,54,20230516\n"
    },
    "thetadata 3": {
        "options": "symbol,expiration,strike,right,created,last_trade,close,volume,bid,bid_condition,ask\n"
        "SPX,2023-06-16,4000.000,CALL,2023-05-16T17:15:00.123,2023-05-11T10:00:00,151,3,1,0,2\n"
        "SPX,2023-06-16,4000.000,PUT,2023-05-16T17:15:00.123,2023-05-16T10:00:00,53,3,1,0,2\n"
    },
    "any thousandths": {
        "options": "date,expiry,strike,type,close\n"
        "2023-05-16,2023-06-16,4000000,C,151\n2023-05-16,2023-06-16,4000000,P,53\n",
        "market": "strike_scale: 0.001",
    },
    "yfinance, named for its expiry": {"options": None, "options/spx_2023-06-16.csv": YAHOO},
    "yfinance's closes of a numbered ticker": {
        "options": YAHOO,
        "underlying": "Price,Close,Volume\nTicker,000300.SS,000300.SS\nDate,,\n2023-05-16,4098.25,1\n",
    },
    "joinquant": {
        "options": None,
        "options/info.csv": "code,name,contract_type,underlying_symbol,exercise_price,list_price,"
        "expire_date,last_trade_date,is_adjust\n"
        "10000001.XSHG,a,CO,510300.XSHG,4000,9,2023-06-16,2023-06-16,0\n"
        "10000002.XSHG,b,PO,510300.XSHG,4000,9,2023-06-16,2023-06-16,0\n"
        "10000003.XSHG,c,PO,510300.XSHG,3951,9,2023-06-16,2023-06-16,1\n",
        "options/daily.csv": "code,date,close,settle_price\n10000001.XSHG,2023-05-16,9,151\n"
        "10000002.XSHG,2023-05-16,9,53\n10000003.XSHG,2023-05-16,9,40\n90000009.XSHE,2023-05-16,9,1\n",
    },
    "taifex's Friday weekly": {
        "options": "交易日期,契約,到期月份(週別),履約價,買賣權,收盤價,結算價,交易時段,契約到期日,\n"
        "2023/05/16,TXO,202306F3,4000,買權,-,151,一般,\n2023/05/16,TXO,202306W3,4000,賣權,-,53,一般,20230616\n"
        "2023/05/16,TEO,202306,700,賣權,-,5,一般,\n2023/05/16,TXO,202306F3,4000,買權,7,7,盤後,\n".encode(
            "cp950"
        )
    },
    "nse's op file, with other products": {
        "options": None,
        "options/op160523.csv": "CONTRACT_D,CLOSE_PRIC,SETTLEMENT,TRD_NO_CON\n"
        "OPTIDXNIFTY16-JUN-2023CE4000,9,151,0\nOPTIDXNIFTY16-JUN-2023PE4000,9,53,0\n"
        "OPTSTKM&M29-JUN-2023CE1200,9,30,1\nFUTIDXNIFTY29-JUN-2023,9,4100,1\nSPREAD/17,1,1,1\n",
    },
    "prefixed sides, mapped": {
        "options": "Tag,expiry,Put Kurs,strike,Call Kurs\n2023-05-16,2023-06-16,53,4000,151\n",
        "market": "columns: {options: {date: Tag, close: Call Kurs}}",
    },
    "puts on the left, under a banner": {
        "options": "Puts,,,,Calls\nclose,date,expiry,strike,close\n53,2023-05-16,2023-06-16,4000,151\n"
    },
    "two funds told by name": {
        "options": "日期,名称,到期日,行权价,类型,收盘价\n"
        "2023-05-16,300ETF购6月4000,2023-06-16,4000,认购,151\n"
        "2023-05-16,300ETF沽6月4000,2023-06-16,4000,认沽,53\n"
        "2023-05-16,300ETF沽6月4000A,2023-06-16,4000,认沽,54\n"
        "2023-05-16,50ETF沽6月2600,2023-06-16,2600,认沽,40\n"
    },
    "another product's contradiction": {
        "options": "date,contract,strike,close\n2023-05-16,IO2306-C-4000,4000,151\n"
        "2023-05-16,IO2306-P-4000,4000,53\n2023-05-16,m2307-C-3000,1,9\n"
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_pair(market, terms, layout):
    found = market(**{"underlying": CLOSE} | LAYOUTS[layout])
    assert terms(found) == PAIR
    assert found.quotes["spot"].tolist() == [4098.25] * 2


def test_codes_tell_day_from_month(market, terms):
    options = "date,contract,expiry,close\n05/08/2023,SPXW230609C04000000,06/09/2023,151\n"
    found = market(options=options, underlying="date,close\n2023-05-08,4100")
    assert terms(found) == [("2023-05-08", "2023-06-09", 4000, "call", 151)]


def test_a_title_in_an_unknown_zone_does_not_date_the_chain(market):
    with pytest.raises(DataError, match=r"date: YYYY-MM-DD$"):
        market(options="Date: 17 May 2023 at 11:30 am WIB\n" + CBOE, underlying=CLOSE)


def test_ticks_keep_the_last_and_a_moving_index_is_a_warning(market):
    options = "timestamp,instrument_name,mark_price,index_price\n" + "".join(
        f"1684238400000,BTC-30JUN23-26000-C,{mark},27000\n" for mark in (0.09, 0.1)
    )
    found = market(options=options, underlying="date,close\n2023-05-16,28000")
    assert found.quotes[["price", "spot"]].to_numpy().tolist() == [[2700, 28000]]
    assert "Warning: 1 row(s) were quoted with the index over 3%" in " ".join(found.notes)


def test_unmarked_sides_are_told_by_their_slope(market, terms):
    rows = "2023-05-16,2023-06-16,53,4000,151\n2023-05-16,2023-06-16,96,4100,94\n"
    assert (
        terms(market(options="date,expiry,last,strike,last.1\n" + rows, underlying=CLOSE))[:2]
        == PAIR
    )


def test_a_banner_that_the_prices_contradict_is_refused(market):
    options = "Calls,,Puts\nlast,strike,last,date,expiry\n" + "".join(
        f"{row},2023-05-16,2023-06-16\n" for row in ("53,4000,151", "96,4100,94")
    )
    with pytest.raises(DataError, match="disagree on which is the call's"):
        market(options=options, underlying=CLOSE)


def test_a_t_quote_has_sections_and_adjusted_strikes(market, terms):
    sheet = (
        "认购,,认沽\n最新价,行权价,最新价\n2023年5月(到期日 2023-05-24;剩余8个自然日)\n"
        "0.08,2.600,0.01\n0.09,2.600A,0.02\n2023年6月(到期日 2023-06-28;剩余43个自然日)\n"
        "0.11,2.600,0.04\n"
    )
    found = market(
        options=None, underlying="date,close\n2023-05-16,2.667", **{"options/20230516.csv": sheet}
    )
    assert [(quote[1], quote[4]) for quote in terms(found)] == [
        ("2023-05-24", 0.08),
        ("2023-05-24", 0.01),
        ("2023-06-28", 0.11),
        ("2023-06-28", 0.04),
    ]


def test_a_bad_cell_of_a_put_names_its_own_row(market):
    with pytest.raises(DataError, match=r"row 3: 'n/q' under 'Ask'"):
        market(options="Date: May 16 2023\n" + CBOE.replace(",54", ",n/q"), underlying=CLOSE)


@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
def test_tardis_gives_the_days_last_quote_in_currency(market, terms, unit):
    head = "symbol,timestamp,local_timestamp,type,strike_price,expiration,bid_price,ask_price,"
    noon, may, june = (seconds * unit for seconds in (1684238400, 1684483200, 1688112000))
    options = head + (
        "underlying_price\n"
        f"BTC-19MAY23-27000-C,{noon},1,call,27000,{may},0.01,0.02,27100\n"
        f"BTC-19MAY23-27000-C,{noon + unit},1,call,27000,{may},0.02,0.04,27000\n"
        f"BTC-30JUN23-26000-C,{noon},1,call,26000,{june},0.09,0.11,29000\n"
    )
    found = market(options=options, underlying=None)
    assert terms(found) == [
        ("2023-05-16", "2023-05-19", 27000, "call", 810),
        ("2023-05-16", "2023-06-30", 26000, "call", 2700),
    ]
    assert found.underlying["close"].tolist() == [27000]


def test_the_root_that_settles_at_the_close_is_kept_where_it_has_a_price(market):
    rows = [("SPX", "C", 140), ("SPXW", "C", 151), ("SPX", "P", 53), ("SPXW", "P", 0)]
    options = "date,contract,close\n" + "".join(
        f"2023-05-16,{root}230616{side}04000000,{price}\n" for root, side, price in rows
    )
    both = market(options=options, underlying=CLOSE)
    assert (both.quotes["price"].tolist(), both.product) == ([151, 53], "SPX")
    assert both.set_aside["price"].tolist() == [140, 0]
    one = market(options=options, underlying=CLOSE, market="product: SPX")
    assert one.quotes["price"].tolist() == [140, 53]
