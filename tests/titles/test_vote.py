from collections import Counter

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score

from gpricing.titles.ngrams import NgramVoter
from gpricing.titles.vote import ABSTAIN, agreement, majority


def test_majority_against_counting_by_hand():
    generator = np.random.default_rng(0)
    votes, preference = generator.integers(-1, 3, (500, 4)), generator.normal(size=(500, 3))
    votes[0] = ABSTAIN
    winners = majority(pd.DataFrame(votes), preference)
    for row, scores, winner in zip(votes, preference, winners, strict=True):
        counts = Counter(row[row != ABSTAIN])
        assert winner == max(counts, key=lambda k: (counts[k], scores[k]), default=ABSTAIN)


def test_agreement_counts():
    rows = [[0, 0, 0], [1, 1, -1], [0, 1, 2], [0, -1, 2], [2, -1, -1], [-1, -1, -1], [0, 0, 1]]
    found = agreement(pd.DataFrame(rows, columns=list("abc")))
    assert (found.unanimous, found.ties, found.unlabelled) == (2, 2, 1)
    assert found.abstentions == {"a": 1, "b": 3, "c": 3}
    pair = found.pairs[0]
    assert (pair.titles, pair.agreement) == (4, 0.75)
    assert pair.kappa == pytest.approx(cohen_kappa_score([0, 1, 0, 0], [0, 1, 1, 0]))


def test_kappa_is_undefined_without_variety_or_shared_titles():
    pairs = agreement(pd.DataFrame({"a": [0, 0], "b": [0, 0], "c": [-1, -1]})).pairs
    assert [(pair.agreement, pair.kappa) for pair in pairs] == [(1, None), *[(None, None)] * 2]


def test_stored_ngram_voter_matches_a_dense_scikit_learn_model(tmp_path):
    from sklearn.feature_extraction.text import CountVectorizer
    from sklearn.preprocessing import normalize
    from sklearn.svm import LinearSVC

    generator = np.random.default_rng(0)
    texts = ["".join(generator.choice(list("涨跌平买卖看"), 5)) for _ in range(80)]
    labels = generator.integers(0, 3, 60)
    NgramVoter.fit(texts[:60], labels, c=0.5, smoothing=4).save(tmp_path)
    margins = NgramVoter.load(tmp_path).margins(texts[60:])

    padded = [f" {text} " for text in texts]
    counter = CountVectorizer(analyzer="char", ngram_range=(1, 3), binary=True).fit(padded[:60])
    present = counter.transform(padded).toarray()
    for k in range(3):
        p, q = present[:60][labels == k].sum(axis=0), present[:60][labels != k].sum(axis=0)
        share = p.sum() / (p.sum() + q.sum())
        ratio = np.log((p + 4 * share) / p.sum()) - np.log((q + 4 * (1 - share)) / q.sum())
        features = normalize(present * ratio)
        svm = LinearSVC(C=0.5, class_weight="balanced").fit(features[:60], labels == k)
        assert margins[:, k] == pytest.approx(svm.decision_function(features[60:]), abs=1e-3)
