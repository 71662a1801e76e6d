import shutil

import numpy as np
import pandas as pd
import pytest
import torch

from datamodules.quotes import Phase
from gpricing.errors import StorageError
from gpricing.fbsde.losses import Objective, price_loss
from gpricing.runs import Run, flatten
from lightning_modules import load_config
from lightning_modules.launch.settings import check_pricing


@pytest.fixture(scope="module")
def run(train, market_folder):
    return Run(train("schedule=smoke", f"data.dir={market_folder}"))


def moved(before, after, prefix):
    old, new = before.state_dict(), after.state_dict()
    return any(not torch.equal(old[key], new[key]) for key in old if key.startswith(prefix))


def test_the_run_folder_holds_what_scripts_rely_on(run):
    header = (run.folder / "predictions.csv").read_text().partition("\n")[0]
    assert header.startswith("date,expiry,strike,type,bucket,split,market,model,bsm,")
    assert run.predictions.groupby("date")["split"].nunique().eq(1).all()
    assert run.config["versions"]["torch"] == torch.__version__
    assert {"options", "underlying", "intraday", "sentiment"} <= run.config["inputs"].keys()
    assert run.metrics["simulated"]
    assert len(run.model.models) == run.losses["stage"].nunique() == 7
    trained = run.losses.query("step > 0")
    assert (trained[["price", "terminal", "path"]] > 0).all().all()
    terms = trained[["price", "terminal", "path"]] @ [0.8, 0.1, 0.1]
    np.testing.assert_allclose(trained["loss"], terms, rtol=1e-4)


def test_metrics_agree_with_the_predictions(run):
    rows = run.predictions.query("split == 'test' and bucket == 'otm' and type == 'put'")
    miss = (rows["model"] - rows["market"]).abs()
    by_hand = {
        "n": len(rows),
        "mae": miss.mean(),
        "rmse": (miss**2).mean() ** 0.5,
        "mape": (100 * miss / rows["market"]).mean(),
    }
    assert run.metrics["errors"]["test"]["model"]["otm_put"] == pytest.approx(by_hand)


def test_the_stored_weights_are_the_best_on_validation(train, tiny, capsys):
    # The rate climbs to one that is far too high, so that the last weights are not the best.
    rising = [f"schedule.pretrain.{s}" for s in ("warmup=0", "min_lr=0.05", "val_every=2")]
    run = Run(train(*tiny, *rising, "schedule.finetune.steps=0", "pretrain_on=bucket"))
    curve = run.losses.query("stage == 'pretrain'").dropna(subset="val_mae")
    best = curve.loc[curve[["val_mae", "val_rmse", "val_mape"]].prod(axis=1).idxmin()]
    batch = run.batch(run.predictions.query("split == 'val'"))
    mae = (run.model.shared.price(batch) - batch.price).abs().mean()
    assert float(mae) == pytest.approx(best["val_mae"], rel=1e-4)
    assert float(mae) != pytest.approx(curve["val_mae"].iloc[-1], rel=0.01)
    assert f"kept step {best['step']:.0f}, with validation MAE {mae:.4g}" in capsys.readouterr().out


def test_fine_tuning_that_beats_nothing_says_so(train, tiny, capsys):
    run = Run(train(*tiny, "schedule.finetune.lr=0.1"))
    mae = run.metrics["errors"]["val"]["model"]["otm_put"]["mae"]
    (line,) = (s for s in capsys.readouterr().out.splitlines() if s.startswith("finetune_otm_put"))
    assert "kept the pre-trained weights" in line
    assert line.endswith(f"validation MAE {mae:.4g}")
    assert "finetune_otm_put, so the pre-trained weights are kept" in run.metrics["notes"][-1]


@pytest.mark.parametrize("split", ["random_days", "chronological"])
def test_yesterdays_surface_on_shuffled_days_gets_a_note(train, tiny, split):
    brief = ["schedule.pretrain.steps=2", "schedule.finetune.steps=0"]
    run = Run(train(*tiny, *brief, "model=anchored", "previous_surface=true", f"split={split}"))
    noted = any("use split=chronological" in note for note in run.metrics["notes"])
    assert noted == (split == "random_days")


def test_gates_are_shut_in_pre_training_and_for_itm(run):
    gates = run.losses.groupby("stage")["gate"].last()
    assert gates["pretrain"] == gates["finetune_itm_call"] == gates["finetune_itm_put"] == 0
    for stage, prior in (("finetune_atm_put", 0.25), ("finetune_otm_call", 1.2)):
        assert 0 < abs(gates[stage] - prior) < 0.1


