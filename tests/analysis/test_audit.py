from dataclasses import replace

import pytest
import torch

from gpricing.analysis.audit import CHECKS, audit, audit_run


def findings(model, chain, **settings):
    return audit(model, chain, **settings).set_index("check")


def broken(table):
    return set(table.index[table["violations"] > 0])


def test_black_scholes_passes(black, chain):
    table = findings(black(), chain)
    assert list(table.index) == list(CHECKS)
    assert table["tested"].min() > 50
    assert broken(table) == set()


def near_the_money(batch, width):
    return torch.exp(-(((batch.strike / batch.spot - 1) / width) ** 2))


@pytest.mark.parametrize(
    ("planted", "expected", "check", "size"),
    [
        (lambda b: -0.5, {"bounds"}, "bounds", 0.5),
        (lambda b: 10.0 * (b.tau < 0.1), {"calendar"}, "calendar", 10),
        (lambda b: 8 * near_the_money(b, 0.02), {"butterfly"}, None, None),
        (lambda b: 0.01 * b.strike, {"monotonicity"}, None, None),
        (lambda b: 3.0 * (b.is_call & (b.strike > 1.1 * b.spot)), None, "parity", 3),
        (lambda b: 0.7 * (b.bucket == 0), None, "jump", 0.7),
        (lambda b: torch.where(b.strike > 1.1 * b.spot, torch.nan, 0), None, "bounds", None),
    ],
)
def test_planted_violations_are_found(black, chain, planted, expected, check, size):
    table = findings(black(planted), chain)
    assert broken(table) == expected if expected else check in broken(table)
    if size:
        assert table.loc[check, "worst"] == pytest.approx(size, rel=0.01)


def test_small_violations_count_but_are_not_material(black, chain):
    jump = findings(black(lambda b: 0.001 * (b.bucket == 0).double()), chain).loc["jump"]
    assert (jump["share"], jump["material"]) == (1, 0)


def test_a_basis_is_not_mistaken_for_arbitrage(black, chain):
    plain = black().shared

    def basis(batch):
        return plain.price(replace(batch, spot=batch.spot * (1 - 0.1 * batch.tau))) - plain.price(
            batch
        )

    assert broken(findings(black(basis), chain)) == set()


def test_untrained_buckets_are_left_out(black, chain):
    model = black(lambda b: -50.0 * (b.bucket != 2))
    table = findings(model, chain, buckets=["otm"])
    assert broken(table) == set()
    assert table["tested"].gt(0).tolist() == [True, True, True, True, False, False]


@pytest.mark.parametrize("name", ["anchored", "desk"])
def test_anchored_passes_trained_and_with_random_weights(trained, scrambled, name):
    run = trained(name)
    assert audit_run(run)["violations"].sum() == 0
    chains = run.batch(run.predictions.query("split == 'test'"))
    for seed, size in enumerate([0.03, 0.3, 3]):
        assert broken(findings(scrambled(run.model, size, seed), chains)) == set()


def test_the_six_branches_jump_and_the_run_keeps_its_precision(trained):
    run = trained("dual")
    assert {"jump", "parity"} <= broken(audit_run(run, max_days=1).set_index("check"))
    assert next(run.model.parameters()).dtype == torch.float32
