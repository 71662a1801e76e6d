"""This module now lives in :mod:`gpricing.pages`."""

from gpricing.pages.drawing import *  # noqa: F403
