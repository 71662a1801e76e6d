import json

import pytest

from gpricing.errors import StorageError
from gpricing.models.store import load_model
from gpricing.storage import atomic


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(StorageError, match="file: cannot write"), atomic(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("file", "old")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade gpricing"),
        ({"weights_sha256": "0"}, "weights.safetensors: damaged"),
        ({"model": "os.system"}, "Unknown model"),
        ({"settings": {"surprise": 1}}, "not a readable pricing model"),
    ],
)
def test_a_model_that_cannot_be_trusted_is_refused(train, tiny, change, message):
    card = train(*tiny, "schedule.finetune.steps=0") / "model" / "model.json"
    card.write_text(json.dumps(json.loads(card.read_text()) | change))
    with pytest.raises(StorageError, match=message):
        load_model(card.parent)
