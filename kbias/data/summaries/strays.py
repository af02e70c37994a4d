"""Which outliers of the outcome are still in doubt, once a summary's cap is applied to them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kbias.data.cells.spelling import count, listing, number_text
from kbias.data.checks.missing_values import likely_codes, without_codes
from kbias.data.checks.outcome import reach_of_the_rest
from kbias.data.remedies import na, where
from kbias.data.source import STUDIES
from kbias.data.study import Study
from kbias.data.summaries.capping import with_its_side
from kbias.data.summaries.model import Cap
from kbias.errors import Notice
from kbias.numerics.arrays import Floats

STRAYS = "stray-outcomes"


def without_capped_strays(study: Study, cap: Cap, outcome: str, role: str) -> Study:
    """The study, with its doubt about strays narrowed to those that the cap does not mend."""
    notices = [notice for notice in study.notices if notice.code != STRAYS]
    if len(notices) < len(study.notices):
        notices += _doubts(without_codes(study.outcome), cap, outcome, role)
    return replace(study, notices=tuple(notices))


def _doubts(values: Floats, cap: Cap, name: str, role: str) -> Iterator[Notice]:
    cap, middle = with_its_side(cap, values), float(np.median(values))
    clipped, column = np.clip(values, cap.lower, cap.upper), f"Column {name!r} of {STUDIES[role]}"
    # A missing-value code does not stand out among real extremes, so each far value is judged
    # against the range of the capped outcome.
    far = values[np.abs(values - middle) > 2 * _reach(values, middle)]
    ends = [clipped.min(), middle, clipped.max()]
    if codes := [each for each in np.unique(far) if each in likely_codes(np.r_[ends, each])]:
        message = (
            f"{column} is {listing(map(float, codes))} in {count(np.isin(far, codes).sum())}, "
            f"far from most of its values. If that means missing, add {na(name, codes)}."
        )
        yield Notice("missing-value-code", message, column=name)
        return
    reach = _reach(clipped, middle)
    for end, side, sign in ((cap.lower, -1, ">="), (cap.upper, 1, "<=")):
        if end is None and len(far := values[side * (values - middle) > 2 * reach]):
            limit = round(middle + side * 2 * reach, 1 - math.floor(math.log10(reach)))
            keep = where(name, f"{sign} {number_text(limit)}", role)
            message = (
                f"{column} is capped only {cap}, and is {listing(np.unique(far).tolist(), 3)} in "
                f"{count(len(far))}, so far from all the rest that it can hide a bias. If those "
                f"are slips, mend them, or add {keep}."
            )
            yield Notice(STRAYS, message, column=name)


def _reach(values: Floats, middle: float) -> float:
    return reach_of_the_rest(np.abs(values - middle)) or math.inf
