"""The words for several studies or outcomes, negative controls and imputations."""

from kbias.report.reading import Reading
from kbias.report.sections import Addition


def additions(reading: Reading) -> list[Addition]:
    """What this result says beyond one study against one trial."""
    return []
