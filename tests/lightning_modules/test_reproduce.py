from dataclasses import replace
from types import SimpleNamespace

import pytest
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser

from gpricing.errors import ConfigError
from gpricing.market.simulated import simulate_market, write_market
from lightning_modules import reproduce
from lightning_modules.entry import config_folder
from lightning_modules.launch.arguments import rewrite


@pytest.fixture(scope="module")
def market():
    return simulate_market(n_days=140)


def last_job(overrides):
    """The config of a sweep's last job, as Hydra composes it."""
    parsed = OverridesParser.create().parse_overrides(rewrite([*overrides, "-m"])[:-1])
    single = [
        f"{o.get_key_element()}={[*o.sweep_string_iterator()][-1]}"
        if o.is_sweep_override()
        else o.input_line
        for o in parsed
    ]
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return compose("config", single)


def test_every_sweep_is_what_its_name_says(market):
    planned = reproduce.plan(
        market, ["schedule=smoke", "gate.otm=0.7", "split.test_start=2022-06-01"]
    )
    jobs = {name: last_job(overrides) for name, overrides in planned.items()}
    assert {job.seed for job in jobs.values()} == {4}
    assert (jobs["dual"].gate.otm, jobs["gate_otm"].gate.otm) == (0.7, 2.4)
    assert jobs["gate_atm"].buckets == ["atm"]
    assert jobs["tengbinn"].model.name == "tengbinn"
    assert jobs["anchored_surface"].previous_surface and not jobs["anchored"].previous_surface
    assert jobs["placebo"].placebo
    assert jobs["ablation"].schedule.loss.path == 0
    split = jobs["walk_forward"].split
    assert (split.test_start, split.window, split.n_windows) == ("2022-06-01", 3, 4)


def test_the_walk_forward_tests_the_whole_period_if_there_is_history(market):
    late = reproduce.plan(market, ["data.start=2022-07-15"])["walk_forward"]
    early = reproduce.plan(market, ["data.start=2022-02-01"])["walk_forward"]
    assert "split.test_start=2022-07-15" in late and "data.start=2022-07-15" not in late
    assert "data.start=2022-02-01" in early


def test_only_the_walk_forward_is_cut_into_windows(market):
    span = "split.test_start=2022-06-01"
    planned = reproduce.plan(market, ["split=chronological", span, "split.n_windows=6"])
    assert [name for name, own in planned.items() if "split.n_windows=6" in own] == ["walk_forward"]
    assert all(span in own for own in planned.values())


def test_no_sentiment_means_no_placebo_and_no_gate_sweeps(market):
    planned = reproduce.plan(replace(market, sentiment=None), [])
    assert not {"placebo", "gate_otm", "gate_atm"} & set(planned)


@pytest.mark.parametrize(
    "override", ["model=dual", "+experiment=otm", "split.window=1", "smoke", "data.start=soon"]
)
def test_overrides_that_would_spoil_the_study_are_refused(market, override):
    with pytest.raises(ConfigError):
        reproduce.plan(market, [override])


def test_one_failed_sweep_stops_neither_the_others_nor_the_report(tmp_path, monkeypatch):
    write_market(simulate_market(n_days=5), tmp_path / "data")
    commands = []

    def run(command):
        commands.append(command)
        if "model=dual" in command:
            (tmp_path / "dual" / "0").mkdir(parents=True)
            (tmp_path / "dual" / "0" / "metrics.json").touch()
        return SimpleNamespace(returncode=int("model=tengbinn" in command))

    monkeypatch.setattr(reproduce.subprocess, "run", run)
    assert reproduce.reproduce(tmp_path / "data", tmp_path, []) == ["tengbinn"]
    assert len(commands) == 10
    assert commands[-1][3:] == ["report", str(tmp_path / "dual"), f"-o{tmp_path / 'report.html'}"]
