"""The report as one HTML file that needs no network, with its tables and figures beside it."""

import base64
import re
from contextlib import suppress
from pathlib import Path

import jinja2

from gpricing.errors import StorageError
from gpricing.report import paper
from gpricing.report.document import Figure, Panel, Section, Table, printable
from gpricing.report.drawing import figure_png, panel_svg
from gpricing.report.exports import to_csv, to_latex
from gpricing.report.study import Study
from gpricing.report.wording import counted, market_name
from gpricing.storage import read_json, write_bytes, write_json, write_text
from gpricing.version import __version__

FORMAT_VERSION = 1
OUR_FILE = re.compile(r"[a-z0-9-]+\.(csv|tex|png)")


def render(study: Study, sections: list[Section], name: str) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"plain": printable, "image": _image, "kind": lambda b: type(b).__name__}
    n_runs = sum(len(setting.runs) for setting in study.settings)
    return environment.get_template("page.html.j2").render(
        name=name,
        sections=sections,
        scope=f"{counted(n_runs, 'run')} in {counted(len(study.settings), 'setting')}",
        markets=list(dict.fromkeys(map(market_name, study.settings))),
        simulated={setting.simulated for setting in study.settings},
        version=__version__,
        source=paper.SOURCE,
        zip=zip,
    )


def _image(panel: Panel, figure: Figure) -> str:
    # As an image, an SVG can run nothing and its ids cannot clash with another's.
    return "data:image/svg+xml;base64," + base64.b64encode(panel_svg(panel, figure)).decode()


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
