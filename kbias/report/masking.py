"""How a masked record's counts are shown."""

from kbias.record.marks import Masked

Count = int | Masked


def middle(count: Count) -> float | None:
    """A count, or the middle of the range that is given for it; `None` if it has neither."""
    if not isinstance(count, Masked):
        return count
    return sum(count.ends) / 2 if len(count.ends) == 2 and not count.few else None


def with_share(count: Count, total: Count, weighted: float | Masked | None = None) -> str:
    """A count with its percentage of a total, or with its `weighted` one."""
    people = middle(count)
    if not people or isinstance(total, Masked) or isinstance(weighted, Masked):
        return f"{count:,}"
    if isinstance(count, Masked):
        return f"{count} (~{people / total:.0%})"
    return f"{count:,} ({count / total if weighted is None else weighted:.1%})"


def is_most(share: float | Masked) -> bool:
    """Whether a share is over a half."""
    return share.text.startswith(">") if isinstance(share, Masked) else share > 0.5
