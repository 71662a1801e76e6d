"""The commands of docs/tutorial.md, up to its training."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_desk_commands_run_and_say_what_the_page_shows(gpricing, tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8").split("## Train")[0]
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^gpricing (.*)", page, re.MULTILINE):
        gpricing(*command.split())

    def words(text):
        return " ".join(re.sub(r"-?\d[\d,.]*", "0", text).split())

    said = words("".join(capsys.readouterr()))
    shown = "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL)).splitlines()
    assert len(shown) > 8
    assert [line for line in shown if words(line) not in said] == []
