"""Moved."""

from functools import partial

from kbias.data.log import citing

explaining_overlap = partial(citing, causes=["coarse-covariate"])
