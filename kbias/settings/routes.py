"""What a pair of inputs offers, and so which settings can apply to it."""

from dataclasses import dataclass
from enum import Enum
from typing import Any


class Need(Enum):
    """What a setting needs. The value follows the word "needs", in errors and in the manual."""

    ROWS = "the rows of at least one study"
    TRIAL_ROWS = "the trial's rows"
    STUDY_ROWS = "an observational study's rows"
    BOTH_ROWS = "the rows of both the trial and the study"
    ONE_SUMMARY = "a summary and another study's rows"
    SCORES = "both studies' rows, on the difference or ratio scale"
    SEARCH = "rows to search: both studies' on the difference or ratio scale, or negative controls"
    CASES = "several studies, outcomes or imputations"


@dataclass(frozen=True, kw_only=True)
class Route:
    """The inputs of an analysis, as far as the settings alone tell."""

    trial: str | None
    """The trial's summary, `""` for rows, and `None` with no trial."""
    studies: tuple[str, ...]
    """Each observational study's summary, or `""` for rows."""
    forest_scale: str | None
    """The scale, if it gives no row a score."""
    controls: bool
    cases: bool

    def lacks(self, need: Need) -> str | None:
        """Why the need is not met, to follow the word "but"; or `None` if it is met."""
        study = None if "" in self.studies else f"{self.studies[0]} is a summary"
        trial = "there is no trial" if self.trial is None else None
        if self.trial:
            trial = f"{self.trial} is a summary"
        rows = "only summaries are given" if trial and study else None
        summary = None if self.trial or any(self.studies) else "no summary is given"
        scores = trial or study or (self.forest_scale and f"the scale is {self.forest_scale}")
        return {
            Need.ROWS: rows,
            Need.TRIAL_ROWS: trial,
            Need.STUDY_ROWS: study,
            Need.BOTH_ROWS: trial or study,
            Need.ONE_SUMMARY: rows or summary,
            Need.SCORES: scores,
            Need.SEARCH: None if self.controls else scores,
            Need.CASES: None if self.cases else "this is one analysis",
        }[need]


def is_summary(table: Any) -> bool:
    """Whether `--rct` or `--obs` names a summary, and not rows."""
    return isinstance(table, str) and table.lower().endswith(".toml")
