import shutil

import pandas as pd
import pytest
import yaml
from filelock import FileLock

from gpricing.runs import Run, find_runs


@pytest.fixture(scope="module")
def finished(train, brief):
    return train(*brief, "seed=0..1", "-m")


@pytest.fixture
def sweep(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "sweep")


def seeds_by_row(sweep):
    return pd.read_csv(sweep / "summary.csv")["n_seeds"].tolist()


def test_the_readme_sweep_runs_five_integer_seeds(command, market_folder, tmp_path):
    typed = ["+experiment=otm", "seed=0..4", "-m"]
    printed = command(*typed, "schedule=smoke", f"data.dir={market_folder}")
    runs = find_runs([tmp_path / "outputs"])
    assert [run.config["seed"] for run in runs] == [0, 1, 2, 3, 4]
    maes = pd.Series([run.metrics["errors"]["test"]["model"]["all"]["mae"] for run in runs])
    (row,) = pd.read_csv(runs[0].folder.parent / "summary.csv").to_dict("records")
    assert (row["n_seeds"], row["mae_mean"], row["mae_std"]) == pytest.approx(
        (5, maes.mean(), maes.std())
    )
    assert f"{maes.mean():.2f} ±" in printed
    assert f"{row['smile_mae_mean']:.2f} ±" in printed


def test_a_sweep_over_priors_pre_trains_once_a_seed(train, tiny, tmp_path, capsys):
    sweep = train(*tiny, f"cache={tmp_path}", "gate.otm=0,0.6,1.2", "seed=0..1", "-m")
    assert capsys.readouterr().out.count("from the cache") == 4
    summary = pd.read_csv(sweep / "summary.csv")
    assert summary[["gate.otm", "n_seeds"]].to_numpy().tolist() == [[0, 2], [0.6, 2], [1.2, 2]]
    alone = train(*tiny, "cache=null", "gate.otm=1.2", "seed=1")
    for name in ("predictions.csv", "logs/losses.csv"):
        assert (alone / name).read_text() == (sweep / "5" / name).read_text()


def test_a_failed_job_is_named_and_the_rest_are_kept(train, brief, tmp_path, capsys):
    arguments = [*brief, "schedule.pretrain.steps=5", "schedule.pretrain.lr=1e12,1e-3", "-m"]
    for _ in range(2):
        with pytest.raises(SystemExit, match="1"):
            train(*arguments, output=tmp_path)
        summary = pd.read_csv(tmp_path / "summary.csv")
        assert summary["n_seeds"].tolist() == [0, 1]
        assert summary["failed"][0].startswith("job 0: Error: The loss is not finite")
    assert f"{tmp_path / '1'} is already finished" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["seed=2..4"], "type the whole range, as in seed=0..3"),
        (["seed=0..2", "gate.otm=0.5"], "gate.otm was 1.2, not 0.5"),
        (["seed=0..2", "data.start=soon"], "YYYY-MM-DD"),
        (["seed=0..2", "data.dir=unmounted"], "unmounted"),
    ],
)
def test_a_refused_command_leaves_a_sweep_as_it_was(train, brief, sweep, arguments, message):
    summary = (sweep / "summary.csv").read_text()
    with pytest.raises(SystemExit, match=message):
        train(*brief, *arguments, "-m", output=sweep)
    assert (sweep / "summary.csv").read_text() == summary
    assert not list(sweep.glob("*/error.txt"))
    assert not (sweep / "2").exists()


def test_a_second_submission_leaves_a_live_job_alone(train, brief, sweep):
    (sweep / "1" / "metrics.json").unlink()
    with FileLock(sweep / "1" / ".lock"), pytest.raises(SystemExit, match="another process"):
        train(*brief, "seed=0..1", "-m", output=sweep)
    assert not list(sweep.glob("*/error.txt"))


def test_what_may_change_on_resuming_splits_no_row(train, brief, sweep, market_folder, tmp_path):
    moved = shutil.copytree(market_folder, tmp_path / "moved")
    changes = ["trainer.checkpoint_seconds=5", f"data.dir={moved}"]
    train(*brief, "seed=0..2", *changes, "-m", output=sweep)
    assert seeds_by_row(sweep) == [3]


