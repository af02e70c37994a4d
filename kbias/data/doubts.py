"""Doubts about the input stop a run, unless `--accept` names them. It dismisses warnings too."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from kbias.data.cells.spelling import fold, pasted
from kbias.errors import DataError, Notice
from kbias.settings.codes import codes
from kbias.settings.values import join_list


def is_doubt(notice: Notice) -> bool:
    """Whether it stops a run. A plugin's own code is a warning."""
    return notice.code in codes() and codes()[notice.code].kind == "stop"


def is_accepted(notice: Notice, accept: Sequence[str]) -> bool:
    """Whether an item of `--accept`, `CODE` or `CODE:COLUMN`, names it."""
    for item in accept:
        code, _, column = item.partition(":")
        if code == notice.code and (not column or fold(column) == fold(notice.column or "")):
            return True
    return False


def open_doubts(notices: Iterable[Notice], accept: Sequence[str]) -> list[Notice]:
    """The doubts that the user has not accepted, each once."""
    return [n for n in dict.fromkeys(notices) if is_doubt(n) and not is_accepted(n, accept)]


def stop_for(doubts: Sequence[Notice], error: str | None = None) -> DataError:
    """The error that lists these doubts, and any `error` that came after them."""
    things = "1 thing" if len(doubts) == 1 else f"{len(doubts)} things"
    paragraphs = [f"kbias stopped, because {things} could make the answer wrong."]
    for number, doubt in enumerate(doubts, start=1):
        label = f"{number}. "
        indent = " " * len(label)
        paragraphs.append(
            f"{label}{doubt.message}\n{indent}To go on regardless, add --accept {_item(doubt)}."
        )
    if error is not None:
        paragraphs.append(f"This error followed, and may go when that is mended: {error}")
    stop = DataError("\n\n".join(paragraphs), doubts=doubts)
    stop.followed = error
    return stop


def settle(notices: Iterable[Notice], accept: Sequence[str]) -> tuple[list[Notice], list[Notice]]:
    """Stop at any open doubt. Otherwise give the warnings that stand, and what was accepted."""
    distinct = list(dict.fromkeys(notices))
    if doubts := open_doubts(distinct, accept):
        raise stop_for(doubts)
    standing = [notice for notice in distinct if not is_accepted(notice, accept)]
    return standing, [notice for notice in distinct if is_accepted(notice, accept)]


@contextmanager
def doubts_first(notices: Sequence[Notice], accept: Sequence[str]) -> Iterator[None]:
    """Misread input often fails a later step, whose own advice would mislead. So an error is
    given after the doubts that are among the `notices` by then."""
    try:
        yield
    except DataError as error:
        if error.doubts or not (doubts := open_doubts(notices, accept)):
            raise
        raise stop_for(doubts, str(error)) from None


def _item(doubt: Notice) -> str:
    """What follows `--accept`, as it would be typed."""
    if doubt.column is None:
        return doubt.code
    item = f"{doubt.code}:{doubt.column}"
    return item if doubt.column.isidentifier() else pasted(join_list([item]))
