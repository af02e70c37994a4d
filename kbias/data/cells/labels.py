"""The value labels of Stata, SPSS and SAS: when to read them in place of the codes."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from kbias.data import limits, remedies
from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import as_number, fold, listing
from kbias.data.source import Source
from kbias.errors import DataError

_UNKNOWN = re.compile(
    r"unknown|missing|refus(ed|al)|(do not|don.?t) know|no (answer|response|data)|n/?a"
    r"|not (known|applicable|available|recorded|assessed|evaluable|stated|done)"
    r"|lost to follow.?up"
)


def says_unknown(label: str) -> bool:
    return _UNKNOWN.fullmatch(fold(label)) is not None


def lend(parts: Sequence[Cells]) -> list[Cells]:
    """Each study's column, with the other's labels if it has only bare codes."""
    lender = next((part for part in parts if part.labels), None)
    if lender is None:
        return list(parts)

    def borrows(part: Cells) -> bool:
        if part.labels or part.values.n_unique() > limits.MAX_LEVELS:
            return not part.labels
        levels = part.levels()
        # These are two codings, even if the lender also has a label for 0.
        if levels == ["0", "1"] and lender.values.n_unique() <= 3 and lender.levels() == ["1", "2"]:
            return False
        return all(as_number(level) is not None or level in lender.labels for level in levels)

    return [Cells(part.values, lender.labels) if borrows(part) else part for part in parts]


def read_by_labels(name: str, sources: Sequence[Source], *, categorical: bool) -> list[Cells]:
    """A covariate of each study: its labels if they name every value, and else its codes."""
    own, log = [source.cells(name) for source in sources], sources[0].log
    if not any(part.labels for part in own):
        return own
    parts = lend(own)
    if categorical or all(_is_readable(part) for part in parts):
        lent = any(new.labels and not old.labels for new, old in zip(parts, own, strict=True))
        borrowed = ", which one study lent to the other's codes" if lent else ""
        log.say(f"Column {name!r} was read by its value labels{borrowed}.")
        return [part.labelled() for part in parts]
    check_codes_agree(name, sources, own)
    log.say(f"Column {name!r} was read by its codes, since only some of its values have labels.")
    for source, part in zip(sources, parts, strict=True):
        _doubt_partial_labels(name, source, part)
    return own


def _doubt_partial_labels(name: str, source: Source, part: Cells) -> None:
    """Doubt labels that show a number to be codes. Those on a scale's ends or steps pass."""
    if not part.labels or not part.values.dtype.is_numeric():
        return
    values = part.values.drop_nulls().unique().sort().cast(pl.Float64)
    codes = {number: code for code in part.labels if (number := as_number(code)) is not None}
    is_labelled = values.is_in(list(codes))
    labelled, plain = values.filter(is_labelled).to_list(), values.filter(~is_labelled).to_numpy()
    if not len(plain):
        return
    mostly_labelled = len(labelled) >= 3 * len(plain)
    reach = np.inf if mostly_labelled else 2 * np.diff(plain).max(initial=1)
    # The scale runs on through labelled values, such as 0 for none, as long as it has no gap.
    runs = np.cumsum(np.diff(values.to_numpy(), prepend=values[0]) > reach)
    is_apart = ~np.isin(runs, runs[~is_labelled.to_numpy()])
    apart = values.filter(pl.Series(is_apart)).to_list()
    odd = [codes[n] for n in labelled if n in apart or says_unknown(part.labels[codes[n]])]
    if odd:
        source.log.doubt(
            "missing-value-code",
            name,
            f"{source.where(name)} holds numbers, but also labelled codes: "
            f"{listing(f'{code} = {part.labels[code]}' for code in odd)}. If they mean missing, "
            f"add {remedies.na(name, odd)}.",
        )
    elif mostly_labelled:
        source.log.doubt(
            "numbered-levels",
            name,
            f"{source.where(name)} has a label for every value but {listing(plain.tolist())}, so "
            "its codes would be taken for measurements. If they are levels, add "
            f"{remedies.listed('--categorical', [name])}.",
        )


def check_measured(name: str, sources: Sequence[Source]) -> None:
    """Refuse an outcome or event whose codes would not be the numbers that they seem."""
    parts = [source.cells(name) for source in sources]
    for source, part in zip(sources, parts, strict=True):
        refuse_unknown(name, source, part)
    if not all(part.labels_are_values() for part in parts):
        check_codes_agree(name, sources, parts)


def refuse_unknown(name: str, source: Source, part: Cells) -> None:
    """A code that is labelled as unknown must not be counted as a number."""
    unknown = [code for code, label in part.labels.items() if says_unknown(label)]
    for code in unknown:
        if (rows := (part.text() == code).fill_null(False).to_numpy()).any():
            label = part.labels[code]
            raise DataError(
                f"{source.where(name)} holds {code}, labelled {label!r} "
                f"({source.locate(rows)}). If that means missing, add {remedies.na(name, [label])}"
                f"; or give it a value with {remedies.rename(name, {label: 'NEW'})}."
            )


def check_codes_agree(name: str, sources: Sequence[Source], parts: Sequence[Cells]) -> None:
    """A column that is read by its codes must code each label alike in both studies."""
    if len(parts) < 2:
        return
    first, second = ({fold(label): code for code, label in p.labels.items()} for p in parts)
    shared = sorted(first.keys() & second.keys())
    moved = [label for label in shared if fold(parts[1].labels.get(first[label], "")) != label]
    if moved:
        ours, theirs = first[moved[0]], second[moved[0]]
        recode = remedies.rename(name, {second[label]: first[label] for label in moved[:6]}, "obs")
        rest = " and so on" if len(moved) > 6 else ""
        raise DataError(
            f"Column {name!r} codes {parts[0].labels[ours]!r} as {ours} in {sources[0].title} but "
            f"as {theirs} in {sources[1].title}. Give both one coding, with {recode}{rest}; "
            "or, for a covariate, use --categorical."
        )


def _is_readable(part: Cells) -> bool:
    """Whether the column can be read by its labels, or holds words and needs none."""
    if part.is_renumbered():
        return True
    if part.values.n_unique() > limits.MAX_LEVELS:
        return False
    levels = part.levels()
    if part.labels:
        return set(levels) <= set(part.labels)
    return any(as_number(level) is None for level in levels)
