"""Layers: columns that tell a person's rows apart, as imputed copies, endpoints or visits."""

from dataclasses import dataclass

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import fold, number_text, pasted
from kbias.data.checks.base import doubt
from kbias.data.checks.names import Named
from kbias.data.checks.one_study import OneStudy
from kbias.data.checks.values import is_whole, present, sampled
from kbias.data.order import dense_rank
from kbias.data.roles.variables import Variable
from kbias.data.sql.quoting import literal
from kbias.errors import Notice
from kbias.numerics.arrays import Floats, Ints

_MOST_LAYERS = 200
"""More than the imputations or the visits of nearly any study."""


@dataclass(frozen=True)
class Pairs:
    """Rows that follow one another, by outcome, within one value of a column."""

    name: str
    before: Ints
    after: Ints
    share: float
    """Of the rows, those that follow another."""

    def agree(self, values: Floats) -> float:
        first, second = values[self.before], values[self.after]
        return float(np.mean((first == second) | (np.isnan(first) & np.isnan(second))))


def find_layer(study: OneStudy, people: Pairs | None) -> Variable | None:
    """The column of few values that tells a person's rows apart, if there is one."""
    columns = [column for column in study.columns if column.kind != "date"]
    most = min(_MOST_LAYERS, study.size / 10)
    apart = [column for column in columns if people and people.agree(column.values) == 0]
    within = [column for column in apart if len(np.unique(sampled(column.values))) <= most]
    if within:
        meanings = (Named.IMPUTATION, Named.ENDPOINT, Named.VISIT)
        return min(within, key=lambda column: [not named.fits(column.name) for named in meanings])
    return next((c for c in columns if _is_named_so(study, c) or _stacks_copies(study, c)), None)


def _is_named_so(study: OneStudy, column: Variable) -> bool:
    """Whether it is named like an endpoint or an imputation, which --where cannot obscure."""
    if fold(column.name) in study.asked:
        return False
    if Named.ADAM_ENDPOINT.fits(column.name):
        return 1 < len(column.levels) <= _MOST_LAYERS
    if not Named.IMPUTATION.fits(column.name):
        return False
    # Copy 0 is the original, which has more rows in Stata's mlong style.
    values = sampled(column.values)
    sizes = np.unique(values[values > 0], return_counts=True)[1]
    return 2 <= len(sizes) <= _MOST_LAYERS and bool(np.median(sizes) >= 0.8 * sizes.max())


def _stacks_copies(study: OneStudy, column: Variable) -> bool:
    """Whether each value of the column holds the same people again."""
    some, sizes = np.unique(sampled(column.values), return_counts=True)
    if not 2 <= len(sizes) <= _MOST_LAYERS or np.median(sizes) < max(20, 0.7 * sizes.max()):
        return False
    # Counting three values is far quicker than sorting all, and nearly always settles it.
    if len({np.count_nonzero(column.values == value) for value in some[:3]}) == len(some[:3]):
        return False
    _, layer, sizes = np.unique(column.values, return_inverse=True, return_counts=True)
    # Beside the imputed copies there may be the original, short of its incomplete rows.
    whole = sizes == sizes.max()
    if whole.sum() < max(2, len(sizes) - 1):
        return False

    def is_repeated(values: Floats) -> bool:
        totals = np.bincount(layer, np.nan_to_num(values))[whole]
        return bool(np.allclose(totals, totals[0], rtol=1e-11, atol=1e-9))

    treated = study.design.treated * 1.0
    if not is_repeated(treated):
        return False
    others = [other.values for other in study.covariates if other is not column]
    repeated = [values for values in (*others, study.design.outcome) if is_repeated(values)]
    person = dense_rank([treated, *repeated])
    varied = person.max() >= 20 and 2 * len(repeated) >= len(others)
    # A full grid, as of a balanced design, repeats too, but not in its irregularities.
    grid = np.prod([float(len(np.unique(values))) for values in (treated, *repeated)])
    irregular = person.max() < 0.75 * grid or np.ptp(np.bincount(person)) > len(sizes)
    return bool(varied and irregular) and is_repeated(np.sin(person * 1.0))


def doubt_layer(
    study: OneStudy, layer: Variable, people: Pairs | None, *, clustered: bool
) -> Notice | None:
    """The doubt about this column, or None if the `--cluster` that was given settles it."""
    name, outcome = layer.name, study.design.outcome[~np.isnan(layer.values)]
    values, codes, sizes = np.unique(present(layer.values), return_inverse=True, return_counts=True)
    means = np.bincount(codes, outcome) / sizes
    same = np.ptp(means) <= 1e-11 * np.abs(means).max()
    if people is not None:
        same = people.agree(study.design.outcome) == 1
    is_visit = Named.VISIT.fits(name)
    # Copy 0 is the original. In Stata's mlong style the others hold only its incomplete rows.
    numbered = layer.kind == "number" and values[0] >= 0 and is_whole(values)
    copies = sizes[values > 0] if numbered else sizes[:0]
    imputed = Named.IMPUTATION.fits(name) or (
        same and not is_visit and len(copies) > 1 and np.ptp(sizes) == 0
    )
    kept = values[np.argmax(np.where(values > 0, sizes, 0) if imputed and numbered else sizes)]
    if is_visit and layer.kind != "levels":
        # Visits may each carry the person's one outcome, and then only the first is the baseline.
        kept = values[sizes >= sizes.max() / 2][0 if same else -1]
    example = literal(layer.levels[int(kept)]) if layer.levels else number_text(kept)
    keep = remedies.where(name, f"= {example}", study.source.role)

    if imputed:
        whole = sizes[values == kept][0] >= 0.8 * sizes.max()
        remedy = (
            f"If they are imputed copies, pool them with --imputation {pasted(name)}. Otherwise, "
            "and for summarise and power, which cannot pool, "
            + (f"keep one, as with {keep}." if whole else "save one completed copy on its own.")
        )
    elif same and not is_visit:
        remedy = f"They all hold the same outcome. Keep one for each person, as with {keep}."
    elif Named.ENDPOINT.fits(name) and fold(name) not in study.asked:
        remedy = f"They seem to be different endpoints. Keep the one to compare, as with {keep}."
    else:
        # The chi-square of the layers' mean outcomes: a left and a right eye are alike.
        spread = float(sizes @ (means - outcome.mean()) ** 2) / max(outcome.var(), 1e-300)
        alike = spread < len(values) + 6 * np.sqrt(2 * len(values)) and not is_visit
        comparable = (alike or study.adjusts_for(layer)) and not same
        if comparable and clustered:
            return None
        remedy = f"If they are visits or endpoints, keep the one to compare, as with {keep}."
        if comparable and people is not None:
            remedy += f" If all are meant to count, add --cluster {pasted(people.name)}."
    whom = f"one {people.name!r}" if people else "one person"
    return doubt(
        "several-rows",
        name,
        f"In {study.source.title}, {whom} has several rows, which {name!r} tells apart, and each "
        f"was counted as a person. {remedy}",
    )
