"""Whether the rows that lack an outcome can be left out without changing the answer."""

import math

import numpy as np

from kbias.data.cells.spelling import count, pasted
from kbias.data.roles.events import CENSORED
from kbias.data.sentences import Sentence, counted, joined
from kbias.data.source import Source
from kbias.data.sql.quoting import quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask


def warn_of_lost_outcomes(source: Source, name: str, missing: Mask, treated: Mask) -> None:
    """Leaving out rows is only sound if those that stay are like them, in both arms."""
    arms = {"treated": missing[treated], "control": missing[~treated]}
    arms = {arm: rows for arm, rows in arms.items() if len(rows)}
    shares = [float(rows.mean()) for rows in arms.values()]
    noise = math.sqrt(missing.var() * sum(1 / len(rows) for rows in arms.values()))
    if max(shares) > 0.2 or max(shares) - min(shares) > max(0.05, 3 * noise):
        found = [counted(rows.sum(), f"{arm} row", of=len(rows)) for arm, rows in arms.items()]
        message = Sentence(
            f"{source.where(name)} is missing in ",
            joined(" and ", found),
            ", which were left out. If their outcomes differ from the others', that alone can "
            "open or hide a gap between the studies.",
        )
        source.log.warn("missing-values", message, column=name, decisive=True)


def check_blank_endings(source: Source, name: str, times: Floats, endings: Floats) -> None:
    """A file may mark the events, and leave the cell empty for everyone else."""
    blank = np.isnan(endings)
    if (endings == CENSORED).any() or blank.sum() < max(5, 0.1 * len(blank)) or blank.all():
        return
    found = (
        f"{source.where(name)} marks nobody as censored, but is blank in {count(int(blank.sum()))}"
    )
    fill = f"{source.role}:{name}=COALESCE({quote_name(name)}, 0)"
    remedy = f"If those are the censored, add --derive {pasted(fill)}"
    if np.isnan(times[blank]).all():
        message = f"{found}, as is the time. {remedy}, and give each its time."
    else:
        message = f"{found}. {remedy}; if their ending is unknown, leave them out with --where."
    source.log.doubt("incomplete-rows", name, message)


def check_blank_times(source: Source, name: str, times: Floats, endings: Floats) -> None:
    """A file may record the time of an event alone, or that of the last contact alone."""
    known, missing = ~np.isnan(endings), np.isnan(times)
    kinds = {"censored rows": endings == CENSORED, "rows with an event": endings > CENSORED}
    if not all(rows.any() for rows in kinds.values()):
        return
    if (zero := (times == 0) & kinds["censored rows"]).sum() >= max(
        5, 0.95 * kinds["censored rows"].sum()
    ):
        raise DataError(
            f"{source.where(name)} is 0 for the censored rows ({source.locate(zero)}), so only "
            "those with an event would be at risk. Give each the time at which its follow-up ended."
        )
    shares = {kind: float(missing[rows].mean()) for kind, rows in kinds.items()}
    kind, other = sorted(shares, key=lambda kind: -shares[kind])
    blank = int(missing[kinds[kind]].sum())
    fill = f"{source.role}:{name}=COALESCE({quote_name(name)}, OTHER_TIME)"
    remedy = (
        "Leaving them out would distort every risk. Give each the time at which its follow-up "
        f"ended, as with --derive {pasted(fill)}."
    )
    noise = math.sqrt(missing[known].var() * sum(1 / rows.sum() for rows in kinds.values()))
    if shares[kind] - shares[other] > max(0.05, 4 * noise) and blank >= 5:
        source.log.doubt(
            "incomplete-rows",
            name,
            f"{source.where(name)} is blank for {shares[kind]:.0%} of the {kind} "
            f"({source.locate(missing & kinds[kind])}), and {shares[other]:.0%} of the {other}. "
            f"{remedy}",
        )
