"""Putting several studies on the same people, so that they can be compared and pooled."""

from kbias.estimation.routes import shared_people
from kbias.estimation.routes.reference import MOST_UNSHARED, Reference
from kbias.synthesis.run import Run


def share_population(run: Run) -> None:
    """They are those of the trial or, with none, of a reference, whom every study overlaps.

    A summary's baseline table says who the people are, and then there is nothing to decide.
    """
    keys = [key for key, plan in run.plans.items() if not plan.summaries]
    if sum(member.has_rows for member in run.members) < 2:
        return
    by_outcome = {outcome: [key for key in keys if key[1] == outcome] for _, outcome in keys}
    if not run.has_trial:
        for own in by_outcome.values():
            studies = filter(None, (run.pair((*key, 0)).study for key in own))
            run.references |= dict.fromkeys(own, Reference.of(studies, len(own)))
    firsts = [(*key, 0) for key in keys]
    surveys = run.each("Found the overlap of", shared_people.survey, firsts, run.pair)
    most_outside = run.settings.max_outside if run.has_trial else MOST_UNSHARED
    for outcome in {index[1] for index in surveys}:
        each = {index[:2]: survey for index, survey in surveys.items() if index[1] == outcome}
        compared, apart = shared_people.common_people(each, most_outside)
        run.apart |= {(run.members[study].name, outcome) for study, _ in apart}
        for key, rows in compared.items():
            if run.has_trial:
                run.narrowings[key] = each[key].narrowed_to(rows)
            else:
                run.references[key] = run.references[key].only(rows)