def test_a_swept_trainer_setting_keeps_its_rows(train, brief):
    swept = "trainer.precision=32-true,bf16-mixed"
    sweep = train(*brief, "seed=0", swept, "-m")
    train(*brief, "seed=0..1", swept, "trainer.checkpoint_seconds=5", "-m", output=sweep)
    rows = pd.read_csv(sweep / "summary.csv")[["trainer.precision", "n_seeds"]]
    assert rows.to_numpy().tolist() == [["32-true", 2], ["bf16-mixed", 2]]


def test_resuming_one_job_brings_the_summary_up_to_date(train, sweep):
    for name in ("1/metrics.json", "summary.csv"):
        (sweep / name).unlink()
    (sweep / "1" / "error.txt").write_text("Error: No space left on device")
    train(f"resume={sweep / '1'}", output=sweep / "1")
    assert seeds_by_row(sweep) == [2]


def test_walk_forward_windows_join_into_one_series(train, market_folder):
    sweep = train(
        "+experiment=walk_forward",
        "schedule=smoke",
        f"data.dir={market_folder}",
        "split.test_start=2022-01-19",
        "split.window=0..3",
        "schedule.pretrain.steps=2",
        "schedule.finetune.steps=0",
        "-m",
    )
    series = pd.read_csv(sweep / "walk_forward.csv", parse_dates=["date", "expiry"])
    everything = Run(sweep / "3").predictions.query("date >= '2022-01-19'")
    key = ["date", "expiry", "strike", "type"]
    assert series[key].to_numpy().tolist() == everything[key].to_numpy().tolist()
    assert series["job"].is_monotonic_increasing


@pytest.mark.parametrize(
    "devices",
    ["trainer.devices=2", "trainer.devices=1,2", "trainer=cpu,ddp", "trainer.num_nodes=1..2"],
)
def test_a_sweep_with_ddp_is_refused_with_the_right_command(train, tiny, tmp_path, devices):
    with pytest.raises(SystemExit, match="for seed in"):
        train(*tiny, devices, "seed=0..1", "-m", output=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_sweep_resumes_by_its_folder_from_anywhere(train, sweep, tmp_path, monkeypatch):
    before = (sweep / "1" / "predictions.csv").read_bytes()
    shutil.rmtree(sweep / "1")
    monkeypatch.chdir(tmp_path)
    train(f"resume={sweep}", output=sweep)
    assert (sweep / "1" / "predictions.csv").read_bytes() == before
    train(f"resume={sweep}", "seed=0..2", output=sweep)
    assert seeds_by_row(sweep) == [3]


def test_a_refused_command_is_not_the_one_that_resumes(train, brief, sweep):
    with pytest.raises(SystemExit, match=r"gate\.otm was"):
        train(*brief, "seed=0..1", "gate.otm=0.5", "-m", output=sweep)
    train(f"resume={sweep}", output=sweep)
    assert seeds_by_row(sweep) == [2]


@pytest.mark.parametrize(
    "stored",
    [
        "+trainer.callbacks=[{_target_:builtins.print}]",
        "++trainer={callbacks:[{_target_:builtins.print}]}",
        "+hydra.callbacks.mine._target_=builtins.print",
        "hydra/launcher=joblib",
        "hydra.searchpath=[file://sweep]",
        "+experiment=../sweep/0/config",
        "+experiment@trainer=otm",
        r"trainer.accelerator=$\{oc.env:HOME\}",
        "--config-dir=sweep",
    ],
)
def test_resuming_replays_nothing_that_could_name_code(train, sweep, stored):
    command = yaml.safe_load((sweep / "multirun.yaml").read_text())
    command["hydra"]["overrides"]["task"].append(stored)
    (sweep / "multirun.yaml").write_text(yaml.safe_dump(command))
    with pytest.raises(SystemExit, match="type these again") as refusal:
        train(f"resume={sweep}", output=sweep)
    assert stored in str(refusal.value)


def test_a_sweep_of_runs_with_no_test_days_is_summarised(train, finished, market_folder):
    update = ["+experiment=update", "schedule=smoke", "buckets=[otm]", "schedule.finetune.steps=1"]
    inits = f"init={finished / '0'},{finished / '1'}"
    sweep = train(*update, inits, f"data.dir={market_folder}", "-m")
    summary = pd.read_csv(sweep / "summary.csv")
    assert list(summary) == ["init", "n_seeds", "jobs", "failed", "unfinished"]
    assert summary["n_seeds"].tolist() == [1, 1]
