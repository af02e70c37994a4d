"""Whether the outcome varies, and is coded and scaled alike in both studies."""

from collections.abc import Sequence

import numpy as np

from kbias.data.cells.spelling import count, listing, number_text
from kbias.data.checks.aftermath import standard_score
from kbias.data.checks.extremes import compare_clocks, warn_of_strays
from kbias.data.checks.mirrors import warn_of_mirrors
from kbias.data.checks.plausibility import (
    MOST_GRADES,
    compare_scales,
    warn_of_zeros,
    without_likely_codes,
)
from kbias.data.checks.spare import SAMPLE
from kbias.data.roles.design import Design
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.data.sql.conditions import quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats
from kbias.numerics.sampling import thin
from kbias.settings.fields import DataSettings


def check_outcome(sources: Sequence[Source], design: Design, name: str) -> None:
    log, timed = sources[0].log, design.event is not None
    parts = [design.outcome[design.rows_of(source.role)] for source in sources]
    for source, values in zip(sources, parts, strict=True):
        if not timed and values.min() == values.max():
            fill = f"{source.role}:{name}=COALESCE({quote_name(name)}, 0)"
            blanks = values[0] == 1 and f"{name} is missing" in source.left_out
            raise DataError(
                f"{source.where(name)} is constant: it is {listing([float(values[0])])} in "
                "every usable row. An outcome must vary; check --outcome."
                + f" If its blanks mean no, add --derive {fill!r}."
                * bool(blanks)
            )
    if len(sources) == 2 and not timed:
        _refuse_two_codings(sources, parts, name)
    parts = [
        without_likely_codes(name, values, source.role, log)
        for source, values in zip(sources, parts, strict=True)
    ]
    if not timed:
        for source, values in zip(sources, parts, strict=True):
            warn_of_zeros(name, values, source.role, log)
        warn_of_strays(sources, parts, name)
    if len(sources) == 1:
        return
    if not timed:
        _check_shifted_grades(sources, parts, name)
        _warn_of_further_codes(sources, parts, name)
    # Controls alone, and only a warning: a gap in outcomes may be the very bias that is sought.
    controls = [design.outcome[design.rows_of(s.role) & ~design.treated] for s in sources]
    verdict, typical = compare_scales(*controls)
    if verdict != "clear":
        typical = compare_clocks(design) if timed else ""
    if typical:
        log.warn(
            "outcome-units",
            f"The outcome {name!r} may be in other units in one study: among controls, {typical}. "
            "If so, convert one of them, or the difference will be reported as bias.",
            decisive=True,
        )


def warn_of_reversal(
    sources: Sequence[Source],
    design: Design,
    covariates: Sequence[Variable],
    settings: DataSettings,
) -> None:
    """Look for an outcome, a treatment or a covariate that means the opposite in one study."""
    log = sources[0].log
    if len(sources) == 1 or any(notice.code == "event-codes" for notice in log.notices):
        return  # The cause has been named.
    if not _warn_of_reversed_event(sources, design, covariates, settings):
        warn_of_mirrors(design, covariates, settings, log)


def _warn_of_reversed_event(
    sources: Sequence[Source],
    design: Design,
    covariates: Sequence[Variable],
    settings: DataSettings,
) -> bool:
    """A yes that means no in one study mirrors its share, and what the covariates say of it."""
    timed = design.event is not None
    if not (timed or np.isin(design.outcome, (0, 1)).all()):
        return False
    event = design.outcome == 1 if design.event is None else design.event
    samples = [thin(np.flatnonzero(design.rows_of(source.role)), SAMPLE) for source in sources]
    trial, obs = (float(event[rows].mean()) for rows in samples)
    alike = opposed = 0
    for column in covariates:
        if column.kind == "number" or len(column.levels) == 2:
            one, other = (standard_score(column.values[rows], event[rows]) for rows in samples)
            weaker = min(abs(one), abs(other))
            alike += one * other > 0 and weaker > 3
            opposed += one * other < 0 and weaker > 3.5
    gap, mirrored = abs(trial - obs), abs(trial + obs - 1)
    # Longer follow-up alone may turn a fifth with the event into four fifths.
    by_shares = not timed and gap > 0.4 and mirrored < 0.15
    if alike or not (by_shares or opposed > 1 or (opposed and gap > max(mirrored, 0.15))):
        return False
    name = (settings.event if timed else settings.outcome) or ""
    recode = f"obs:{name}=1 - {quote_name(name)}"
    remedy = "--event-value rct:CODE,obs:CODE" if timed else f"--derive {recode!r}"
    sources[0].log.warn(
        "reversed-outcome",
        f"Column {name!r} may be coded the other way round in one study: it marks {trial:.0%} of "
        f"the trial and {obs:.0%} of the observational study"
        + ", and what predicts it in one predicts its absence in the other" * bool(opposed)
        + f". If so, give both one meaning, as with {remedy}, or it will be reported as bias.",
        decisive=True,
    )
    return True


