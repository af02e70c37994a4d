"""Moved."""

from typing import Any

from kbias.checks.missing_values import codes_in


def check_covariate(variable: Any, studies: Any, log: Any) -> None:
    for warning in codes_in(variable, next(iter(studies))):
        log.warn(*warning)
