"""Whether the rows that lack an outcome can be left out without changing the answer."""

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import count
from kbias.data.checks.chance import shares_differ
from kbias.data.roles.events import CENSORED
from kbias.data.sentences import Sentence, counted, joined
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask


def warn_of_lost_outcomes(source: Source, name: str, missing: Mask, treated: Mask) -> None:
    """Warn if many rows lack the outcome, or if one arm has clearly more of them."""
    arms = {"treated": missing[treated], "control": missing[~treated]}
    arms = {arm: rows for arm, rows in arms.items() if len(rows)}
    unequal = len(arms) == 2 and shares_differ(*arms.values(), by=0.05, errors=3)
    if unequal or any(rows.mean() > 0.2 for rows in arms.values()):
        found = [counted(rows.sum(), f"{arm} row", of=len(rows)) for arm, rows in arms.items()]
        message = Sentence(
            f"{source.where(name)} is missing in ",
            joined(" and ", found),
            ", which were left out. If their outcomes differ from the others', that alone can "
            "open or hide a gap between the studies.",
        )
        source.log.warn("missing-values", message, column=name, decisive=True)


def check_blank_endings(source: Source, name: str, times: Floats, endings: Floats) -> None:
    """Doubt a file that marks the events, and leaves the cell empty for everyone else."""
    blank = np.isnan(endings)
    if (endings == CENSORED).any() or blank.sum() < max(5, 0.1 * len(blank)) or blank.all():
        return
    found = (
        f"{source.where(name)} marks nobody as censored, but is blank in {count(int(blank.sum()))}"
    )
    fill = remedies.derive(name, "COALESCE({}, 0)", source.role)
    remedy = f"If those are the censored, add {fill}"
    if np.isnan(times[blank]).all():
        message = f"{found}, as is the time. {remedy}, and give each its time."
    else:
        message = f"{found}. {remedy}; if their ending is unknown, leave them out with --where."
    source.log.doubt("incomplete-rows", name, message)


def check_blank_times(source: Source, name: str, times: Floats, endings: Floats) -> None:
    """Doubt a file that records the times of the events alone, or of the censored alone."""
    censored, missing = endings == CENSORED, np.isnan(times)
    kinds = {"censored rows": censored, "rows with an event": endings > CENSORED}
    if not all(rows.any() for rows in kinds.values()):
        return
    if (zero := (times == 0) & censored).sum() >= max(5, 0.95 * censored.sum()):
        raise DataError(
            f"{source.where(name)} is 0 for the censored rows ({source.locate(zero)}), so only "
            "those with an event would be at risk. Give each the time at which its follow-up ended."
        )
    blank = {kind: missing[rows] for kind, rows in kinds.items()}
    kind, other = sorted(blank, key=lambda kind: -blank[kind].mean())
    if blank[kind].sum() >= 5 and shares_differ(*blank.values(), by=0.05, errors=4):
        fill = remedies.derive(name, "COALESCE({}, OTHER_TIME)", source.role)
        source.log.doubt(
            "incomplete-rows",
            name,
            f"{source.where(name)} is blank for {blank[kind].mean():.0%} of the {kind} "
            f"({source.locate(missing & kinds[kind])}), and {blank[other].mean():.0%} of the "
            f"{other}. Leaving them out would distort every risk. Give each the time at which its "
            f"follow-up ended, as with {fill}.",
        )
