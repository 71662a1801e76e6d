"""Which rows are options on the folder's underlying, where files mix several products."""

import re

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.market.contracts import SECOND_ROOTS, SERIAL_NUMBER, bare_product, family
from gpricing.market.inputs import Input
from gpricing.market.parity import CARRY, parity_pairs
from gpricing.market.settings import Settings, advice

DEFAULT_PRODUCT = "IO"
_SAME_UNDERLYING = 0.05
_STRIKE_REACH = 1.3


def drop_idle_labels(
    source: Input, rows: pd.DataFrame, settings: Settings, close: pd.Series | None
) -> None:
    """Blank the labels, such as each month's future, unless they tell underlyings apart."""
    is_label = rows["is_label"] & (rows["product"] != "")
    if not is_label.any():
        return
    labels = sorted(rows.loc[is_label, "product"].unique())
    if {*map(bare_product, labels), *map(family, labels)} & {*map(bare_product, settings.products)}:
        return
    if rows.loc[rows["is_option"], "product"].nunique() > 1:
        if not _share_an_underlying(rows[rows["is_option"]], close):
            return
        if len(labels) > 1:
            listed = ", ".join(labels[:5]) + (", ..." if len(labels) > 5 else "")
            source.notes.append(
                f"The rows marked {listed} all fit the underlying, so all are read. "
                "`product` in market.yaml keeps some alone."
            )
    rows["product"] = rows["product"].astype(object).mask(is_label, "").astype("category")


def _share_an_underlying(rows: pd.DataFrame, close: pd.Series | None) -> bool:
    """Whether no two products price one contract differently, and every label fits the spot."""
    rows = rows[(rows["price"] > 0) & (rows["strike"] > 0) & (rows["expiry"] > rows["date"])]
    keys = ["time", "expiry", "strike", "is_call"]
    distinct = rows.drop_duplicates([*keys, "price"]).drop_duplicates([*keys, "product"])
    if distinct.duplicated(keys).any():
        return False
    close = rows[rows["spot"] > 0].groupby("date")["spot"].median() if close is None else close
    rows = rows.assign(close=close.reindex(rows["date"]).to_numpy())
    groups = rows[rows["is_label"] & rows["close"].notna()].groupby("product", observed=True)
    return not any(_is_plainly_off(group) for _, group in groups)


def _is_plainly_off(rows: pd.DataFrame) -> bool:
    """By the rows' own spot, by parity after carry, or else by their strikes and prices."""
    if (rows["spot"] > 0).any():
        return not _fits(rows)
    pairs = parity_pairs(rows.assign(spot=rows["close"]), is_sorted=False)
    if len(pairs):
        carry = CARRY * (pairs["expiry"] - pairs["date"]).dt.days / 365
        excess = (pairs["forward"] / pairs["spot"] - 1).abs() - carry
        return bool(excess.median() > _SAME_UNDERLYING)
    intrinsic = (rows["close"] - rows["strike"]) * (2 * rows["is_call"] - 1)
    return not _fits(rows) or ((intrinsic - rows["price"]) / rows["close"]).median() > 0.02


def choose_product(
    source: Input, rows: pd.DataFrame, settings: Settings, close: pd.Series | None
) -> pd.Series:
    """Which rows are wanted: market.yaml's product, the only one, or the underlying's own."""
    found = sorted(set(rows.loc[rows["is_option"], "product"].unique()) - {""})
    if not found:
        return rows["is_option"]
    listed = ", ".join(found[:20]) + (", ..." if len(found) > 20 else "")
    if settings.products:
        asked = set(map(bare_product, settings.products))
        roots = [name for name in found if bare_product(name) in asked]
        roots = roots or [name for name in found if family(name) in asked]
        if not roots:
            raise DataError(
                f"{source.path}: market.yaml asks for {settings.product}, but it holds {listed}"
            )
    else:
        # A digit after a US root marks contracts that a corporate action has changed.
        names = sorted({family(name) for name in found if not _is_changed_root(name, found)})
        chosen = names[0] if len(names) == 1 else _of_the_underlying(rows, found, names, close)
        if chosen is None:
            sizes = rows["product"].value_counts()
            largest = family(max(found, key=sizes.__getitem__))
            raise DataError(
                f"{source.path}: holds options on several products ({listed}). "
                "To choose one, or several on one underlying with commas between, "
                + advice(f"product: {_roots_of(largest, found)}")
            )
        roots = [name for name in found if family(name) == chosen]
        if len(roots) < len(found):
            source.notes.append(
                f"Of the products {listed}, {' with '.join(roots)} is used. "
                "`product` in market.yaml chooses another."
            )
    return rows["is_option"] & (rows["product"].isin(roots) | _may_be_ours(source, rows, roots))


