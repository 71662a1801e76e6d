import shutil

import pandas as pd
import pytest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["seed=abc"], "seed is 'abc'; it must be an integer"),
        (["seed=1.5"], "seed is 1.5; it must be an integer"),
        (["seed=true"], "it must be an integer"),
        (["seed=-1"], "seed is -1"),
        (["data.start=2031-01-01"], "no quotes from 2031-01-01"),
        (["data.start=01/02/2022"], "YYYY-MM-DD"),
        (["data.end=2022-01-06"], "Too few days to split"),
        (["split=chronological", "split.test_start=2030-01-01"], "0 for the test"),
        (["split=chronological", "split.window=1"], "split.window is 1"),
        (["data.dir=nowhere"], "nowhere"),
        (["gate.otm=high"], "gate.otm is 'high'"),
        (["buckets=[deep]"], "buckets is"),
        (["previous_surface=true"], "model=anchored can"),
        (["schedule.pretrain.steps=0"], "schedule.pretrain.steps is 0"),
        (["schedule.pretrain.lr=1e12"], "not finite at step"),
        (["trainer.precision=16-mixed"], "bf16-mixed"),
        (["model.dropout=2"], "model settings"),
        (["schedule.loss.mae=1"], "no MAE term"),
        (["init=nowhere"], "nowhere"),
        (["split=interleaved"], "add init=RUN"),
        (["data.dirs=[a,b]"], "not both"),
        (["data.dir=null", "data.dirs=[a,b]"], "free of the price scale"),
        (["+trainer.callbacks=3"], "give a list"),
        (["+trainer.callbacks=[{_target_:no.Such}]"], "cannot make"),
        (["+trainer.callbacks=[{_target_:builtins.dict}]"], "not a pytorch_lightning Callback"),
        (["split.test_start=2022-01-20"], "add split=chronological"),
        (["+split.test_start=2022-01-20"], "add split=chronological"),
        (["+split.test_end=2022-01-20"], "add split=chronological"),
        (["+split.n_windows=2"], "add split=chronological"),
        (["+split.window=0"], "add split=chronological"),
        (["split.name=chronological"], "Write split=chronological"),
        (["logger.name=wandb"], "Write logger=wandb"),
        (["+schedule.pretrain.epochs=3"], "no setting schedule.pretrain.epochs"),
        (["+seeds=3"], "Did you mean seed?"),
        (["schedule.loss=3"], "it is a block"),
        (["~schedule.pretrain.lr"], "schedule.pretrain.lr is missing"),
        (["trainer.accelerator=cuda0"], "cuda0"),
        (["trainer.devices=null"], "trainer.devices is None"),
        (["+trainer.gpus=1", "cache=null"], "gpus"),
        (["+trainer.max_epochs=1", "cache=null"], "sets trainer.max_epochs itself"),
        (["buckets=[atm,otm]", "pretrain_on=bucket", "model=anchored"], "model=anchored gives"),
        (["buckets=[atm,otm]", "pretrain_on=bucket", "schedule.finetune.steps=0"], "steps=0 gives"),
    ],
)
def test_a_bad_setting_stops_with_one_message(train, tiny, tmp_path, arguments, message):
    with pytest.raises(SystemExit) as stop:
        train(*tiny, *arguments, output=tmp_path)
    assert stop.value.code.startswith("Error: ")
    assert message in stop.value.code
    assert not (tmp_path / "metrics.json").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="strike"), "strike"),
        (lambda table: table.query("type == 'call' or strike > spot"), "no OTM put quote"),
    ],
)
def test_bad_options_stop_with_one_message(train, tiny, market_folder, tmp_path, change, message):
    folder = shutil.copytree(market_folder, tmp_path / "data")
    change(pd.read_csv(folder / "options.csv")).to_csv(folder / "options.csv", index=False)
    with pytest.raises(SystemExit) as stop:
        train(*tiny, f"data.dir={folder}")
    assert stop.value.code.startswith("Error: ")
    assert message in stop.value.code


@pytest.mark.parametrize("arguments", [[], ["seed=0..1", "-m"]])
@pytest.mark.parametrize("output", ["file", "file/run"])
def test_a_file_is_no_output_folder(train, tiny, tmp_path, output, arguments):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit, match="a file is in the way"):
        train(*tiny, *arguments, output=tmp_path / output)


def test_the_exit_code_fails_and_there_is_no_traceback(command):
    assert command("seed=x", code=1) == "Error: seed is 'x'; it must be an integer\n"
