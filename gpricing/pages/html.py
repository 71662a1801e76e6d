"""Sections as one HTML file that needs no network and runs no script."""

import base64
from collections.abc import Sequence
from pathlib import Path

import jinja2

from gpricing.errors import ConfigError
from gpricing.pages.document import Figure, Panel, Section, printable
from gpricing.pages.drawing import panel_svg
from gpricing.version import __version__


def render_page(
    kind: str,
    name: str,
    scope: str,
    sections: Sequence[Section],
    simulated: str = "",
    footer: str = "",
    contents_after: str = "",
) -> str:
    """The page's text. Whatever is passed in is shown as text, never as markup.

    Args:
        kind: The word after "gpricing" above the heading, such as ``report``.
        name, scope: The heading, and the line under it.
        simulated: A warning that follows the word "Simulated".
        contents_after: The name of the section that a table of contents follows.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"plain": printable, "image": _image, "kind": lambda b: type(b).__name__}
    return environment.get_template("page.html.j2").render(
        kind=kind,
        name=name,
        scope=scope,
        sections=sections,
        simulated=simulated,
        footer=footer,
        contents_after=contents_after,
        version=__version__,
        zip=zip,
    )


def check_page_output(path: Path) -> None:
    """Refuse, before any work, a name that is not a page's."""
    if path.is_dir() or path.suffix.lower() not in (".html", ".htm"):
        raise ConfigError(f"{path}: the page must be a file whose name ends in .html")


def _image(panel: Panel, figure: Figure) -> str:
    # As an image, an SVG can run nothing and its ids cannot clash with another's.
    return "data:image/svg+xml;base64," + base64.b64encode(panel_svg(panel, figure)).decode()
