"""The two stages: screen out noise, then let the voters label what is left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from gpricing.titles.llm import LLMVoter
from gpricing.titles.panel import LOCAL_VOTERS
from gpricing.titles.text import LABELS, has_words
from gpricing.titles.vote import ABSTAIN, Agreement, agreement, majority

if TYPE_CHECKING:
    from gpricing.titles.model import TitleModel

NEUTRAL = LABELS.index("neutral")


@dataclass(frozen=True)
class Labelling:
    """A row for each title. Noise is neutral, and no voter is asked about it."""

    labels: Int[np.ndarray, " title"]
    noise: Bool[np.ndarray, " title"]
    votes: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def agreement(self) -> Agreement:
        return agreement(self.votes[~self.noise])

    def columns(self) -> pd.DataFrame:
        """``label``, ``noise`` and a ``vote_NAME`` for each voter. An abstention is empty."""
        names = np.array([*LABELS, ""])  # ABSTAIN is -1, so it picks the last.
        votes = {f"vote_{voter}": names[self.votes[voter]] for voter in self.votes}
        return pd.DataFrame({"label": names[self.labels], "noise": self.noise, **votes})

    def summary(self) -> list[str]:
        counts = ", ".join(
            f"{(self.labels[~self.noise] == k).sum():,} {label}" for k, label in enumerate(LABELS)
        )
        found = self.agreement
        lines = [
            *self.notes,
            f"{len(self.labels):,} titles, model-labelled: {counts}, {self.noise.sum():,} noise.",
            f"Of {found.titles:,} votes, {found.unanimous:,} were unanimous and "
            f"{found.ties:,} tied.",
        ]
        for pair in found.pairs:
            if pair.titles:
                kappa = "undefined" if pair.kappa is None else f"{pair.kappa:.2f}"
                lines.append(
                    f"  {pair.first} and {pair.second} agree on {pair.agreement:.1%} of "
                    f"{pair.titles:,} titles (Cohen's kappa {kappa})."
                )
        lines += [f"  {name} abstained on {n:,}." for name, n in found.abstentions.items() if n]
        if found.unlabelled:
            lines.append(f"{found.unlabelled:,} titles have no label: every voter abstained.")
        return lines


def label_titles(
    texts: Sequence[str],
    model: "TitleModel",
    local: Sequence[str] = LOCAL_VOTERS,
    llms: Sequence[LLMVoter] = (),
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Labelling:
    """Label cleaned titles, each different one once. ``joint``'s scores settle a tie."""
    worded = [text for text in dict.fromkeys(texts) if has_words(text)]
    screened, scores = model.judge(worded, partial(progress, "local voters"))
    kept = [text for text, noise in zip(worded, screened, strict=True) if not noise]
    ballots = {name: scores[name][~screened].argmax(axis=1) for name in local}
    notes = []
    for voter in llms:
        name = voter.endpoint.name
        cast, account = voter.vote(kept, partial(progress, name))
        ballots[name] = np.array(cast, dtype=np.int64)
        notes.append(account)
    winners = majority(pd.DataFrame(ballots), scores["joint"][~screened])
    # Noise is not among the kept, so its row is -1: the value appended to each column.
    position = {text: row for row, text in enumerate(kept)}
    rows = np.array([position.get(text, -1) for text in texts], dtype=np.int64)
    votes = pd.DataFrame({name: np.append(cast, ABSTAIN)[rows] for name, cast in ballots.items()})
    return Labelling(np.append(winners, NEUTRAL)[rows], rows < 0, votes, tuple(notes))
