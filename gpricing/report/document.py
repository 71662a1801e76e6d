"""This module now lives in :mod:`gpricing.pages`."""

from gpricing.pages.document import *  # noqa: F403
