import numpy as np
import pandas as pd

from gpricing.market.tables import QUOTE_COLUMNS

CHAIN = """\
date,contract,bid,ask
2022-03-14,IO2204-C-5200,100,102
2022-03-14,IO2204-P-4000,0,0.4
2022-03-14,IO2204-P-4100,,0.8
2022-03-14,IO2204-P-5200,131,130
"""


def test_quotes_keep_bid_ask_and_code_and_faulty_ones_are_set_aside(market):
    read = market(options=CHAIN)
    assert read.quotes[["bid", "ask", "contract"]].to_numpy().tolist() == [
        [0, 0.4, "IO2204-P-4000"],
        [100, 102, "IO2204-C-5200"],
    ]
    np.testing.assert_array_equal(read.set_aside[["bid", "ask"]], [[np.nan, 0.8], [131, 130]])
    assert read.set_aside["reason"].tolist() == ["no price", "bid above ask"]


def test_a_market_built_without_them_gains_them_as_unknown(known_market):
    quotes = known_market().quotes
    assert list(quotes) == [*QUOTE_COLUMNS, "bid", "ask", "contract"]
    assert pd.isna(quotes[["bid", "ask"]]).all(axis=None) and (quotes["contract"] == "").all()
