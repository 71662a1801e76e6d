import json

import pytest

from gpricing.runs import Run

# train.py, with each rank noting its weights, the quotes it validates and the files it writes.
WATCHED = """
import json, os, pathlib
from datamodules.cache import tensors_hash
from lightning_modules.entry import main
from lightning_modules.pricing import PricingModule

seen = {"weights": [], "validated": [], "trained": [], "wrote": []}
rank = os.environ.get("LOCAL_RANK", "0")
replace = pathlib.Path.replace

def note_write(self, target):
    if "run" in pathlib.Path(target).parts[-3:]:
        seen["wrote"].append(pathlib.Path(target).name)
    return replace(self, target)

def note_quotes(kind, step):
    def hook(self, *arguments):
        batch = arguments[-2]
        if self.stage == "pretrain" and self.steps_done == step:
            parts = (batch.day, batch.tau, batch.strike, batch.is_call)
            seen[kind] += map(str, zip(*(part.tolist() for part in parts)))
    return hook

pathlib.Path.replace = note_write
PricingModule.on_validation_batch_start = note_quotes("validated", 10)
PricingModule.on_train_batch_end = note_quotes("trained", 1)
PricingModule.on_train_end = lambda self: seen["weights"].append(tensors_hash(self.state_dict()))
main()
pathlib.Path(f"rank{rank}.json").write_text(json.dumps(seen))
"""


def test_two_ranks_agree_share_the_quotes_and_one_writes(command, tiny, tmp_path):
    (tmp_path / "watched.py").write_text(WATCHED)
    printed = command(*tiny, "trainer.devices=2", "output=run", script=tmp_path / "watched.py")
    first, second = (json.loads((tmp_path / f"rank{i}.json").read_text()) for i in (0, 1))
    run = Run(tmp_path / "run")

    assert first["weights"] == second["weights"]
    assert len(set(first["weights"])) == 3
    assert len(set(first["trained"] + second["trained"])) == 2 * len(first["trained"]) == 64
    validated = first["validated"] + second["validated"]
    assert len(validated) == len(set(validated)) > len(first["validated"]) > 0
    assert not run.predictions.duplicated(["date", "expiry", "strike", "type"]).any()
    assert "predictions.csv" in first["wrote"]
    assert not second["wrote"]
    assert printed.count("Test errors") == 1

    # What the ranks measured together is what one process measures on all the rows.
    stored = run.metrics["errors"]["val"]["model"]["otm_put"]["mae"]
    logged = run.losses.query("stage == 'finetune_otm_put'")["val_mae"].dropna()
    assert any(value == pytest.approx(stored, rel=1e-4) for value in logged)
