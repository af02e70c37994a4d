"""What a rule that a search chose must answer for, when it is tested again by other means."""

import math

from kbias.components.bias_tests.scores import Scores
from kbias.inference.scan.component import Scan, usual_cuts
from kbias.inference.scan.rules import Family


def log_multiplicity(scores: Scores, rule: str) -> float:
    """The log of the scan's union bound over all rules of this one's length."""
    by_length = Family(scores.by, scores.in_trial, Scan.depth, usual_cuts(scores)).log_multiplicity
    length = 0 if rule == "TRUE" else rule.count(" AND ") + 1
    return float(by_length[min(length, len(by_length) - 1)]) if len(by_length) else math.inf
