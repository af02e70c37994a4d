"""Analysing a run's cases in two waves: the first imputed copies, and then those that follow."""

from collections.abc import Callable
from functools import partial

from kbias.synthesis.case import Analysed, Case
from kbias.synthesis.checking import Cases
from kbias.synthesis.ledger import Index, Key
from kbias.synthesis.population import Population
from kbias.synthesis.tasks import Progress, for_each, silent

Method = Callable[[Progress, Case], Analysed]


def analyse_each(
    cases: Cases, population: Population, method: Method, say: Progress
) -> dict[Key, list[Analysed]]:
    """For each study and outcome that could be analysed, what each of its copies found."""
    run, ledger = cases.run, cases.ledger
    indices = [(*key, copy) for key in cases.plans for copy in run.copies(key[0])]
    # A case that is the whole run, in this process, tells its stages and keeps its rows.
    is_whole = len(run.members) * len(run.outcomes) == len(indices) == 1
    is_whole = is_whole and not run.settings.scheduler
    # A worker that is lost has its case taken from the tables again.
    has_workers = run.settings.scheduler or (len(indices) > 1 and (run.settings.jobs or 1) != 1)
    if not has_workers and cases.holds(indices):
        run.release_tables()
    done: dict[Index, Analysed] = {}

    def case(index: Index) -> Case:
        key, copy = index[:2], index[2]
        return Case(
            pair=population.with_reference(cases.take(index), key),
            is_pooled=not is_whole,
            is_imputed=len(run.copies(key[0])) > 1,
            first=done[*key, 0] if copy else None,
            narrowing=population.narrowings.get(key),
            control_level=run.settings.alpha * run.shares.controls,
        )

    task = partial(method, say if is_whole else silent)
    for wave in ([i for i in indices if i[2] == 0], [i for i in indices if i[2] > 0]):
        found = for_each(cases, task, wave, case, lambda name: say(f"Analysed {name}"))
        for index, one in found.items():
            ledger.add(index, one.notices)
        ledger.stop_at_doubts()
        done |= found
    return {
        key: [done[*key, copy] for copy in run.copies(key[0])]
        for key in cases.plans
        if key not in ledger.failures
    }
