"""Moved."""

from kbias.data.align.losses import *  # noqa: F403