def product_name(rows: pd.DataFrame) -> str:
    """The wanted rows' root, or the main one if there are several."""
    roots = sorted(set(rows.loc[rows["is_wanted"], "product"].unique()) - {""})
    return family(roots[0]) if len(roots) > 1 else "".join(roots)


def twin_ranks(rows: pd.DataFrame) -> np.ndarray:
    """Where two contracts have the same terms, the lower rank is kept.

    A standard contract beats an adjusted one. One that settles at the close beats one that settles
    at the open, since the models count time to the close.
    """
    products = rows["product"].astype("category").cat
    is_second = np.array([bare_product(name) in SECOND_ROOTS for name in products.categories])
    is_main = ~is_second[products.codes]
    is_main &= (~is_main & rows["is_wanted"].to_numpy()).any()
    return 2 * rows["adjustments"].to_numpy() + (is_main | rows["is_morning"].to_numpy())


def _roots_of(name: str, found: list[str]) -> str:
    return ", ".join(root for root in found if family(root) == name)


def _is_changed_root(name: str, found: list[str]) -> bool:
    return re.fullmatch(r"[A-Z]+\d", name) is not None and name[:-1] in found


def _of_the_underlying(
    rows: pd.DataFrame, found: list[str], names: list[str], close: pd.Series | None
) -> str | None:
    """The one product that can be on this underlying, or else the default."""
    default = DEFAULT_PRODUCT if DEFAULT_PRODUCT in names else None
    if close is None:
        return default
    rows = rows.assign(close=close.reindex(rows["date"]).to_numpy())
    rows = rows[rows["is_option"] & (rows["strike"] > 0) & rows["close"].notna()]
    families = rows["product"].map({root: family(root) for root in found})
    groups = dict(iter(rows.groupby(families, observed=True)))
    if default in groups and _fits(groups[default]):
        return default
    fitting = [name for name in names if name in groups and _fits(groups[name])]
    return fitting[0] if len(fitting) == 1 else default


def _fits(rows: pd.DataFrame) -> bool:
    """By the rows' own spot, by parity, or else by where the strikes lie."""
    level = (rows["spot"] / rows["close"])[rows["spot"] > 0]
    if level.empty:
        priced = rows[(rows["price"] > 0) & (rows["expiry"] > rows["date"])]
        pairs = parity_pairs(priced.assign(spot=priced["close"]), is_sorted=False)
        nearest = pairs["expiry"] == pairs.groupby("date")["expiry"].transform("min")
        level = (pairs["forward"] / pairs["spot"])[nearest]
    if len(level):
        return bool((level - 1).abs().median() < _SAME_UNDERLYING)
    moneyness = rows["strike"] / rows["close"]
    return bool(moneyness.min() < _STRIKE_REACH and moneyness.max() > 1 / _STRIKE_REACH)


def _may_be_ours(source: Input, rows: pd.DataFrame, roots: list[str]) -> pd.Series:
    """Rows that name no product. A mistyped code of ours stays, so that it is reported."""
    unnamed = rows["is_option"] & (rows["product"] == "")
    if not unnamed.any():
        return unnamed
    codes = rows.loc[unnamed, "contract"].str.upper()
    ours = "|".join(re.escape(bare_product(root)) for root in roots)
    is_ours = (codes == "") | codes.str.match(rf"(?:\w+[.:]|\.|OPTIDX)?(?:{ours})[-_ ]*[CP]?\d")
    has_terms = rows.loc[unnamed, ["expiry", "strike", "is_call"]].notna().all(axis=1)
    # Vendors mix numbered options with coded products.
    is_serial = codes.str.fullmatch(SERIAL_NUMBER)
    stays = (is_ours | has_terms) & ~is_serial
    if (strange := ~stays & ~is_serial).any():
        source.notes.append(
            f"{strange.sum():,} row(s) with codes of no known form, such as "
            f"{codes[strange].iloc[0]!r}, count as another product: "
            f"see {source.where(strange.idxmax())}."
        )
    return stays.reindex(rows.index, fill_value=False)
