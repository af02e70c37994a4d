"""Whether the rows in use can bear the comparison: arms, outcomes, follow-up and clusters."""

from collections.abc import Iterator, Sequence

import numpy as np

from kbias.data.cells.spelling import count, listing
from kbias.data.checks.plausibility import compare_scales, without_likely_codes
from kbias.data.roles.arms import check_arm_size
from kbias.data.roles.design import Design
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Mask
from kbias.settings.fields import DataSettings

_MIN_CLUSTERS_IN_ARM = 3
_FEW_CLUSTERS_IN_ARM = 15


def arms_of(
    source: Source, design: Design, settings: DataSettings, used: Mask | bool = True
) -> Iterator[tuple[str, Mask]]:
    """The rows of each arm of a study that the comparison needs."""
    rows = design.rows_of(source.role) & used
    if source.role == "rct" or settings.contrast != "control":
        yield "treated", rows & design.treated
    yield "control", rows & ~design.treated


def check_outcome(sources: Sequence[Source], design: Design, settings: DataSettings) -> None:
    name, log = settings.outcome, sources[0].log
    assert name is not None
    parts = [design.outcome[design.rows_of(source.role)] for source in sources]
    if design.event is None:
        for source, values in zip(sources, parts, strict=True):
            if values.min() == values.max():
                raise DataError(
                    f"{source.where(name)} is constant: it is {listing([float(values[0])])} in "
                    "every usable row. An outcome must vary; check --outcome."
                )
        ends = [[float(values.min()), float(values.max())] for values in parts]
        two_valued = all(np.isin(part, end).all() for part, end in zip(parts, ends, strict=True))
        if two_valued and ends[0] != ends[1] and [0, 1] in ends:
            raise DataError(
                f"Column {name!r} is coded {listing(ends[0])} in {sources[0].title} but "
                f"{listing(ends[1])} in {sources[1].title}. Code both as 0 and 1, with --rename "
                f"{f'rct:{name}:OLD=NEW'!r} or {f'obs:{name}:OLD=NEW'!r}."
            )
    parts = [
        without_likely_codes(name, values, source.role, log)
        for source, values in zip(sources, parts, strict=True)
    ]
    for one, other in ((0, 1), (1, 0)) if design.event is None else ():
        pair = [float(parts[one].min()), float(parts[one].max())]
        further = parts[other][~np.isin(parts[other], pair)]
        # A count of rare events may well be 0 or 1 throughout a small study.
        unlikely = len(further) / len(parts[other]) * len(parts[one]) > 7
        if unlikely and np.isin(parts[one], pair).all():
            log.warn(
                "outcome-codes",
                f"The outcome {name!r} holds only {listing(pair)} in {sources[one].title}, but has "
                f"other values in {count(len(further))} of {sources[other].title}. If they mean "
                "unknown, name them in --na; or the difference will be reported as bias.",
            )
    # Controls alone, and only a warning: a gap in outcomes may be the very bias that is sought.
    controls = [design.outcome[design.rows_of(s.role) & ~design.treated] for s in sources]
    verdict, typical = compare_scales(*controls)
    if verdict == "clear":
        log.warn(
            "outcome-units",
            f"The outcome {name!r} may be in other units in one study: among controls, {typical}. "
            "If so, convert one of them, or the difference will be reported as bias.",
        )


def check_rows_in_use(source: Source, design: Design, used: Mask, settings: DataSettings) -> None:
    arms = dict(arms_of(source, design, settings, used))
    for arm, rows in arms.items():
        check_arm_size(source, arm, int(rows.sum()), " where the studies overlap")
    if design.event is not None:
        assert settings.horizon is not None
        _check_follow_up(source, design, design.event, arms, settings.horizon)
    if design.cluster is not None and source.has_values(settings.cluster or ""):
        clusters = {arm: len(np.unique(design.cluster[rows])) for arm, rows in arms.items()}
        arm = min(clusters, key=lambda arm: clusters[arm])
        found = f"The {arm} arm of {source.title} has only {count(clusters[arm], 'cluster')}"
        if clusters[arm] < _MIN_CLUSTERS_IN_ARM:
            raise DataError(
                f"{found} of {settings.cluster!r}, and needs at least {_MIN_CLUSTERS_IN_ARM}. "
                "For sites within which patients were randomised, use --strata instead."
            )
        if clusters[arm] < _FEW_CLUSTERS_IN_ARM * (3 - len(arms)):
            source.log.warn(
                "few-clusters",
                f"{found}. Standard errors rest on the number of clusters, and with so few the "
                "tests may reject too often.",
            )


def _check_follow_up(
    source: Source, design: Design, event: Mask, arms: dict[str, Mask], horizon: float
) -> None:
    time = design.outcome
    for arm, rows in arms.items():
        last = time[rows].max()
        # If the last rows at risk all had the event, the survival curve is known to be zero.
        if last < horizon and not event[rows & (time == last)].all():
            raise DataError(
                f"--horizon {horizon:g} is beyond follow-up in the {arm} arm of {source.title}, "
                f"which ends at {last:g}. Choose an earlier horizon, in the units of the times."
            )
    if not any((event & rows & (time <= horizon)).any() for rows in arms.values()):
        raise DataError(
            f"There is no event in {source.title} by --horizon {horizon:g}. Choose a later "
            "horizon, and check that --event is 1 for an event."
        )
