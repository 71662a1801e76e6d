import json
import shutil

import numpy as np
import pandas as pd
import pytest
import torch

from datamodules import cache as job_cache
from gpricing import storage
from gpricing.analysis import cache as analysis_cache
from gpricing.errors import ConfigError, StorageError, out_of_memory
from gpricing.models.store import load_model, model_class
from gpricing.runs import Run
from gpricing.storage import atomic


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(StorageError, match="file: cannot write"), atomic(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("file", "old")]


@pytest.fixture(scope="module")
def stored_run(train, tiny):
    return train(*tiny, "schedule.finetune.steps=0")


def rewritten(run, folder, change, version):
    """A copy of the run whose model.json, in that format version, has had a dotted key changed."""
    path = shutil.copytree(run, folder / "run") / "model" / "model.json"
    block = document = json.loads(path.read_text()) | {"format_version": version}
    if version == 1:
        del document["checksum"]
        for key in ("sources", "price_column", "bands"):
            del document["card"][key]
    *parents, last = change[0].split(".")
    for parent in parents:
        block = block[parent]
    block[last] = change[1]
    path.write_text(json.dumps(document))
    return path.parent


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "change",
    [
        ("weights_sha256", "0"),
        ("model", "os.system"),
        ("settings.surprise", 1),
        ("settings.inputs", "raw"),
        ("branches", []),
        ("card", None),
        ("card.horizon", 2),
        ("card.horizon", "252"),
        ("card.volatility", "hourly"),
        ("card.previous_surface", True),
        ("card.rates", "yes"),
        ("card.rates", False),
        ("card.volatility", "file"),
        ("card.sentiment", True),
        ("card.simulated", False),
        ("card.buckets", ["itm"]),
        ("card.ranges", {}),
        ("card.ranges.tau", [1]),
        ("card.trained", ["2022", "soon"]),
        ("card.buckets", 3),
    ],
)
def test_a_damaged_model_is_refused_by_name(stored_run, tmp_path, change, version):
    folder = rewritten(stored_run, tmp_path, change, version)
    with pytest.raises(StorageError, match=f"{folder}.*(damaged|not a readable)"):
        load_model(folder)


def test_a_format_1_model_finds_its_validation_days(stored_run, tmp_path):
    card = load_model(rewritten(stored_run, tmp_path, ("format_version", 1), 1))[1]
    days = Run(stored_run).predictions.query("split == 'val'")["date"]
    assert card.sources[0].validated == [f"{days.min():%F}", f"{days.max():%F}"]


def test_a_later_format_asks_for_an_upgrade(stored_run, tmp_path):
    with pytest.raises(StorageError, match="Upgrade gpricing"):
        load_model(rewritten(stored_run, tmp_path, ("format_version", 99), 2))


def test_a_models_name_imports_nothing_outside_the_package():
    with pytest.raises(ConfigError, match="the models are anchored, dual, tengbinn"):
        model_class("os.system")


def test_any_change_to_any_source_file_changes_the_key_of_every_cache(tmp_path, monkeypatch):
    def key():
        return storage.code_hash.__wrapped__()

    monkeypatch.setattr(storage, "__file__", str(tmp_path / "gpricing" / "storage.py"))
    keys = [key()]
    for name in ("gpricing/a/b/c.py", "gpricing/k.c", "callbacks/a.py", "lightning_modules/t/a.py"):
        (file := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        for text in ("x = 1", "x = 2"):
            file.write_text(text)
            keys.append(key())
        file.rename(file.with_stem("moved"))
        keys.append(key())
    assert len(set(keys)) == len(keys) == 13


def test_no_cache_serves_what_other_code_computed(stored_run, tmp_path, monkeypatch):
    run, computed = Run(shutil.copytree(stored_run, tmp_path / "run")), []

    def compute(result):
        computed.append(result)
        return result

    for code, expected in (("old", 2), ("old", 2), ("new", 4)):
        for module in (job_cache, analysis_cache):
            monkeypatch.setattr(module, "code_hash", lambda code=code: code)
        job_cache.cached(str(tmp_path), "kind", "key", lambda: compute(({}, {})), print)
        analysis_cache.cached(run, "name", lambda run: compute(pd.DataFrame({"a": [1]})))
        assert len(computed) == expected


@pytest.mark.parametrize("allocate", [np.empty, torch.empty, bytearray])
def test_running_out_of_memory_is_recognised(allocate):
    with pytest.raises((MemoryError, RuntimeError)) as caught:
        allocate(2**57)
    assert out_of_memory(caught.value).startswith("Out of memory")
    assert out_of_memory(RuntimeError("shapes differ")) is None
