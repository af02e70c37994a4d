"""The report's figures. Importing this package imports Matplotlib."""

from collections.abc import Callable, Iterable

from kbias.report import Record
from kbias.report.figures import balance, evidence, forest, populations, subgroups
from kbias.report.figures.style import Plot, styled
from kbias.report.masking import Masker
from kbias.report.verdict import Verdict
from kbias.report.withholding import withheld

_DRAWERS: dict[str, Callable[[Verdict, Masker], Plot | None]] = {
    "forest": forest.forest,
    "statistic": lambda verdict, _: evidence.statistic(verdict),
    "subgroups": lambda verdict, _: subgroups.forest(verdict),
    "witness": subgroups.witness,
    "witness-map": subgroups.witness_map,
    "distributions": populations.distributions,
    "selection": populations.selection,
    "propensity": populations.propensity,
    "balance": balance.balance,
    "survival": populations.survival,
    "convergence": lambda verdict, _: evidence.convergence(verdict.record),
}
NAMES = tuple(_DRAWERS)


def draw(record: Record, min_cell: int, names: Iterable[str] = NAMES) -> dict[str, Plot]:
    """The figures that this result has the data for, by name, in the report's order."""
    masker = Masker(min_cell)
    verdict = Verdict(withheld(record, masker))
    with styled():
        plots = {name: _DRAWERS[name](verdict, masker) for name in names}
    return {name: plot for name, plot in plots.items() if plot is not None}
