"""Who among the finding's people the trial does not cover, and why."""

from collections.abc import Sequence

from kbias.inference.types import NotCovered

UNLIKE = "unlike the trial"
LEAST_COVERED = 0.2
"""With a smaller share of its people covered, the trial cannot settle a finding. A convention."""


def known_share(not_covered: Sequence[NotCovered]) -> float:
    """The share that is known not to be covered."""
    return min(sum((each.share or 0.0 for each in not_covered), 0.0), 1.0)


def share_outside(not_covered: Sequence[NotCovered]) -> float | None:
    """The whole share, if that is known."""
    return None if any(each.share is None for each in not_covered) else known_share(not_covered)


def largest_first(not_covered: Sequence[NotCovered]) -> list[NotCovered]:
    return sorted(not_covered, key=lambda each: -(each.share or 0.0))
