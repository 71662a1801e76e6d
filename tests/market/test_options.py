import pytest
import yaml

from gpricing.errors import DataError
from gpricing.market.calendar import TradingCalendar
from gpricing.market.folder import read_market
from gpricing.market.options import read_contracts

HEAD = "date,contract,close\n"
ROW = "2022-03-14,IO2204-C-5000,210.4\n"
QUOTE = ("2022-03-14", "2022-04-15", 5000, "call", 210.4)


def test_codes_give_the_terms(market, terms):
    found = market()
    assert terms(found) == [
        ("2022-03-14", "2022-04-15", 4000, "call", 1180.4),
        ("2022-03-14", "2022-04-15", 4000, "put", 2.6),
        ("2022-03-15", "2022-06-17", 5200, "call", 131),
    ]
    assert found.quotes["spot"].tolist() == [5170.25, 5170.25, 5150.5]
    assert (found.price_column, found.simulated, found.notes) == ("close", False, ())


VENDORS = {
    "tushare": "ts_code,trade_date,exchange,pre_settle,pre_close,close,settle,vol\n"
    "IO2204-C-5000.CFX,20220314,CFFEX,1,2,3,210.4,9\n10004001.SH,20220314,SSE,1,2,3,4,9\n",
    "wind": "代码,名称,日期,收盘价(元),结算价(元),成交量(手)\n"
    "IO2204-C-5000.CFE,某期权,2022/3/14,3,210.4,9\n\n数据来源：Wind\n",
    "joinquant": ",code,exchange_code,date,pre_settle,close,settle_price,volume\n"
    "0,IO2204-C-5000.CCFX,CCFX,2022-03-14,1,3,210.4,9\n",
    "chinese terms": "交易日期,类型,到期日期,执行价,收盘价\n"
    "2022年3月14日,认购,2022年4月15日,5000,210.4\n",
    "nse": "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,CONTRACTS,TIMESTAMP,\n"
    "FUTIDX,NIFTY,15-Apr-2022,0,XX,5100,5100,9,14-MAR-2022,\n"
    "OPTIDX,NIFTY,15-Apr-2022,5000,CE,3,210.4,9,14-MAR-2022,\n",
    "nse udiff": "TradDt,TckrSymb,XpryDt,StrkPric,OptnTp,ClsPric,UndrlygPric,SttlmPric\n"
    "2022-03-14,NIFTY,2022-04-15,,,5100,5170.25,5100\n"
    "2022-03-14,NIFTY,2022-04-15,5000,CE,3,5170.25,210.4\n",
    "quotes": "Quote Date,Expiration,Strike,Option Type,Last,Bid,Ask\n"
    "03/14/2022,04/15/2022,5000,C,3,210.1,210.7\n",
    "european": "Date;Expiry;Strike;Type;Settlement\n14.03.2022;15.04.2022;5.000;Call;210,4\n",
    "own ids": "date,code,expiry,strike,type,price\n2022-03-14,A1001,2022-04-15,5000,call,210.4\n",
    "numeric side": "date,contract,call_put,close\n2022-03-14,IO2204C5000,0,210.4\n",
    "empty settlement": "date,contract,settle,close\n2022-03-14,IO2204C5000,--,210.4\n",
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_vendors_give_the_same_quote(market, terms, vendor):
    assert terms(market(options=VENDORS[vendor])) == [QUOTE]


@pytest.mark.parametrize(
    "files",
    [
        {"options/20220314_1.csv": "合约代码,今结算\nIO2204-C-5000  ,210.4\nIF2204,5100\n小计,\n"},
        {"options/io2204c5000.csv": "date,close\n2022-03-14,210.4\n"},
        {"options/a.csv": HEAD + ROW, "options/b.csv": VENDORS["chinese terms"]},
        {"Options.TSV": (HEAD + ROW).replace(",", "\t")},
    ],
)
def test_files_and_their_names(market, terms, files):
    assert terms(market(options=None, **files)) == [QUOTE]


def test_each_dropped_row_has_one_reason(market, terms):
    dirt = {
        "not an option": "2022-03-14,IF2204,5100",
        "another product": "2022-03-14,MO2204-C-7000,50",
        "exchange closed": "2022-03-13,IO2204-C-5000,200",
        "already expired": "2022-03-14,IO2202-C-5000,5",
        "expiry day": "2022-03-18,IO2203-C-5000,0",
        "no price": "2022-03-14,IO2204-C-5100,null",
        "duplicate": ROW.strip(),
        "price near 0": "2022-03-14,IO2204-C-5200,0",
        "no underlying close": "2022-03-21,IO2204-C-5000,200",
    }
    found = market(options=HEAD + ROW + "\n".join(dirt.values()))
    assert terms(found) == [QUOTE]
    assert found.dropped.set_index("reason")["rows"].to_dict() == dict.fromkeys(dirt, 1)


def test_occ_codes_bring_their_calendar_and_spot(market, terms):
    options = (
        "date,symbol,bid,ask,underlying_last\n2022-02-01,XYZ220318P00095500,1,1.5,100\n"
        "2022-02-01,XYZ220318P00090000,2,1,100\n"
    )
    found = market(options=options, underlying=None)
    assert terms(found) == [("2022-02-01", "2022-03-18", 95.5, "put", 1.25)]
    assert (found.calendar.code, found.price_column) == ("XNYS", "mid")
    assert found.dropped["reason"].tolist() == ["bid above ask"]
    assert found.underlying["close"].tolist() == [100]


def test_a_holiday_moves_the_expiry(market, terms):
    options = HEAD + "2022-03-14,IO2402-C-5000,500\n2022-03-14,IO4003-C-5000,900\n"
    assumed = market(options=options)
    assert [quote[1] for quote in terms(assumed)] == ["2024-02-19", "2040-03-16"]
    assert "2040" in assumed.notes[-1]
    assert terms(market(options=options, holidays="2040-03-16\n2040-03-19\n"))[1][1] == "2040-03-20"


def test_market_yaml_settles_the_rest(market, terms):
    options = "Tag,Serie,Kurs,settle\n03/04/2022,HO2205-C-5000,9,8\n03/04/2022,IO2205-C-5000,7,6\n"
    settings = (
        "product:\xa0ho\nprice:\tclose\ndate_order: mdy\nsimulated: true\n"
        "columns: {options: {date: Tag, contract: serie, close: Kurs}}"
    )
    found = market(options=options, underlying="date,close\n2022-03-04,4700\n", market=settings)
    assert terms(found) == [("2022-03-04", "2022-05-20", 5000, "call", 9)]
    assert found.simulated


def test_the_suggested_lines_work(market, terms):
    options = "Handelstag,contract,close\n" + ROW
    with pytest.raises(DataError, match="no column for date") as caught:
        market(options=options)
    lines = str(caught.value).partition("market.yaml:\n")[2]
    assert yaml.safe_load(lines) == {"columns": {"options": {"date": "Handelstag"}}}
    assert terms(market(options=options, market=lines)) == [QUOTE]


TERMS = "date,expiry,strike,type,price,spot\n"
FESTIVAL = TERMS + "".join(f"2022-02-0{day},2022-03-18,100,C,3,100\n" for day in (1, 2, 3))
PAIR = "2022-03-14,IO2204-C-2700,50\n2022-03-14,IO2204-P-2700,45\n"
REFUSED = [
    ({"options": HEAD + ROW + ROW.replace("210.4", "211")}, "row 3: conflicts with .*row 2"),
    ({"options": HEAD + ROW + "2022-03-14,IO2204-X-5000,1\n"}, "row 3: 'IO2204-X-5000'"),
    ({"options": HEAD + ROW + ",IO2204-P-5000,1\n"}, "row 3: '' under 'date'"),
    ({"options": HEAD + "2022-03-14,10004001.SH,1\n"}, "no column for expiry, strike, type"),
    ({"options": HEAD + "2022-03-14,m2205-C-5000,1\n"}, "no column for expiry"),
    ({"options": HEAD + ROW.replace("210.4", "21040")}, "row 2: the price 21040 is above"),
    ({"options": HEAD + ROW.replace("IO", "HO") + ROW.replace("IO", "MO")}, "product: HO"),
    ({"options": HEAD + PAIR}, "row 2: .* imply an underlying near 2705"),
    ({"options": HEAD}, "no rows"),
    ({"options": "date,contract\n2022-03-14,IO2204C5000\n"}, "no column for a price"),
    (
        {"options": "date,contract,cp,close\n2022-03-14,IO2204C5000,P,3\n"},
        "row 2: 'P'.*contradicts",
    ),
    ({"options": TERMS + "2022-03-14,2022-04-15,5000,1,3,\n"}, "row 2: '1'.*neither call nor put"),
    ({"options": TERMS + "2022-03-14,2022-04-15,-5,C,3,\n"}, "row 2: '-5'.*positive strike"),
    ({"options": TERMS + "2022-03-14,2022-04-15,5000,C,3,4000\n"}, "row 2: the spot is 4000"),
    ({"options": FESTIVAL, "underlying": None}, "row 2: .*calendar: XNYS"),
    ({"underlying": "date,close\n2022-03-14,5.17\n"}, "row 2: .*different scales"),
    ({"underlying": "date,close\n2021-03-15,5000\n"}, "no quote is left.*no underlying close: 3"),
    ({"underlying": None}, "no underlying"),
    ({"options": None, "option.csv": HEAD + ROW}, r"no options.*option\.csv"),
    ({"options.xlsx": "x"}, "both options.csv and options.xlsx"),
    ({"market": "price: settlement"}, "no column for the settlement price"),
    ({"market": "price: best"}, "must be one of settlement, close, mid"),
    ({"market": "product: MO"}, "asks for MO, but it holds IO"),
    ({"market": "calender: XNYS"}, "no key 'calender'"),
    ({"market": "calendar: MARS"}, "market.yaml: calendar 'MARS'"),
    ({"market": "calendar: [a"}, "not valid YAML"),
    ({"market": "columns: {options: {date: Tag}}"}, "no column 'Tag'"),
    ({"market": "columns: {options: [date]}"}, "columns.options must hold"),
]


@pytest.mark.parametrize(("files", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_bad_folders_name_the_cause(market, files, cause):
    with pytest.raises(DataError, match=f"(?s){cause}"):
        market(**files)


def test_pricing_needs_no_options(folder):
    found = read_market(folder(options=None), need_options=False)
    assert found.quotes.empty
    assert len(found.underlying) == 5


def test_a_hash_changes_with_its_input_alone(market):
    before = market(options=None, **{"options/a.csv": HEAD + ROW}).hashes
    after = market(options=None, **{"options/b.csv": HEAD + ROW}).hashes
    assert before["underlying"] == after["underlying"]
    assert before["options"] != after["options"]


def test_contracts_to_price_keep_their_order(tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text("contract,expiry,strike,type\n,2022-06-17,4100.5,PUT\nIO2204-C-4000,,,\n")
    assert read_contracts(path, TradingCalendar()).astype(str).to_numpy().tolist() == [
        ["2022-06-17", "4100.5", "put"],
        ["2022-04-15", "4000.0", "call"],
    ]


def test_contracts_on_another_product_are_refused(market, tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text("contract,spot\nHO2204-C-3000,1\nIO2204-C-4000,1\n")
    with pytest.raises(DataError, match="row 2: this is a HO option, but the data folder holds IO"):
        read_contracts(path, TradingCalendar(), market().product)
    with pytest.raises(DataError, match="row 3: this is a IO option, but earlier rows hold HO"):
        read_contracts(path, TradingCalendar())
    path.write_text("contract,spot\nIO2204-C-4000,1\n")
    (note,) = read_contracts(path, TradingCalendar(), "IO").attrs["notes"]
    assert "'spot' is not used" in note


@pytest.mark.parametrize(("spot", "kept"), [(3, [0.0001, 0.009, 0.01]), (3000, [0.01])])
def test_the_least_price_spares_a_cheap_underlyings_ticks(market, spot, kept):
    rows = [
        f"2022-03-14,2022-04-15,{spot * (1.1 + i / 10):g},C,{price},{spot}\n"
        for i, price in enumerate([0, 0.0001, 0.009, 0.01])
    ]
    found = market(options="date,expiry,strike,type,close,spot\n" + "".join(rows), underlying=None)
    assert found.quotes["price"].tolist() == kept
