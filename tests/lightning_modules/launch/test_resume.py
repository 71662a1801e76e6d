import errno
import pickle
import shutil
import signal
from pathlib import Path

import pytest
from filelock import FileLock

from lightning_modules.tasks.training import Training
from lightning_modules.volatility import VolatilityModule

RESULTS = ("predictions.csv", "logs/losses.csv", "model/weights.safetensors")


@pytest.fixture(scope="module")
def arguments(tiny):
    return [
        *tiny,
        "cache=null",
        "model.dropout=0.1",
        "trainer.checkpoint_seconds=0",
        "schedule.pretrain.steps=45",
        "schedule.finetune.steps=35",
        "schedule.finetune.val_every=10",
        "schedule.finetune.backbone_lr_scale=0",
    ]


@pytest.fixture(scope="module")
def unbroken(train, arguments):
    return results(train(*arguments))


def results(folder):
    return [(folder / name).read_bytes() for name in RESULTS]


@pytest.fixture(scope="module")
def disk_filled(train, arguments, tmp_path_factory):
    """A run whose disk filled up after two checkpoints of fine-tuning."""
    write, folder = Path.write_bytes, tmp_path_factory.mktemp("stopped")

    def fill_up(path, content):
        if path.name.endswith("finetune_otm_call-00000030.safetensors"):
            write(path, content[:1000])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        with pytest.raises(SystemExit, match="cannot write: No space left"):
            train(*arguments, output=folder)
    assert not list(folder.rglob(".*partial*"))
    return folder


@pytest.fixture
def stopped(disk_filled, tmp_path):
    return shutil.copytree(disk_filled, tmp_path / "run")


@pytest.mark.parametrize(
    ("stage", "kill", "code"),
    [
        ("pretrain", signal.SIGKILL, -signal.SIGKILL),
        ("finetune_otm_call", signal.SIGINT, 130),
        ("finetune_otm_put", signal.SIGTERM, 143),
    ],
)
def test_a_killed_run_ends_as_an_unbroken_one(
    start, wait_for, train, arguments, unbroken, tmp_path, capsys, stage, kill, code
):
    folder = tmp_path / "a=b"
    process = start(*arguments, f"output={folder}", forked=True)
    wait_for(process, lambda: list(folder.glob(f"checkpoints/{stage}-*")))
    process.send_signal(kill)
    assert process.wait(timeout=120) == code
    assert kill == signal.SIGKILL or f"resume={folder}" in process.stdout.read()
    # A requeued job repeats its command; a person types resume.
    again = arguments if kill == signal.SIGTERM else [f"resume={folder}"]
    train(*again, output=folder)
    assert f"Resuming {stage} from step" in capsys.readouterr().out
    assert results(folder) == unbroken


def test_sigterm_fails_the_volatility_task_too(train, monkeypatch):
    def stop(*arguments):
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(VolatilityModule, "on_train_batch_start", stop)
    with pytest.raises(SystemExit) as end:
        train("+experiment=volatility", "schedule=smoke", "+data.simulated.n_days=5")
    assert end.value.code == 143


def test_a_full_disk_loses_nothing_finished(train, stopped, unbroken, capsys):
    train(f"resume={stopped}", output=stopped)
    assert "Resuming finetune_otm_call from step 20" in capsys.readouterr().out
    assert results(stopped) == unbroken


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("damage", ["cut", "flipped", "pickle"])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(train, stopped, unbroken, capsys, damage):
    file = stopped / "checkpoints" / "finetune_otm_call-00000020.safetensors"
    content = bytearray(file.read_bytes())
    content[-50] ^= 1
    trap = pickle.dumps(Trap(stopped / "sprung"))
    file.write_bytes({"cut": content[:5000], "flipped": content, "pickle": trap}[damage])
    train(f"resume={stopped}", output=stopped)
    printed = capsys.readouterr().out
    assert f"{file} is damaged" in printed
    assert "from step 10" in printed
    assert results(stopped) == unbroken
    assert not (stopped / "sprung").exists()


def test_changed_inputs_are_refused_and_moved_ones_accepted(
    train, stopped, unbroken, market_folder, tmp_path
):
    folder = shutil.copytree(market_folder, tmp_path / "moved")
    rates = (folder / "rates.csv").read_text()
    (folder / "rates.csv").write_text(rates.replace(",365,", ",180,"))
    with pytest.raises(SystemExit, match="rates changed since"):
        train(f"resume={stopped}", f"data.dir={folder}", output=stopped)
    (folder / "rates.csv").write_text(rates)
    train(f"resume={stopped}", f"data.dir={folder}", output=stopped)
    assert results(stopped) == unbroken


def test_a_folder_is_never_taken_over(train, tiny, monkeypatch):
    folder = train(*tiny)
    before = results(folder)
    monkeypatch.delattr(Training, "run")
    for arguments in ([*tiny, "seed=1"], [f"resume={folder}", "seed=1"]):
        with pytest.raises(SystemExit, match="seed was 0, not 1"):
            train(*arguments, output=folder)
    with FileLock(folder / ".lock"), pytest.raises(SystemExit, match="another process"):
        train(*tiny, output=folder)
    train(*tiny, f"resume={folder}", output=folder)
    assert results(folder) == before
