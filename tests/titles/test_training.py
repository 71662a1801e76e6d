import json
import shutil

import pandas as pd
import pytest
import torch
from safetensors.torch import load_file
from typer.testing import CliRunner

from callbacks.epochs import EpochCheckpoints
from gpricing.cli.sentiment import app
from gpricing.errors import ConfigError, StorageError
from gpricing.titles.model import TitleModel

ROWS = [
    "$白酒(SH600001)$明天白酒必涨,1.2万,2,2022-03-01",
    "芯片要跌,30,0,2022-03-01",
    "[图片],5,0,2022-03-01",
    "芯片加微信群,7,0,2022-03-02",
    "芯片要跌,40,1,2022-03-02",
]


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.fixture
def label(title_run, tmp_path):
    def run(*options, rows=ROWS, model=title_run):
        source, output = tmp_path / "titles.csv", tmp_path / "labelled.csv"
        source.write_text("\n".join(["标题,阅读量,评论,时间", *rows]), encoding="utf-8")
        printed = command("label", source, "--model", model, "-o", output, *options)
        return pd.read_csv(output, keep_default_na=False), printed

    return run


def test_voters_learn_and_are_stored_without_pickle(title_run):
    metrics = json.loads((title_run / "metrics.json").read_text())
    assert metrics["screen"] == {"labelled_noise": 8, "caught": 8, "others_screened": 0}
    scores = metrics["valid"]
    assert scores.keys() == {"encoder", "ngrams", "joint", "vote"}
    assert min(score["accuracy"] for score in scores.values()) > 0.9
    stored = {file.suffix for file in (title_run / "model").rglob("*") if file.is_file()}
    assert stored == {".json", ".safetensors"}


def test_only_the_upper_layers_change(title_run, tiny_encoder):
    before, after = (
        load_file(folder / "model.safetensors")
        for folder in (tiny_encoder, title_run / "model" / "encoder")
    )
    changed = {name for name in before if not torch.equal(before[name], after[name])}
    assert {".".join(name.split(".")[:3]) for name in changed} == {"encoder.layer.1"}


def test_from_titles_to_daily_counts(label, tmp_path):
    table, printed = label()
    assert table["标题"].tolist() == [row.split(",")[0] for row in ROWS]
    assert table["label"].tolist() == ["bullish", "bearish", "neutral", "neutral", "bearish"]
    assert table["noise"].tolist() == [False, False, True, True, False]
    assert "model-labelled" in printed
    assert "encoder and ngrams agree on 100.0% of 3 titles" in printed
    command("daily", tmp_path / "labelled.csv", "-o", tmp_path / "sentiment.csv")
    assert (tmp_path / "sentiment.csv").read_text().splitlines() == [
        "date,bullish,bearish,neutral,posts,views,comments",
        "2022-03-01,1,1,0,2,12030,2",
        "2022-03-02,0,1,0,1,40,1",
    ]


def test_a_file_of_nothing_but_noise(label):
    assert label(rows=ROWS[2:3])[0]["noise"].tolist() == [True]


@pytest.mark.parametrize(
    ("local", "labels"), [("[]", ["neutral", ""]), ("[ngrams]", ["bullish", "bearish"])]
)
def test_llms_vote_on_what_passes_the_screen(label, server, tmp_path, local, labels):
    server.reply = {"明天白酒必涨": "neutral", "芯片要跌": "no idea"}.get
    voters = tmp_path / "voters.yaml"
    voters.write_text(f"local: {local}\nllms:\n  qwen: {{model: m, base_url: '{server.url}'}}")
    table, printed = label("--voters", voters)
    assert len(server.requests) == 2
    assert table["vote_qwen"].tolist() == ["neutral", "", "", "", ""]
    assert table["label"].tolist()[:2] == labels
    assert "qwen abstained on 2" in printed


@pytest.mark.parametrize("epochs_done", [2, 4])
def test_a_resumed_run_ends_with_the_same_weights(
    train, overrides, title_run, tmp_path, monkeypatch, capsys, epochs_done
):
    save = EpochCheckpoints.on_train_epoch_end

    def save_and_die(self, trainer, module):
        save(self, trainer, module)
        if trainer.current_epoch + 1 == epochs_done:
            raise RuntimeError("power cut")

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="power cut"):
        patch.setattr(EpochCheckpoints, "on_train_epoch_end", save_and_die)
        train(*overrides, output=tmp_path)
    train(*overrides, output=tmp_path)
    assert f"Resuming after epoch {epochs_done}" in capsys.readouterr().out
    for name in ("model/encoder/model.safetensors", "model/encoder/head.safetensors"):
        assert (tmp_path / name).read_bytes() == (title_run / name).read_bytes()


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("data.dir=null", "holds train.csv"),
        ("data.dir={folder}", "train.csv: no such file"),
        ("sentiment.epochs=0", "sentiment.epochs"),
        ("sentiment.frozen_layers=3", "has 2 layers"),
        ("sentiment.encoder={folder}", "Cannot load the encoder"),
    ],
)
def test_bad_settings(train, overrides, tmp_path, override, cause):
    with pytest.raises(SystemExit, match=f"^Error: .*{cause}"):
        train(*overrides, override.format(folder=tmp_path))


@pytest.mark.parametrize(
    "name",
    ["titles.json", "ngrams.safetensors", "encoder/model.safetensors", "encoder/config.json"],
)
def test_a_damaged_model_is_named(title_run, tmp_path, name):
    file = shutil.copytree(title_run / "model", tmp_path / "copy") / name
    file.write_bytes(file.read_bytes()[:40])
    with pytest.raises(StorageError, match="copy"):
        TitleModel.load(tmp_path / "copy")


def test_a_model_without_its_vocabulary_is_refused(title_run, tmp_path):
    for file in shutil.copytree(title_run / "model", tmp_path / "copy").glob("encoder/tokenizer*"):
        file.unlink()
    with pytest.raises(StorageError, match="no vocabulary"):
        TitleModel.load(tmp_path / "copy")


def test_the_input_is_never_replaced(tmp_path):
    with pytest.raises(ConfigError, match="would change"):
        command("daily", tmp_path / "a.csv", "-o", tmp_path / "a.csv")
