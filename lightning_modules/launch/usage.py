"""The flags that gpricing answers before Hydra sees the command line."""

import argparse
import sys
from pathlib import Path

from gpricing.version import __version__

DESCRIPTION = """\
Train a pricing model, score it on held-out days, and store it in a run folder.

examples:
  %(prog)s +experiment=otm
      The paper's model on out-of-the-money options of a simulated market.
  %(prog)s +experiment=otm data.dir=DIR seed=0..4 -m
      A sweep: five seeds side by side, on your data.
  %(prog)s +experiment=desk data.dir=DIR
      The recommended set-up for pricing future days.
  %(prog)s resume=FOLDER
      Carry on an interrupted run or sweep.

settings, each written KEY=VALUE:
  data.dir=DIR          the data folder; without it, a simulated market
  data.start=DATE       the first day to use, as YYYY-MM-DD; data.end is the last
  seed=N                with -m, also a range such as 0..4, or a list such as 1,3
  output=FOLDER         where to write; by default a new folder under outputs/
{groups}"""
EPILOG = """\
Hydra's flags work too: --cfg job prints every setting, and --hydra-help lists the others.
docs/configuration.md explains the settings, and docs/clusters.md sweeps, GPUs and SLURM."""
GROUPS = ("+experiment", "model", "schedule", "split", "trainer", "logger")


def program() -> str:
    """The command as the user types it."""
    return "python train.py" if Path(sys.argv[0]).name == "train.py" else "gpricing-train"


def take_flags(arguments: list[str]) -> tuple[list[str], int | None]:
    """Return the arguments that are left for Hydra, and the number of workers if one is given."""
    parser = argparse.ArgumentParser(
        program(),
        usage="%(prog)s [KEY=VALUE ...] [-m] [--workers N]",
        description=DESCRIPTION.format(groups=_groups() if {"-h", "--help"} & {*arguments} else ""),
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gpricing {__version__}")
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="run a job for each value that is listed"
    )
    parser.add_argument(
        "--workers",
        type=positive,
        metavar="N",
        help="how many of a sweep's jobs run at once; by default, as many as cores or GPUs",
    )
    flags, rest = parser.parse_known_args(arguments)
    return rest + ["-m"] * flags.multirun, flags.workers


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _groups() -> str:
    from textwrap import fill

    from lightning_modules.launch.settings import config_folder

    lines = []
    for group in GROUPS:
        names = sorted(file.stem for file in (config_folder() / group.lstrip("+")).glob("*.yaml"))
        head = f"  {group}=NAME".ljust(24)
        lines.append(fill(", ".join(names), 92, initial_indent=head, subsequent_indent=" " * 24))
    return "\n".join(lines)
