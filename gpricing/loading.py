"""Open whatever gpricing has stored. A surface opens without torch."""

from pathlib import Path
from typing import Any


def load(run: Path | str) -> Any:
    """Open a run folder, its ``model/`` folder, ``"bundled"``, or a surface's JSON file.

    A model gives a :class:`~gpricing.pricer.Pricer`, and a file gives a ``Surface``. Loading runs
    no stored code.

    >>> [source.name for source in load("bundled").card.sources]
    ['csi300', 'spx', 'taiex', 'btc']
    """
    if is_surface(run):
        from gpricing.surface.store import load_surface

        return load_surface(run)
    from gpricing.pricer import load as load_pricer

    return load_pricer(run)


def is_surface(path: Path | str) -> bool:
    path = Path(path).expanduser()
    return path.is_file() or (path.suffix.lower() == ".json" and not path.is_dir())
