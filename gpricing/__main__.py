"""``python -m gpricing``."""

from gpricing.cli import main

main()
