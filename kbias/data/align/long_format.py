"""Columns that tell a person's rows apart: imputed copies, endpoints and visits."""

import re
from dataclasses import dataclass

import numpy as np

from kbias.data.align.unused_columns import OneStudy
from kbias.data.cells.spelling import fold, number_text, pasted
from kbias.data.order import dense_rank
from kbias.data.roles.identifiers import words
from kbias.data.roles.values import holds
from kbias.data.roles.variables import Variable
from kbias.data.sql.conditions import literal, quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints
from kbias.settings.fields import DataSettings

_IMPUTATION = re.compile(
    r"imp( ?(no|nr|num|id))?|(.* )?(imputation\w*|implicate)( .*)?|mi m|mj|mult"
)
_ENDPOINT = re.compile(r"param(cd|n|eter)?|(.* )?end ?point( .*)?|(e|event |outcome )(type|name)")
_VISIT = re.compile(r"(.* )?(a?visit\w*|week|month|day|year|wave|period|time ?(point)?|atpt)( .*)?")
_MOST_LAYERS = 200
"""More than the imputations or the visits of nearly any study."""


@dataclass(frozen=True)
class Pairs:
    """Rows that follow one another, by outcome, within one value of a column."""

    name: str | None
    before: Ints
    after: Ints

    def agree(self, values: Floats) -> float:
        first, second = values[self.before], values[self.after]
        return float(np.mean((first == second) | (np.isnan(first) & np.isnan(second))))


def layer_within(study: OneStudy, people: Pairs) -> Variable | None:
    """The column of few values that tells a person's rows apart."""
    found = [
        column
        for column in study.columns
        if column.kind != "date"
        and people.agree(column.values) == 0
        and len(np.unique(column.values[study.sample])) <= min(_MOST_LAYERS, study.size / 10)
    ]
    patterns = (_IMPUTATION, _ENDPOINT, _VISIT)
    return min(
        found,
        key=lambda column: [not pattern.fullmatch(words(column.name)) for pattern in patterns],
        default=None,
    )


def stacks_copies(study: OneStudy, column: Variable) -> bool:
    """Whether each value of the column holds the same people again."""
    sample = column.values[study.sample]
    some, sizes = np.unique(sample, return_counts=True)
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

    treated, name = study.design.treated * 1.0, words(column.name)
    if not is_repeated(treated):
        return False
    if _IMPUTATION.fullmatch(name) and (whole.sum() > 2 or is_repeated(study.design.outcome)):
        return True
    others = [other.values for other in study.covariates if other is not column]
    repeated = [values for values in (*others, study.design.outcome) if is_repeated(values)]
    person = dense_rank([treated, *repeated])
    varied = person.max() >= 20 and 2 * len(repeated) >= len(others)
    # A full grid, as of a balanced design, repeats too, but not in its irregularities.
    grid = np.prod([float(len(np.unique(values))) for values in (treated, *repeated)])
    irregular = person.max() < 0.75 * grid or np.ptp(np.bincount(person)) > len(sizes)
    return bool(varied and irregular) and is_repeated(np.sin(person * 1.0))


def warn_of_named_layers(study: OneStudy) -> str | None:
    """Where some of a person's rows have gone, as through --where, only the name is left."""
    for column in study.columns:
        name = words(column.name)
        imputed = _IMPUTATION.fullmatch(name) is not None
        if fold(column.name) in study.asked or not (imputed or name in ("paramcd", "param")):
            continue
        values, sizes = np.unique(column.values[study.sample], return_counts=True)
        even = len(sizes) > 2 and np.median(sizes) >= 0.8 * sizes.max()
        if len(sizes) <= _MOST_LAYERS and (even if imputed else column.kind == "levels"):
            study.source.log.warn(
                "several-rows",
                f"{study.source.where(column.name)} is named as if it told apart "
                f"{'imputed copies' if imputed else 'the endpoints'} of each person, but all its "
                "values were taken together. Keep one, as with "
                + _keep(study, column, values[sizes.argmax()])
                + (f", or pool them with --imputation {pasted(column.name)}." if imputed else "."),
            )
            return column.name
    return None


def _keep(study: OneStudy, layer: Variable, value: float) -> str:
    known = layer.levels and not np.isnan(value)
    example = literal(layer.levels[int(value)]) if known else number_text(value)
    return "--where " + pasted(f"{study.source.role}:{quote_name(layer.name)} = {example}")


def tell_of_layers(
    study: OneStudy, layer: Variable, people: Pairs | None, settings: DataSettings
) -> None:
    source, name, outcome = study.source, words(layer.name), study.design.outcome
    known = ~np.isnan(layer.values)
    values, codes, sizes = np.unique(layer.values[known], return_inverse=True, return_counts=True)
    means = np.bincount(codes, outcome[known]) / sizes
    same = people.agree(outcome) == 1 if people else np.ptp(means) <= 1e-11 * np.abs(means).max()
    imputed = _IMPUTATION.fullmatch(name) is not None
    shown = values[np.argmax(sizes * (values != 0 if imputed else 1))]
    if layer.kind != "levels" and _VISIT.fullmatch(name):
        # Visits may each carry the person's one outcome, and then only the first is the baseline.
        shown = values[sizes >= sizes.max() / 2][0 if same else -1]
    keep = _keep(study, layer, shown)
    whom = f"each {people.name!r}" if people else "each person"
    found = f"{source.where(layer.name)} has {len(values)} values, and {whom} has a row for"
    if imputed or (same and not _VISIT.fullmatch(name)):
        raise DataError(
            f"{found} every one: they are imputed or repeated copies, which would be counted as "
            f"different people. Pool imputed copies with --imputation {pasted(layer.name)}, or "
            f"analyse one with {keep}."
        )
    if _ENDPOINT.fullmatch(name) and fold(layer.name) not in study.asked:
        raise DataError(
            f"{found} several: they are different endpoints, which would be mixed. Keep the one to "
            f"compare, as with {keep}."
        )
    adjusted = study.adjusts_for(layer)
    timed = study.design.event is not None
    clustered = holds(source, settings.cluster)
    spread = float(sizes @ (means - outcome[known].mean()) ** 2) / max(outcome.var(), 1e-300)
    alike = spread < len(values) + 6 * np.sqrt(2 * len(values)) and not _VISIT.fullmatch(name)
    if clustered and (adjusted or alike) and not same:
        return
    # Only then do both studies measure the same thing, which --cluster cannot bring about.
    pooled = people is not None and not (clustered or same) and (alike or (adjusted and not timed))
    source.log.warn(
        "several-rows" if people and not clustered else "several-rows",
        f"{found} several. If they are visits or endpoints, keep the one that both studies "
        f"measured, as with {keep}: otherwise the mixture may be reported as bias."
        + (
            f" If all are meant to count, add --cluster {pasted(people.name or '')}."
            if people and pooled
            else ""
        ),
    )