def _refuse_two_codings(sources: Sequence[Source], parts: Sequence[Floats], name: str) -> None:
    ends = [[float(values.min()), float(values.max())] for values in parts]
    two_valued = all(np.isin(part, end).all() for part, end in zip(parts, ends, strict=True))
    if two_valued and ends[0] != ends[1] and [0, 1] in ends:
        raise DataError(
            f"Column {name!r} is coded {listing(ends[0])} in {sources[0].title} but "
            f"{listing(ends[1])} in {sources[1].title}. Code both as 0 and 1, with --rename "
            f"{f'rct:{name}:OLD=NEW'!r} or {f'obs:{name}:OLD=NEW'!r}."
        )


def _check_shifted_grades(sources: Sequence[Source], parts: Sequence[Floats], name: str) -> None:
    """Grades from 0 to 3 and from 1 to 4. A bias moves people between grades, but empties none."""
    if any(np.ptp(part) > 100 or (part != np.rint(part)).any() for part in parts):
        return
    low, high = sorted((0, 1), key=lambda at: parts[at].min())
    lower, higher = parts[low], parts[high]
    shift = higher.min() - lower.min()
    if shift == 0:
        return
    # How many rows each study would have beyond its own end, if both used the same grades.
    below = (lower < higher.min()).mean() * len(higher)
    above = (higher > lower.max()).mean() * len(lower)
    same_span = np.ptp(lower) == np.ptp(higher)
    ranges = " but ".join(
        f"from {number_text(part.min())} to {number_text(part.max())} in {source.title}"
        for source, part in zip(sources, parts, strict=True)
    )
    recode = f"{sources[high].role}:{name}={quote_name(name)} - {number_text(shift)}"
    found = f"The outcome {name!r} runs {ranges}"
    remedy = f"Give both one coding, as with --derive {recode!r}."
    heaped = min((lower == lower.min()).sum(), (higher == higher.min()).sum()) >= 10
    if same_span and heaped and min(below, above) >= 10 and np.ptp(lower) < MOST_GRADES:
        raise DataError(f"{found}: its codes are shifted, which would pass for bias. {remedy}")
    if heaped and below >= 20 and (lower.min(), shift) == (0, 1):
        sources[0].log.warn(
            "shifted-outcome",
            f"{found}. If the codes are shifted, that will be reported as bias. {remedy}",
            decisive=True,
        )


def _warn_of_further_codes(sources: Sequence[Source], parts: Sequence[Floats], name: str) -> None:
    for one, other in ((0, 1), (1, 0)):
        pair = [float(parts[one].min()), float(parts[one].max())]
        further = int((~np.isin(parts[other], pair)).sum())
        # A count of rare events may well be 0 or 1 throughout a small study.
        unlikely = further / len(parts[other]) * len(parts[one]) > 7
        if unlikely and np.isin(parts[one], pair).all():
            sources[0].log.warn(
                "outcome-codes",
                f"The outcome {name!r} holds only {listing(pair)} in {sources[one].title}, but has "
                f"other values in {count(further)} of {sources[other].title}. If they mean "
                "unknown, name them in --na; or the difference will be reported as bias.",
                decisive=True,
            )
