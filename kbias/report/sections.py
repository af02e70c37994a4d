"""Parts of the output as plain data, which the screen and the page each set in their own way."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A line of a table. `kind` is a CSS class; `marked` are the cells to emphasise.

    With fewer cells than the table has columns, its last cell spans the rest.
    """

    label: str
    cells: Sequence[str] = ()
    kind: str = ""
    marked: Sequence[int] = ()
    nested: bool = False
    """Whether it is a part of the last row that is not."""


@dataclass(frozen=True)
class Section:
    """A title, sentences and a table. The screen shows nothing else of it."""

    id: str
    title: str
    sentences: Sequence[str] = ()
    headings: Sequence[str] = ()
    """One for the rows' labels, and one for each cell."""
    rows: Sequence[Row] = ()
    note: str = ""
    figure: str = ""
    spans: Sequence[tuple[str, int]] = ()
    """Headings above those of the cells, each with its number of columns."""
    css: str = "tight"


@dataclass(frozen=True)
class Addition:
    """What several studies, outcomes, negative controls or imputations add to a result's words."""

    headline: str = ""
    """Its sentences in the headline. With no trial, these are all that it has."""
    tone: str = "within"
    """One of `TONES`. The gravest of all is shown."""
    sections: Sequence[Section] = ()
    methods: Sequence[str] = ()
    """Sentences for the methods paragraph, in which `{cite[key]}` cites a reference."""


TONES = ("within", "open", "bias", "discard")
"""From the mildest to the gravest."""
