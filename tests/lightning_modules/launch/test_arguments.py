import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings
from hypothesis import strategies as st

import gpricing
from gpricing.errors import ConfigError
from lightning_modules.launch.arguments import rewrite


def parse(override):
    return OverridesParser.create().parse_override(override)


def test_a_range_includes_both_ends():
    assert list(parse(rewrite(["seed=2..4", "-m"])[0]).sweep_iterator()) == [2, 3, 4]


def test_a_relative_path_is_no_range():
    assert parse(rewrite(["data.dir=../1..2"])[0]).value() == "../1..2"


def test_each_of_several_folders_is_a_path(monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    once = rewrite(["data.dirs=[数据 (a), ~/b=1]", "init=~/my run"])
    assert [parse(o).value() for o in once[:2]] == [["数据 (a)", "/home/me/b=1"], "/home/me/my run"]
    assert rewrite(once) == once


def test_init_brings_its_model_along(train, brief, tmp_path):
    run = train(*brief, "model=tengbinn", output=tmp_path / "it's here")
    once = rewrite([f"init={run}"])
    assert "model=tengbinn" in once
    assert rewrite(once) == once


@pytest.mark.parametrize(
    ("flag", "text"),
    [("--version", f"gpricing {gpricing.__version__}"), ("--help", "resume=FOLDER")],
)
def test_version_and_help_train_nothing(train, tmp_path, capsys, flag, text):
    with pytest.raises(SystemExit, match="0"):
        train(flag, output=tmp_path)
    assert text in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_flags_may_stand_between_overrides():
    assert rewrite(["seed=1,2", "-m", "output=x"]) == ["seed=1,2", "output='x'", "-m"]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.text("ab=,' \\()[]数据:/", min_size=1, max_size=8))
def test_any_path_reaches_hydra_unchanged(name):
    once = rewrite([f"output=/{name}"])
    assert parse(once[0]).value() == f"/{name}"
    assert rewrite(once) == once


def test_a_requeued_batch_job_finds_its_folder_again(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    first, again, other = (rewrite([f"seed={seed}"])[-1] for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["seed=0..4"], "add -m"),
        (["seed=4..0", "-m"], "smaller number first"),
        (["resume=a", "-m"], "output=SWEEP"),
        (["resume=a", "output=b"], "leave output out"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ConfigError, match=message):
        rewrite(arguments)