def test_a_frozen_backbone_stays_put_while_head_gate_and_generator_train(train, tiny):
    arguments = ["schedule.finetune.backbone_lr_scale=0", "schedule.finetune.steps=30"]
    models = Run(train(*tiny, *arguments)).model
    before, after = models.shared, models.models["otm_put"]
    assert all(map(torch.equal, before.backbone(), after.backbone()))
    for network in ("value_network", "generator_network"):
        for part in ("heads", "embedding", "sentiment_columns"):
            assert moved(before, after, f"{network}.{part}")


def test_only_the_path_loss_trains_the_generator(train, tiny):
    settings = [*tiny, "schedule.finetune.steps=0", "schedule.pretrain.weight_decay=0"]
    changes = (
        [],
        ["schedule.loss.path=0"],
        ["schedule.pretrain.lr=0", "schedule.pretrain.min_lr=0"],
    )
    trained, ablated, untrained = (Run(train(*settings, *c)).model.shared for c in changes)
    assert moved(untrained, trained, "generator_network.layers.0")
    assert not moved(untrained, ablated, "generator_network")


def test_one_seed_gives_one_result(train, tiny):
    runs = [train(*tiny, "cache=null", "model.dropout=0.1", f"seed={seed}") for seed in (1, 1, 2)]
    first, again, other = ((run / "predictions.csv").read_text() for run in runs)
    assert first == again != other


def test_test_days_prices_change_no_weight(train, tiny, market_folder, tmp_path):
    first = Run(train(*tiny))
    folder = shutil.copytree(market_folder, tmp_path / "data")
    options = pd.read_csv(folder / "options.csv", parse_dates=["date"])
    tested = options["date"].isin(first.predictions.query("split == 'test'")["date"])
    options.loc[tested, "settlement"] *= 1.1
    options.to_csv(folder / "options.csv", index=False)
    second = Run(train(*tiny, f"data.dir={folder}"))
    assert not second.predictions["market"].equals(first.predictions["market"])
    assert second.predictions["model"].equals(first.predictions["model"])


def test_the_planted_sentiment_effect_is_found(train):
    short = ["+experiment=atm", "schedule.pretrain.steps=500", "schedule.finetune.steps=200"]
    real, shut, placebo = (
        Run(train(*short, *change)).metrics["errors"]["test"]["model"]["all"]["mae"]
        for change in ([], ["gate.atm=0"], ["placebo=true"])
    )
    assert real < 0.7 * min(shut, placebo)


def test_without_sentiment_or_bars_the_run_says_so(train, tiny, market_folder, tmp_path, capsys):
    skipped = shutil.ignore_patterns("sentiment.*", "intraday.*")
    folder = shutil.copytree(market_folder, tmp_path / "data", ignore=skipped)
    run = Run(train(*tiny, f"data.dir={folder}"))
    assert run.metrics["gates"] == {"otm_call": 0, "otm_put": 0}
    printed = capsys.readouterr().out
    for phrase in ("gate is off", "intraday", "SIMULATED", "Time estimate", str(run.folder)):
        assert phrase in printed


def test_each_bucket_can_have_its_own_pre_training(train, tiny):
    run = Run(train(*tiny, "buckets=[atm,otm]", "pretrain_on=bucket"))
    assert list(run.losses["stage"].unique()[:2]) == ["pretrain_atm", "pretrain_otm"]
    assert set(run.predictions["bucket"]) == {"atm", "otm"}


def test_mixed_precision_trains_close_to_float32(train, tiny, monkeypatch):
    monkeypatch.setattr("lightning_modules.launch.devices.has_bfloat16", lambda device: True)
    full, mixed = (
        Run(train(*tiny, "schedule.pretrain.val_every=1", f"trainer.precision={precision}"))
        for precision in ("32-true", "bf16-mixed")
    )
    assert mixed.losses["loss"][0] == pytest.approx(full.losses["loss"][0], rel=0.01)
    assert not mixed.predictions["model"].equals(full.predictions["model"])


