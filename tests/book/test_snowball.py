"""The snowball against a Monte Carlo that shares no code with it, and its term sheet."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import gpricing
from gpricing.book.reading.term_sheet import read_term_sheet
from gpricing.errors import DataError

TERMS = {
    "start": "2023-11-15",
    "initial": 104,
    "notional": 100,
    "months": 6,
    "first_knock_out": 2,
    "knock_out": "102%",
    "step_down": "1%",
    "knock_in": 0.85,
    "coupon": "18%",
    "maturity_coupon": "10%",
    "max_loss": "25%",
}
# The 15th of each month. In February that is within the Spring Festival.
DATES = pd.to_datetime(["2024-01-15", "2024-02-19", "2024-03-15", "2024-04-15", "2024-05-15"])


def sheet(folder, **changes):
    terms = {key: value for key, value in (TERMS | changes).items() if value is not None}
    path = folder / "terms.yaml"
    path.write_text("".join(f"{key}: {value}\n" for key, value in terms.items()))
    return path


def valued(path, surface, **frictions):
    return gpricing.risk(pd.DataFrame({"terms": [path], "quantity": 1}), surface, **frictions)


def monte_carlo(surface, knocked_in, count=200_000):
    rng, spot = np.random.default_rng(0), np.full(count, 100.0)
    paid, is_alive, fell = np.zeros(count), np.ones(count, bool), np.full(count, knocked_in)
    days = surface.calendar.sessions(surface.date, DATES[-1])
    for before, day in pairwise(days):
        step = (day - before).days / 365
        spot *= np.exp(0.005 * step + 0.2 * step**0.5 * rng.standard_normal(count))
        fell |= spot <= 0.85 * 104
        life = (day - pd.Timestamp("2023-11-15")).days / 365
        discount = np.exp(-0.04 * (day - surface.date).days / 365)
        if day in DATES:
            ends = is_alive & (spot >= 104 * (1.02 - 0.01 * DATES.get_loc(day)))
            paid[ends], is_alive = discount * (100 + 18 * life), is_alive & ~ends
    last = np.where(fell, np.clip(100 * spot / 104, 75, 100), 100 + 10 * life)
    paid[is_alive] = discount * last[is_alive]
    return paid.mean(), paid.std() / count**0.5


@pytest.mark.parametrize("knocked_in", [False, True])
def test_it_agrees_with_monte_carlo(tmp_path, flat, knocked_in):
    mean, error = monte_carlo(flat, knocked_in)
    totals = valued(sheet(tmp_path, knocked_in=knocked_in), flat, vol_band=0.02).totals
    assert totals["value"] == pytest.approx(mean, abs=3 * error)
    assert totals["bid"] < totals["value"] < totals["ask"]
    assert totals["vega"] < 0 < totals["delta"]


def test_a_knock_out_at_this_close_is_paid(tmp_path, flat):
    found = valued(sheet(tmp_path, start="2023-11-02", initial=95), flat, vol_band=0.02)
    assert found.totals["ask"] == pytest.approx(100 + 18 * 61 / 365)
    assert found.totals["delta"] == 0
    assert "valued as hit" in found.notes[-1]


def test_spellings_of_one_sheet(tmp_path, flat):
    known, notes = read_term_sheet(sheet(tmp_path), flat)
    assert [day for day, _ in known.knock_outs] == list(DATES)
    assert "taken not to have knocked in" in notes[0]
    listed = "[2024/1/15, 2024年2月15日, 20240315, 15 Apr 2024, 2024-05-15]"
    path = sheet(tmp_path, months=None, first_knock_out=None, knock_out_dates=listed, coupon=0.18)
    text = path.read_text().replace("knock_in: ", "Knock-In：").replace("\n", "\r\n")
    path.write_bytes(text.encode("utf-16"))
    assert read_term_sheet(path, flat)[0] == known
    others = {"Maturity Date": "2024-05-15", "期初价格": 104, "trade_id": "007"}
    assert read_term_sheet(sheet(tmp_path, months=None, initial=None, **others), flat)[0] == known


def test_the_book_may_say_what_has_become_of_it(tmp_path, flat):
    fallen = valued(sheet(tmp_path, knocked_in=True), flat).totals["value"]
    book = pd.DataFrame({"knocked_in": [True, False], "knocked_out": [False, True], "quantity": 1})
    found = gpricing.risk(book.assign(terms=sheet(tmp_path)), flat)
    assert found.lines["value"].tolist() == [fallen, 0]
    assert not found.notes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupon": 18}, "row 9: '18' under 'coupon' is not a yearly rate"),
        ({"knock_out": 106.08}, "a share of `initial`"),
        ({"coupon": None}, "coupon is missing"),
        ({"coupon": ""}, "coupon needs a value"),
        ({"cupon": 0.1}, "'cupon' is no term. Use coupon"),
        ({"Coupon": 0.1}, "given twice"),
        ({"months": 6.5}, "a number of months"),
        ({"months": 1}, "comes after the last"),
        ({"start": "2024-03-01"}, "starts after"),
        ({"start": "01/02/2023"}, "ambiguous"),
        ({"start": "2022-03-01"}, "expired on 2022-09-01"),
        ({"initial": 4000}, "the surface's spot is 100"),
        ({"knock_out": "[1, 1]", "step_down": None}, "2 knock_out levels for 5 dates"),
        ({"knock_in": 1.1}, "below knock_in"),
        ({"expiry": "2024-03-01"}, "before its last knock-out"),
        ({"knocked_in": "maybe"}, "is not one of yes, no"),
        ({"type": "phoenix"}, "is not one of snowball"),
        ({"format_version": 2}, "Upgrade gpricing"),
        ({"note": "[unclosed"}, "damaged YAML"),
    ],
)
def test_a_wrong_term_is_named(tmp_path, flat, changes, message):
    with pytest.raises(DataError, match=message):
        valued(sheet(tmp_path, **changes), flat)
