"""``+experiment=sentiment``: train the noise screen and the local voters, then score them."""

import logging
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch

from callbacks.checkpoints import CheckpointFolder
from callbacks.epochs import EpochCheckpoints
from callbacks.progress import Progress
from callbacks.stock import with_stock_callbacks
from datamodules.titles import NOISE, Examples, TitleDataModule, read_examples
from gpricing.errors import ConfigError, require
from gpricing.titles.encoder import TitleEncoder
from gpricing.titles.labels import label_titles
from gpricing.titles.model import TitleModel
from gpricing.titles.ngrams import NgramVoter
from gpricing.titles.text import LABELS
from lightning_modules.launch.job import Job
from lightning_modules.launch.settings import Config
from lightning_modules.sentiment import SentimentModule


def run(job: Job) -> None:
    _check(job)
    for client in ("httpx", "httpx2"):  # Hydra's logging would list each request to the model hub.
        logging.getLogger(client).setLevel(logging.WARNING)
    settings, say = job.config["sentiment"], job.console.print
    train, valid, hashes = read_examples(Path(job.config["data"]["dir"]))
    job.record_inputs(hashes)
    say(f"{len(train.texts):,} training titles; {len(valid.texts):,} held out for the score.")
    opinions = train.where(train.targets < NOISE)
    ngrams = NgramVoter.fit(
        opinions.texts, opinions.targets, settings["ngram_c"], settings["ngram_smoothing"]
    )
    encoder = _fine_tune(job, train)
    TitleModel(encoder, ngrams, settings["ngram_weight"], settings["noise_threshold"]).save(
        job.folder
    )
    # Score what was stored, since that is what will label titles.
    metrics = _score(job, TitleModel.load(job.folder), valid)
    seen = set(train.texts)
    if overlap := sum(text in seen for text in valid.texts):
        say(f"{overlap:,} validation titles are in train.csv too, which flatters these scores.")
    job.finish(metrics | {"also_in_train": overlap})
    shutil.rmtree(job.folder / "checkpoints", ignore_errors=True)
    say(f"Label titles with: gpricing sentiment label TITLES --model {job.folder} -o OUT.csv")


def _check(job: Job) -> None:
    config = job.config
    if config["data"]["dir"] is None:
        raise ConfigError(
            "Give +experiment=sentiment data.dir=DIR, where DIR holds train.csv and valid.csv."
        )
    if job.distributed:
        raise ConfigError("The title voters train on one device. Use trainer=cpu or trainer=gpu.")


def _fine_tune(job: Job, train: Examples) -> TitleEncoder:
    settings, seed, say = job.config["sentiment"], job.config["seed"], job.console.print
    torch.manual_seed(seed)
    encoder = TitleEncoder.pretrained(str(settings["encoder"]), settings["max_length"])
    examples = train.with_screen_examples(settings["noise_examples"], seed)
    tokens = encoder.tokenize(examples.texts)
    data = TitleDataModule(
        tokens, examples.targets, settings["batch_size"], settings["token_dropout"], seed
    )
    folder = CheckpointFolder(job.folder / "checkpoints", SentimentModule.stage)
    start = folder.latest(say)
    first, steps = start[1]["step"] if start else 0, settings["epochs"] * len(data)
    data.first_epoch = first // len(data)
    if first:
        say(f"Resuming after epoch {data.first_epoch}.")
    ours = [EpochCheckpoints(folder, start), Progress(job.console, steps)]
    trainer = job.trainer(
        **with_stock_callbacks(job.config["trainer"], ours),
        max_epochs=settings["epochs"] - data.first_epoch,
        # The encoder chooses bfloat16 by itself, so that training and labelling agree.
        precision="32-true",
        log_every_n_steps=min(10, len(data)),
    )
    trainer.fit(SentimentModule(encoder.train(), settings, steps, first), datamodule=data)
    return encoder


def _score(job: Job, model: TitleModel, valid: Examples) -> Config:
    """Score both stages together, so a title that is screened out counts as neutral."""
    labelling = label_titles(valid.texts, model)
    known = valid.targets < NOISE
    guesses = {
        name: np.where(labelling.noise, labelling.labels, votes)
        for name, votes in labelling.votes.items()
    } | {"vote": labelling.labels}
    scores = {name: _scores(valid.targets[known], guess[known]) for name, guess in guesses.items()}
    job.console.print("\n".join(labelling.summary()))
    for name, score in scores.items():
        job.console.print(
            f"{name:<8} accuracy {score['accuracy']:.3f}  macro-F1 {score['macro_f1']:.3f}"
        )
    job.tracker.attempt(lambda wandb_run: wandb_run.summary.update({"valid": scores}))
    screen = {
        "labelled_noise": int((~known).sum()),
        "caught": int(labelling.noise[~known].sum()),
        "others_screened": int(labelling.noise[known].sum()),
    }
    agreement = asdict(labelling.agreement)
    return {"labels": LABELS, "valid": scores, "screen": screen, "agreement": agreement}


def _scores(truth: np.ndarray, guess: np.ndarray) -> dict[str, Any]:
    metrics = require("sklearn.metrics", "sentiment")
    return {
        "n": len(truth),
        "accuracy": float((truth == guess).mean()),
        "macro_f1": float(metrics.f1_score(truth, guess, average="macro")),
        "confusion": metrics.confusion_matrix(truth, guess, labels=range(len(LABELS))).tolist(),
    }
