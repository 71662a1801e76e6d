"""What vendors call each column, best spelling first. Case, spacing and units do not count.

A new spelling goes under ``later``. Users' folders may already have a column of that name, which
the first release passed over, so it must not change or stop the read of a table that is complete
without it.
"""

from gpricing.files.layout import plain


class _Later(str):
    """A spelling that the first release did not know."""


def _names(text: str, later: str = "") -> tuple[str, ...]:
    return (*text.split(), *map(_Later, later.split()))


_DATE = _names(
    "date trade_date trading_date trading_day quote_date data_date business_date trade_dt TradDt "
    "Trddt 日期 交易日期 交易日 day timestamp datetime quote_datetime trade_time 时间 交易时间 "
    "time",
    later="observation_date 报告日 window_start",
)
CLOSE = _names(
    "close close_price closing_price ClsPric S_DQ_CLOSE "
    "收盘价 今收盘 收盘 今收盘价 收盘点位 收盘指数",
    later="CLOSE_PRIC 收盤價 收盤指數",
)
# A last trade may be days old, so a bid and an ask rank above it.
LAST_TRADE = _names(
    "last last_price last_trade_price PX_LAST close/last LTP 最新价 最新",
    later="last_sale 最後成交價 当前价",
)
MARK = _names("", later="mark_price mark mid mid_price")
_PRICE = _names("price option_price market_price premium 价格 期权价格")
_VOLUME = _names(
    "volume vol trade_volume total_volume PX_VOLUME S_DQ_VOLUME TtlTradgVol contracts "
    "no_of_contracts shares_traded 成交量 总成交量"
)
_BAR = {
    "open": _names("open open_price OpnPric PX_OPEN S_DQ_OPEN 开盘价 今开盘 开盘 今开"),
    "high": _names("high high_price highest_price HghPric PX_HIGH S_DQ_HIGH 最高价 最高"),
    "low": _names("low low_price lowest_price LwPric PX_LOW S_DQ_LOW 最低价 最低"),
    "close": (*CLOSE, *LAST_TRADE, "price", "spot", "价格", "adj_close"),
    "volume": _VOLUME,
}
_CONTRACT = _names(
    "contract contract_code contract_symbol ts_code order_book_id instrument_id option_code "
    "option_symbol option_root trading_code trade_code wind_code S_INFO_WINDCODE 合约代码 期权代码 "
    "交易代码 合约交易代码 合约 合约编码 代码 证券代码 code symbol ticker instrument identifier",
    later="instrument_name contract_id 标识",
)

# Not a market.yaml key: there, ``product`` names the value to keep.
PRODUCT = _names(
    "product product_id root underlying_symbol TckrSymb symbol ticker underlying "
    "品种 品种代码 标的代码"
)
# These count as a product only where they tell underlyings apart, or market.yaml names a value.
LABEL = _names("opt_code underlying_code us_code 期权标的 标的名称 标的 secid act_symbol")
# Columns that say more about a contract, where a file has them.
STYLE = _names("exercise_style exercise_type style option_style 行权方式 履约方式 行权类型")
NAME = _names("name sec_name contract_name 名称 合约名称 合约简称 期权名称 证券简称")
UNIT = _names("per_unit contract_unit contract_multiplier 合约单位")

HEADERS: dict[str, dict[str, tuple[str, ...]]] = {
    "options": {
        "date": _DATE,
        "contract": _CONTRACT,
        "expiry": _names(
            "expiry expiry_date expiration expiration_date expire_date expiry_dt XpryDt exdate "
            "exp_date maturity_date maturity last_trade_date last_trading_day exercise_date "
            "到期日 到期日期 最后交易日 行权日",
            later="option_expiration expir_date",
        ),
        "strike": _names(
            "strike strike_price exercise_price exe_price strike_pr StrkPric "
            "行权价 行权价格 执行价 执行价格 履约价",
            later="履約價",
        ),
        "type": _names(
            "type option_type option_typ OptnTp call_put put_call call_or_put cp cp_flag "
            "contract_type exe_mode right side 类型 期权类型 认购认沽 看涨看跌 合约类型 买卖权",
            later="買賣權 option_right ce_pe",
        ),
        "settlement": _names(
            "settlement settlement_price settle settle_price settle_pr SttlmPric PX_SETTLE "
            "S_DQ_SETTLE 结算价 今结算 今结算价 结算",
            later="結算價",
        ),
        "close": (*CLOSE, *_PRICE, *LAST_TRADE, *MARK),
        "bid": _names(
            "bid bid_price best_bid bid1 bid_price1 bid_eod PX_BID 买价 买一价 买入价",
            later="best_bid_price bid_px",
        ),
        "ask": _names(
            "ask ask_price best_ask best_offer offer ask1 ask_price1 ask_eod PX_ASK "
            "卖价 卖一价 卖出价",
            later="best_ask_price ask_px",
        ),
        "volume": _VOLUME,
        "spot": _names(
            "spot spot_price underlying_close underlying_price underlying_last underlying_value "
            "UndrlygPric index_close 标的收盘价 标的价格 标的价 现货价格",
            later="stock_price_close index_price",
        ),
    },
    "underlying": {"date": _DATE, **_BAR},
    "intraday": {
        "time": _names("datetime timestamp trade_time time 时间 交易时间 日期时间"),
        "date": _DATE,
        **_BAR,
    },
    "volatility": {
        "date": _DATE,
        "horizon": _names("horizon horizon_days days_ahead step 期限 预测期"),
        "volatility": _names("volatility vol sigma forecast 波动率 预测波动率"),
    },
    "sentiment": {
        "date": _DATE,
        "bullish": _names("bullish bull positive 看涨 看多 积极"),
        "bearish": _names("bearish bear negative 看跌 看空 消极"),
        "neutral": _names("neutral 中性"),
        "posts": _names("posts post_count n_posts 帖子数 发帖量 发帖数"),
        "views": _names("views view_count reads 阅读量 阅读 阅读数"),
        "comments": _names("comments comment_count replies 评论 评论数 评论量"),
    },
    "rates": {
        "date": (*_DATE, *_names("", later="effective_date new_date time_period")),
        "tenor_days": _names("tenor_days tenor days term maturity 期限"),
        "rate": _names("rate interest_rate risk_free_rate yield 利率"),
    },
    "holidays": {"date": (*_DATE, "holiday", "holidays", "休市日")},
}

_ALL = [name for keys in HEADERS.values() for names in keys.values() for name in names]
_FIRST = frozenset(plain(name) for name in _ALL if not isinstance(name, _Later))
LATER = frozenset(map(plain, _ALL)) - _FIRST


def is_first_spelling(header: str) -> bool:
    """Whether the first release knew a column by this header."""
    return plain(header) in _FIRST
