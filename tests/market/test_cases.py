"""Small folders in vendors' layouts, with invented numbers. ``expected.csv`` is the result."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from gpricing.errors import DataError
from gpricing.market.folder import as_market, read_market

CASES = Path(__file__).parent / "cases"
DROPPED = {
    "adjusted-twin-strike": {"adjusted twin of a standard contract": 4},
    "etf-two-underlyings": {"another product": 8},
    "occ-saturday-to-monday": {"expiry day": 4},
    "taifex-big5": {"after-hours session": 8},
    "untraded-closes": {"close with no trade": 8},
    "zero-bid-in-the-money": {"no bid in the money": 1},
}


@pytest.mark.parametrize("case", sorted(file.parent.name for file in CASES.glob("*/expected.csv")))
def test_the_quotes_are_the_expected_ones(case):
    expected = pd.read_csv(CASES / case / "expected.csv", parse_dates=["date", "expiry"])
    market = read_market(CASES / case)
    pd.testing.assert_frame_equal(market.quotes[list(expected)], expected, check_dtype=False)
    assert market.dropped.groupby("reason")["rows"].sum().to_dict() == DROPPED.get(case, {})


@pytest.mark.parametrize(
    ("case", "note"),
    [
        ("american-style", "marks 12 row(s) as American"),
        ("datashop-close-over-mid", "16 of the 24 closes are 0"),
        ("wrong-underlying-10pct", "12% above the spot"),
        ("weekend-session", "2026-02-01: XBOM lists no session"),
    ],
)
def test_a_note_tells(case, note):
    assert note in " ".join(read_market(CASES / case).notes)


@pytest.mark.parametrize(
    ("case", "mid"), [("deribit-code", 0.0934 * 27_200), ("premium-in-coin", 0.0878 * 26_800)]
)
def test_coins_become_currency_at_the_index(case, mid):
    market = read_market(CASES / case)
    first = market.quotes.iloc[0]
    assert [first["price"], (first["bid"] + first["ask"]) / 2] == pytest.approx([mid, mid])
    assert "quoted in coins" in " ".join(market.notes)


@pytest.mark.parametrize(
    ("case", "curve"),
    [
        ("rates-fred", {90: 0.0517}),
        ("rates-treasury", {30: 0.0531, 45: 0.0522, 90: 0.0517, 365: 0.0481}),
        ("rates-treasury-pct", {30: 0.0531, 45: 0.0522, 90: 0.0517}),
    ],
)
def test_rates(case, curve):
    rates = read_market(CASES / case).rates.set_index("date").loc[["2023-05-16"]]
    assert rates.set_index("tenor_days")["rate"].to_dict() == curve


def test_winds_t_quote_gives_both_sides(terms):
    assert terms(read_market(CASES / "wind-t-quote"))[:2] == [
        ("2023-05-16", "2023-06-28", 2.6, "call", 0.1105),
        ("2023-05-16", "2023-06-28", 2.6, "put", 0.0435),
    ]


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("nse-chain-side-by-side", "market.yaml:\n  date: YYYY-MM-DD$"),
        ("weekend-market-default-calendar", "market.yaml:\n  calendar: 24/7$"),
        ("wind-block-per-contract", "block of columns for each contract.*one row for each option"),
    ],
)
def test_a_refusal_names_the_remedy(case, cause):
    with pytest.raises(DataError, match=cause):
        read_market(CASES / case)


def test_nses_chain_reads_once_it_has_a_date(terms, tmp_path):
    folder = shutil.copytree(CASES / "nse-chain-side-by-side", tmp_path / "nse")
    by_argument = terms(as_market(folder, "2025-01-31"))
    (folder / "market.yaml").write_text("date: 2025-01-31")
    assert terms(read_market(folder)) == by_argument
    assert [quote[1:] for quote in by_argument[:2]] == [
        ("2025-02-27", 23000, "call", 667.86),
        ("2025-02-27", 23000, "put", 365.61),
    ]
