"""The examples of docs/python.md, as one session."""

import doctest
import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "python.md"


def test_every_example_prints_what_the_page_shows(gpricing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpricing("data", "simulate", "market")
    session = "\n".join(re.findall(r"```pycon\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))
    examples = doctest.DocTestParser().get_doctest(session, {}, PAGE.name, str(PAGE), 0)
    failures = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    result = runner.run(examples, out=failures.append)
    assert result.attempted > 20
    assert not result.failed, "".join(failures)
