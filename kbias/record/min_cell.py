"""The threshold under which counts of people are masked."""

from kbias.errors import UsageError


def check_min_cell(min_cell: int) -> None:
    """Refuse a threshold that is not a count."""
    if isinstance(min_cell, bool) or not hasattr(min_cell, "__index__") or min_cell < 0:
        raise UsageError(f"min_cell must be a whole number, 0 or more, not {min_cell!r}.")
