"""Runs that start from stored weights, and runs on several markets."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch

import gpricing
from gpricing.market.simulated import simulate_market, write_market
from gpricing.models.store import load_model
from gpricing.runs import Run, find_runs

DESK = ["+experiment=desk", "schedule=smoke"]


@pytest.fixture(scope="module")
def parent(train, market_folder):
    return Run(train(*DESK, f"data.dir={market_folder}"))


@pytest.fixture(scope="module")
def longer(tmp_path_factory):
    """The parent's market, ten days later."""
    folder = tmp_path_factory.mktemp("longer") / "data"
    write_market(simulate_market(n_days=30), folder)
    return folder


def test_with_no_steps_the_stored_weights_price_as_they_did(train, parent, market_folder):
    typed = [f"init={parent.folder}", f"data.dir={market_folder}", "schedule.finetune.steps=0"]
    run = Run(train(*DESK, *typed))
    np.testing.assert_allclose(run.predictions["model"], parent.predictions["model"], atol=1e-3)
    assert load_model(run.folder)[1].trained == load_model(parent.folder)[1].trained


def test_fine_tuning_starts_at_the_stored_weights_and_notes_an_overlap(
    train, parent, market_folder
):
    typed = [f"init={parent.folder}", f"data.dir={market_folder}"]
    same = Run(train(*DESK, *typed))
    assert set(same.losses["stage"]) == {"finetune"}
    mae = parent.metrics["errors"]["val"]["model"]["all"]["mae"]
    assert same.losses["val_mae"].iloc[0] == pytest.approx(mae, rel=1e-3)
    earlier = Run(train(*DESK, *typed, "split.test_start=2022-01-18"))
    noted = [any("hindsight" in n for n in run.metrics["notes"]) for run in (same, earlier)]
    assert noted == [False, True]


def test_an_update_learns_through_the_last_day_and_leaves_its_parent(train, parent, longer):
    before = (parent.folder / "model" / "weights.safetensors").read_bytes()
    typed = [f"init={parent.folder}", f"data.dir={longer}", "schedule=smoke"]
    run = Run(train("+experiment=update", *typed))
    card, last = load_model(run.folder)[1], gpricing.read_market(longer).quotes["date"].max()
    assert set(run.predictions["split"]) == {"train", "val"}
    assert card.trained[1] == card.sources[-1].trained[1] == f"{last:%F}"
    assert card.previous_surface
    old, new = parent.model.state_dict(), run.model.state_dict()
    assert not all(torch.equal(old[key], new[key]) for key in old)
    assert (parent.folder / "model" / "weights.safetensors").read_bytes() == before


def test_an_update_takes_its_model_from_the_run(train, tiny, longer):
    dual = train(*tiny)
    typed = [f"init={dual}", f"data.dir={longer}", "schedule=smoke", "buckets=[otm]"]
    run = Run(train("+experiment=update", *typed))
    assert run.config["model"]["name"] == "dual"
    assert set(run.losses["stage"]) == {"finetune_otm_call", "finetune_otm_put"}
    with pytest.raises(SystemExit, match="holds model=dual, not anchored"):
        train("+experiment=update", *typed, "model=anchored")


def test_several_markets_train_one_model_whatever_their_scale(train, market_folder, tmp_path):
    small = shutil.copytree(market_folder, tmp_path / "small")
    for name, columns in {
        "options": ["strike", "settlement", "spot"],
        "underlying": ["open", "high", "low", "close"],
        "intraday": ["open", "high", "low", "close"],
    }.items():
        table = pd.read_csv(small / f"{name}.csv")
        table[columns] /= 4
        table.to_csv(small / f"{name}.csv", index=False)
    folder = train(*DESK, f"data.dirs=[{market_folder},{small}]")
    large, quarter = find_runs([folder])
    assert [source.name for source in load_model(folder)[1].sources] == ["data", "small"]
    both = large.predictions.merge(
        quarter.predictions.assign(strike=4 * quarter.predictions["strike"]),
        on=["date", "expiry", "strike", "type"],
    )
    assert len(both) > 0.9 * len(large.predictions)
    assert (both["model_x"] - 4 * both["model_y"]).abs().mean() < 0.05
    for run in (large, quarter):
        rows = run.predictions.query("split == 'test'")
        mae = (rows["model"] - rows["market"]).abs().mean()
        assert run.metrics["errors"]["test"]["model"]["all"]["mae"] == pytest.approx(mae)
        again = run.model.price(run.batch(rows)).detach()
        np.testing.assert_allclose(again, rows["model"], atol=0.01)
