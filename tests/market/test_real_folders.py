import numpy as np
import pandas as pd
import pytest

from gpricing.market.coverage import quotes_by_year
from gpricing.market.folder import read_market

pytestmark = pytest.mark.real_data


@pytest.fixture(scope="module")
def csi300(real_data):
    return read_market(real_data / "csi300")


def test_2022_after_the_papers_cleaning(csi300):
    counts = quotes_by_year(csi300).loc[2022].to_dict()
    assert counts == {"days": 242, "quotes": 55_984, "atm": 10_658, "itm": 21_553, "otm": 23_773}
    assert len(csi300.quotes) + csi300.dropped["rows"].sum() == 203_424


def test_bars_end_at_the_daily_close(csi300):
    last = csi300.intraday.groupby("date")["close"].last()
    assert (last / csi300.underlying["close"] - 1).abs().quantile(0.99) < 1e-3


def test_the_exchanges_two_formats_agree(real_data):
    xml, text = (read_market(real_data / "vendors" / name) for name in ("cffex-xml", "cffex-csv"))
    assert (len(xml.quotes), xml.price_column) == (410, "settlement")
    pd.testing.assert_frame_equal(xml.quotes, text.quotes)


def test_sina_matches_the_main_file(real_data, csi300):
    quotes = read_market(real_data / "vendors" / "sina").quotes
    matching = csi300.quotes.merge(quotes[["expiry", "strike", "type"]].drop_duplicates())
    pd.testing.assert_frame_equal(*(rows.drop(columns="contract") for rows in (quotes, matching)))


def test_ricequant_follows_its_words_and_not_its_flag(real_data):
    folder = real_data / "vendors" / "ricequant"
    raw = pd.read_csv(folder / "options.csv")
    raw = raw.sort_values(["date", "maturity_date", "strike_price", "option_type"])
    quotes = read_market(folder).quotes
    assert quotes["type"].tolist() == raw["option_type"].str.lower().tolist()
    np.testing.assert_allclose(quotes[["price", "spot"]], raw[["settlement", "underlying_close"]])


def test_cboes_chain_gives_both_sides_and_roots_on_the_friday(real_data):
    folder = real_data / "vendors" / "cboe"
    raw = pd.read_csv(folder / "options" / "spx_quotedata.csv", skiprows=3)
    mids = pd.concat(
        pd.Series(((raw[f"Bid{n}"] + raw[f"Ask{n}"]) / 2).to_numpy(), raw[side])
        for side, n in (("Calls", ""), ("Puts", ".1"))
    )
    market = read_market(folder)
    quotes = market.quotes
    assert market.underlying["close"].to_dict() == {pd.Timestamp("2022-02-04"): 4500.5298}
    assert len(quotes) + market.dropped["rows"].sum() == len(mids)
    assert len(quotes.groupby([quotes["contract"].str[:4] == "SPXW", "type"])) == 4
    np.testing.assert_allclose(quotes["price"], mids[quotes["contract"]])


def test_spx_gives_mids_on_the_new_york_calendar(real_data):
    folder = real_data / "vendors" / "spx"
    raw = pd.read_csv(folder / "options.csv").query("quotedate != expiration")
    mids = (raw["bid"] + raw["ask"]) / 2
    market = read_market(folder)
    assert (market.calendar.code, market.price_column) == ("XNYS", "mid")
    np.testing.assert_allclose(np.sort(market.quotes["price"]), np.sort(mids[mids >= 0.01]))
