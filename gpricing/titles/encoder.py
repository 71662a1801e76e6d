"""A BERT-family encoder with two heads: the noise screen, and a sentiment voter."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Float
from safetensors import SafetensorError
from safetensors.torch import load_file, save_file
from torch import Tensor, nn

from gpricing.errors import ConfigError, StorageError, require
from gpricing.hardware import has_bfloat16
from gpricing.titles.text import LABELS

_BATCH_TOKENS = 1024


class TitleEncoder(nn.Module):
    """Mean-pools a title's tokens into a logit for each label, and a last one for noise."""

    def __init__(self, source: str, max_length: int, **options: Any) -> None:
        super().__init__()
        options |= {"trust_remote_code": False}
        with _quiet_transformers() as transformers:
            self.tokenizer = transformers.AutoTokenizer.from_pretrained(source, **options)
            # On titles this short, the CPU's fused attention is many times slower to train.
            self.body = transformers.AutoModel.from_pretrained(
                source,
                use_safetensors=True,
                attn_implementation="eager",
                dtype=torch.float32,
                **options,
            )
        if self.tokenizer.pad_token_id is None:
            raise ValueError("its tokenizer has no padding token, so it is no BERT-family encoder")
        # Without its vocabulary file, a tokenizer still loads, and calls every word unknown.
        if len(self.tokenizer) <= len(self.tokenizer.all_special_tokens):
            raise ValueError("its tokenizer has no vocabulary")
        self.head = nn.Linear(self.body.config.hidden_size, len(LABELS) + 1)
        self.max_length = min(max_length, self.tokenizer.model_max_length)

    @classmethod
    def pretrained(cls, name: str, max_length: int) -> Self:
        """Start from a folder, or from a model on the Hugging Face hub."""
        try:
            return cls(name, max_length)
        except (OSError, ValueError, SafetensorError) as error:
            raise ConfigError(
                f"Cannot load the encoder {name!r}. It must be a folder or a hub model with "
                f"safetensors weights and no code of its own. Cause: {error}"
            ) from error

    @classmethod
    def load(cls, folder: Path, max_length: int) -> Self:
        try:
            head = load_file(folder / "head.safetensors")
            encoder = cls(str(folder), max_length, local_files_only=True)
            encoder.head.load_state_dict(head)
        except (OSError, ValueError, KeyError, RuntimeError, SafetensorError) as error:
            raise StorageError(f"{folder}: cannot load the encoder: {error}") from error
        return encoder.eval()

    def save(self, folder: Path) -> None:
        with _quiet_transformers():
            self.body.save_pretrained(folder)
            self.tokenizer.save_pretrained(folder)
        save_file(self.head.state_dict(), folder / "head.safetensors")

    def tokenize(self, texts: Sequence[str]) -> list[list[int]]:
        return self.tokenizer(list(texts), truncation=True, max_length=self.max_length)["input_ids"]

    def forward(self, tokens: Sequence[Sequence[int]]) -> Float[Tensor, "title 4"]:
        device = self.head.weight.device
        width, pad = max(map(len, tokens)), self.tokenizer.pad_token_id
        ids = torch.tensor([[*row, *[pad] * (width - len(row))] for row in tokens], device=device)
        lengths = torch.tensor([len(row) for row in tokens], device=device)[:, None]
        mask = torch.arange(width, device=device) < lengths
        with torch.autocast(device.type, torch.bfloat16, enabled=has_bfloat16(device)):
            states = self.body(input_ids=ids, attention_mask=mask.long()).last_hidden_state
        return self.head((states.float() * mask[..., None]).sum(dim=1) / lengths)

    @torch.no_grad()
    def logits(
        self, texts: Sequence[str], progress: Callable[[int, int], None] = lambda *_: None
    ) -> Float[np.ndarray, "title 4"]:
        """Batches hold titles of one length, so no work goes into padding."""
        tokens = self.tokenize(texts) if texts else []
        lengths = np.array([len(row) for row in tokens])
        logits, done = np.zeros((len(tokens), self.head.out_features)), 0
        for length in np.unique(lengths):
            rows, size = np.flatnonzero(lengths == length), max(_BATCH_TOKENS // length, 1)
            for batch in np.split(rows, range(size, len(rows), size)):
                logits[batch] = self([tokens[row] for row in batch]).float().cpu().numpy()
                done += len(batch)
                progress(done, len(tokens))
        return logits


@contextmanager
def _quiet_transformers() -> Iterator[Any]:
    transformers = require("transformers", "sentiment")
    bars = transformers.utils.logging
    shown = bars.is_progress_bar_enabled()
    bars.disable_progress_bar()
    try:
        yield transformers
    finally:
        if shown:
            bars.enable_progress_bar()
