"""The report as one HTML file that needs no network, with its tables and figures beside it."""

import re
from contextlib import suppress
from pathlib import Path

from gpricing.errors import StorageError
from gpricing.pages.document import Figure, Section, Table
from gpricing.pages.drawing import figure_png
from gpricing.pages.html import render_page
from gpricing.report import paper
from gpricing.report.exports import to_csv, to_latex
from gpricing.report.study import Study
from gpricing.report.wording import counted, market_name
from gpricing.storage import read_json, write_bytes, write_json, write_text

FORMAT_VERSION = 1
OUR_FILE = re.compile(r"[a-z0-9-]+\.(csv|tex|png)")


def render(study: Study, sections: list[Section], name: str) -> str:
    settings = [*study.settings, *study.untested]
    n_runs = len({run.folder for setting in settings for run in setting.runs})
    scope = f"{counted(n_runs, 'run')} in {counted(len(settings), 'setting')}"
    simulated = {setting.simulated for setting in settings}
    users = "The runs marked so use" if False in simulated else "Every run here uses"
    warning = f"{users} a simulated market, and says nothing about real prices."
    return render_page(
        "report",
        name,
        " · ".join([scope, *dict.fromkeys(map(market_name, settings))]),
        sections,
        simulated=warning if True in simulated else "",
        footer=f"The paper is {paper.SOURCE}.",
        contents_after="" if study.is_desk else "claims",
    )


def write_report(study: Study, sections: list[Section], path: Path) -> Path:
    """Write the page, and return the folder beside it that holds its tables and figures."""
    write_text(path, render(study, sections, path.stem))
    files: dict[str, bytes] = {}
    for section in sections:
        for part in section.parts:
            for block in part.blocks:
                if isinstance(block, Table):
                    files[f"{block.name}.csv"] = to_csv(block).encode()
                    files[f"{block.name}.tex"] = to_latex(block, part.title).encode()
                elif isinstance(block, Figure):
                    files[f"{block.name}.png"] = figure_png(block, part.title)
    folder = path.with_name(f"{path.stem}_files")
    for name, content in files.items():
        write_bytes(folder / name, content)
    # A table left from an earlier report would pass for one of this. The user's own files stay.
    with suppress(StorageError, OSError, KeyError):
        for name in read_json(folder / "index.json", FORMAT_VERSION)["files"]:
            if name not in files and OUR_FILE.fullmatch(name):
                (folder / name).unlink(missing_ok=True)
    write_json(folder / "index.json", {"files": list(files)}, FORMAT_VERSION)
    return folder
