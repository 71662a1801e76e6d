import numpy as np

from gpricing.analysis.audit import audit_run
from gpricing.runs import Run


def test_the_desk_experiment_learns_and_stays_free_of_arbitrage(train):
    """Simulated: a planted sentiment effect moves each day's smile away from yesterday's."""
    steps = (
        "schedule.pretrain.steps=40",
        "schedule.finetune.steps=100",
        "schedule.finetune.lr=0.02",
    )
    run = Run(train("+experiment=desk", "schedule=smoke", "+data.simulated.n_days=80", *steps))
    rows = run.predictions.query("split == 'test'")
    errors = rows[["model", "smile"]].sub(rows["market"], axis=0).abs().mean()
    assert errors["model"] < 0.8 * errors["smile"]
    np.testing.assert_allclose(
        run.model.price(run.batch(rows)), rows["model"], rtol=1e-4, atol=1e-3
    )
    assert audit_run(run, max_days=1)["violations"].sum() == 0