def test_the_paper_schedule_is_the_papers_table():
    config = load_config("schedule=paper")
    keys = ("batch_size", "lr", "min_lr", "steps", "warmup", "clip", "weight_decay", "decay")
    table = {
        phase: [config["schedule"][phase][k] for k in keys] for phase in ("pretrain", "finetune")
    }
    assert table["pretrain"] == [128, 1e-4, 1e-8, 3500, 1400, 10, 1e-5, "cosine"]
    assert table["finetune"] == [128, 1e-5, 1e-8, 5000, 500, 20, 1e-5, "cosine"]
    keys = ("n_steps", "n_paths", "path_quotes", "price", "terminal", "path", "rmse", "mape")
    assert [config["schedule"]["loss"][k] for k in keys] == [32, 16, None, 0.8, 0.1, 0.1, 1, 1]
    assert config["gate"] == {"atm": 0.25, "otm": 1.2, "itm": 0}


@pytest.mark.parametrize("schedule", ["quick", "paper", "smoke"])
def test_desk_tunes_only_the_quick_schedule(schedule):
    desk, plain = (
        load_config(choice, f"schedule={schedule}")["schedule"]
        for choice in ("+experiment=desk", "model=anchored")
    )
    assert (desk == plain) == (schedule != "quick")
    assert desk["pretrain"]["lr"] == plain["pretrain"]["lr"]


@pytest.mark.parametrize("model", ["dual", "anchored", "tengbinn"])
def test_every_model_has_every_schedule(model):
    configs = [load_config(f"model={model}", f"schedule={s}") for s in ("smoke", "quick", "paper")]
    for config in configs:
        check_pricing(config)
    steps = [config["schedule"]["pretrain"]["steps"] for config in configs]
    assert steps[0] <= 50 < min(steps[1:])


@pytest.mark.parametrize(
    ("experiment", "changes"),
    [
        ("all", {}),
        ("atm", {"buckets": ["atm"]}),
        ("itm", {"buckets": ["itm"]}),
        ("otm", {"buckets": ["otm"]}),
        ("ablation", {"schedule.loss.terminal": 0, "schedule.loss.path": 0}),
        ("placebo", {"placebo": True}),
    ],
)
def test_an_experiment_changes_its_own_settings_and_no_other(experiment, changes):
    assert flatten(load_config(f"+experiment={experiment}")) == flatten(load_config()) | changes


def test_itm_trains_and_scores_that_bucket_alone(train, tiny):
    run = Run(train("+experiment=itm", *tiny[1:]))
    assert set(run.predictions["bucket"]) == {"itm"}
    assert set(run.losses["stage"]) == {"pretrain", "finetune_itm_call", "finetune_itm_put"}


def test_the_ablation_trains_on_the_price_loss_alone(train, tiny):
    losses = Run(train("+experiment=ablation", *tiny[1:], "buckets=[otm]")).losses.query("step > 0")
    np.testing.assert_allclose(losses["loss"], 0.8 * losses["price"], rtol=1e-4)


def test_the_validation_loss_is_the_one_that_the_model_trains_on(train, tiny):
    run = Run(train("+experiment=desk", *tiny[1:], "schedule.finetune.steps=0"))
    model, batch = run.model.shared, run.batch(run.predictions.query("split == 'val'"))
    objective = Objective(**run.config["schedule"]["loss"])
    own = model.price_loss(model.price(batch), batch.price, batch.spot, objective)
    assert np.isclose(run.losses["val_loss"], own.item(), rtol=1e-4).any()
    assert own.item() != pytest.approx(
        price_loss(model.price(batch), batch.price, objective).item()
    )


def test_a_predictions_file_that_was_cut_is_refused(run, tmp_path):
    copy = shutil.copytree(run.folder, tmp_path / "run")
    whole = (copy / "predictions.csv").read_text()
    line_end = whole.index("\n", len(whole) // 2) + 1
    for length in (line_end, line_end + 30, len(whole) - 30):
        (copy / "predictions.csv").write_text(whole[:length])
        with pytest.raises(StorageError, match=r"predictions\.csv"):
            Run(copy).predictions  # noqa: B018


def test_learning_rates_by_hand():
    cosine = Phase(110, 2, False, 1.0, 0.2, 10, "cosine", None, 0, 1)
    assert [cosine.learning_rate(i) for i in (0, 9, 10, 60, 110)] == pytest.approx(
        [0.1, 1, 1, 0.6, 0.2]
    )
    stairs = Phase(9, 2, False, 4.0, 0, 0, "steps", None, 0, 1)
    assert [stairs.learning_rate(i) for i in (2, 3, 8)] == pytest.approx([4, 0.4, 0.04])
