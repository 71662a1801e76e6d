import pytest
import yaml

from gpricing.runs import Run

STOCK = "pytorch_lightning.callbacks"
ONE_FIT = ["schedule.finetune.steps=0", "schedule.pretrain.val_every=2"]


def early_stopping(monitor):
    arguments = f"monitor:{monitor},patience:1,min_delta:1e9"
    return f"+trainer.callbacks=[{{_target_:{STOCK}.EarlyStopping,{arguments}}}]"


def test_early_stopping_ends_each_fit_and_the_run_still_finishes(train, tiny, capsys):
    rounds = ["schedule.pretrain.val_every=2", "schedule.finetune.val_every=1"]
    run = Run(train(*tiny, *rounds, early_stopping("val_mae")))
    last = run.losses.groupby("stage")["step"].max()
    assert last.to_dict() == {"pretrain": 4, "finetune_otm_call": 2, "finetune_otm_put": 2}
    assert "stopped by a callback at step 4" in capsys.readouterr().out
    assert run.metrics["errors"]["test"]["model"]["all"]["n"] > 0


def test_a_metric_that_is_not_logged_is_an_error_that_lists_the_others(train, tiny):
    with pytest.raises(SystemExit, match=r"Error: .*val_acc.*val_mae"):
        train(*tiny, *ONE_FIT, early_stopping("val_acc"))


def test_callbacks_that_need_a_logger_or_a_switch_work(train, tiny, tmp_path):
    monitor = f"{{_target_:{STOCK}.LearningRateMonitor}}"
    keep = f"{{_target_:{STOCK}.ModelCheckpoint,monitor:val_mae,dirpath:'{tmp_path}'}}"
    typed = [f"+trainer.callbacks=[{monitor},{keep}]", "+trainer.log_every_n_steps=5"]
    folder = train(*tiny, *ONE_FIT, *typed)
    assert len(list(tmp_path.glob("*.ckpt"))) == 1
    (log,) = folder.glob("logs/pretrain/*/metrics.csv")
    assert {"lr-AdamW", "train_loss", "val_mae"} <= set(log.read_text().split()[0].split(","))


def test_resuming_runs_no_callback_from_the_stored_config(train, tiny, tmp_path, capsys):
    folder, trace = train(*tiny, *ONE_FIT), tmp_path / "trace"
    config = yaml.safe_load((folder / "config.yaml").read_text())
    config["trainer"]["callbacks"] = [{"_target_": "os.mkdir", "_args_": [str(trace)]}]
    config["overrides"].append(f"+trainer.callbacks=[{{_target_:os.mkdir,path:'{trace}'}}]")
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    for file in (folder / "metrics.json", *folder.glob("checkpoints/*")):
        file.unlink()
    train(f"resume={folder}", output=folder)
    assert "type them again" in capsys.readouterr().out
    assert len(Run(folder).predictions) and not trace.exists()
