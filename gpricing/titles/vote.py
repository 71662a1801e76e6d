"""The majority vote, and how far the voters agree.

A table of votes has a row for each title and a column for each voter. A cell is an index into
``LABELS``, or ``ABSTAIN``.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from gpricing.titles.text import LABELS

ABSTAIN = -1


def tally(votes: pd.DataFrame) -> Int[np.ndarray, "title label"]:
    return (votes.to_numpy()[:, :, None] == np.arange(len(LABELS))).sum(axis=1)


def majority(
    votes: pd.DataFrame, preference: Float[np.ndarray, "title label"]
) -> Int[np.ndarray, " title"]:
    """The label with most votes; among tied labels, the one with the highest ``preference``.

    A title on which every voter abstains gets no label.

    >>> votes = pd.DataFrame([[0, 0, 1], [0, 1, ABSTAIN], [ABSTAIN] * 3])
    >>> majority(votes, np.array([[0.1, 0.3, 0.6]] * 3)).tolist()
    [0, 1, -1]
    """
    counts = tally(votes)
    most = counts.max(axis=1, keepdims=True)
    winner = np.where(counts == most, preference, -np.inf).argmax(axis=1)
    return np.where(most[:, 0] > 0, winner, ABSTAIN)


@dataclass(frozen=True)
class Pair:
    """Two voters, on the titles where both voted. ``kappa`` is Cohen's; None where undefined."""

    first: str
    second: str
    titles: int
    agreement: float | None
    kappa: float | None


@dataclass(frozen=True)
class Agreement:
    """Counts of titles. ``unanimous`` needs two or more votes, all for one label."""

    titles: int
    unanimous: int
    ties: int
    unlabelled: int
    abstentions: dict[str, int]
    pairs: list[Pair]


def agreement(votes: pd.DataFrame) -> Agreement:
    counts = tally(votes)
    cast, most = counts.sum(axis=1), counts.max(axis=1)
    return Agreement(
        titles=len(votes),
        unanimous=int(((most == cast) & (cast > 1)).sum()),
        ties=int((((counts == most[:, None]).sum(axis=1) > 1) & (cast > 0)).sum()),
        unlabelled=int((cast == 0).sum()),
        abstentions={name: int((votes[name] == ABSTAIN).sum()) for name in votes},
        pairs=[_pair(votes, first, second) for first, second in combinations(votes, 2)],
    )


def _pair(votes: pd.DataFrame, first: str, second: str) -> Pair:
    both = votes[[first, second]].to_numpy()
    one, other = both[(both != ABSTAIN).all(axis=1)].T
    if not len(one):
        return Pair(first, second, 0, None, None)
    observed = float((one == other).mean())
    chance = float(sum((one == k).mean() * (other == k).mean() for k in range(len(LABELS))))
    kappa = (observed - chance) / (1 - chance) if chance < 1 else None
    return Pair(first, second, len(one), observed, kappa)
