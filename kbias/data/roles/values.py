"""What the readers of every role share: refusing some rows, and naming levels with discretion."""

from collections.abc import Mapping, Sequence

import numpy as np

from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import count, listing
from kbias.data.sentences import Sentence, held, joined
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask

RARE = 5
"""A level with fewer rows could point to a person, so only an error, never a result, names it."""


def trial_of(sources: Sequence[Source]) -> Source | None:
    return next((source for source in sources if source.role == "rct"), None)


def holds(source: Source, name: str | None) -> bool:
    """Whether a flag that applies to whichever study has its column applies to this one."""
    return name is not None and source.has_values(name)


def refuse(source: Source, name: str, values: Floats, wrong: Mask, rule: str) -> None:
    if wrong.any():
        raise DataError(
            f"{source.where(name)} holds {listing(np.unique(values[wrong]).tolist(), 4)} "
            f"({source.locate(wrong)}). {rule}"
        )


def refuse_missing(source: Source, name: str, missing: Mask, rule: str) -> None:
    if missing.any():
        raise DataError(
            f"{source.where(name)} is missing in {count(int(missing.sum()))} "
            f"({source.locate(missing)}). {rule}"
        )


def tally(cells: Cells) -> dict[str, int]:
    """The number of rows of each level."""
    return dict(cells.text().drop_nulls().value_counts(name="rows").iter_rows())


def discreetly(levels: Sequence[str], rows: Mapping[str, int], most: int = 6) -> Sentence:
    """The levels for a note or a warning. The rare ones are not named."""
    common = [level for level in levels if rows.get(level, 0) >= RARE]
    named = joined(", ", (held(listing([level]), by=rows[level]) for level in common[:most]))
    rest = f"{len(common) - most:,} more" if len(common) > most else ""
    rare = len(levels) - len(common)
    others = {0: "", 1: "a rare level"}.get(rare, "some rare levels")
    return joined(" and ", filter(None, (named, rest, others)))
