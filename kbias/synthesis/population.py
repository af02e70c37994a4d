"""Putting several studies on the same people, so that they can be compared and pooled."""

from kbias.estimation.routes import shared_people
from kbias.estimation.routes.no_trial import MOST_UNSHARED
from kbias.synthesis.run import Run


def share_population(run: Run) -> None:
    """With a trial, they are its rows that every study overlaps. With none, a sample of all.

    A summary's baseline table says who the people are, and then there is nothing to decide.
    """
    keys = [key for key, plan in run.plans.items() if not plan.summaries]
    if sum(member.has_rows for member in run.members) < 2:
        return
    outcomes = {outcome: [key for key in keys if key[1] == outcome] for _, outcome in keys}
    for outcome, own in () if run.has_trial else outcomes.items():
        samples = (shared_people.sample_of(run.pair((*key, 0)), len(run.members)) for key in own)
        run.references[outcome] = shared_people.reference_of([*samples])
    firsts = [(*key, 0) for key in keys]
    surveys = run.each("Found the overlap of", shared_people.survey, firsts, run.pair)
    most_outside = run.settings.max_outside if run.has_trial else MOST_UNSHARED
    for outcome in {index[1] for index in surveys}:
        each = {index[0]: survey for index, survey in surveys.items() if index[1] == outcome}
        narrowings, apart = shared_people.common_people(each, most_outside)
        run.narrowings |= {(study, outcome): one for study, one in narrowings.items()}
        run.apart |= {(run.members[study].name, outcome) for study in apart}
