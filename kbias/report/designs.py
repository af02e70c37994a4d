"""The words that go with each design, chosen once for a result."""

from dataclasses import dataclass, replace

from kbias.report import Record

_ORTHOGONAL = (
    "We used orthogonal scores on the rows of both studies: augmented "
    "inverse-probability-weighted scores in the trial, and doubly robust scores in the "
    "observational study, weighted by the odds of being in the trial."
)
_PLUG_IN = (
    "We used the original plug-in scores, on the trial's rows only: the trial's "
    "inverse-probability-weighted outcomes against {} fitted to the observational study, whose "
    "own sampling error they ignore."
)
_PAPERS_FITS = (
    "Models were cross-fitted in {folds} folds, using {learner} for outcomes and logistic "
    "regression for the probabilities of treatment and selection."
)
_MATCHING = (
    "The observational study was weighted to the trial's baseline table by entropy balancing "
    "{cite[balancing]}, and its effect was estimated in each of the trial's subgroups with those "
    "weights, adjusting for its covariates. The two studies' variances were added."
)


@dataclass(frozen=True)
class Design:
    """Two arms in each study, row by row. The other designs say where they depart from that."""

    title: str = "Observational study against randomised trial"
    study: str = "Observational study"
    conclusion: str = "the observational study's conclusion"
    finding: str = "The study's finding"
    claims: str = "The study finds {} in its own population"
    quantity: str = "{effect}"
    """What the estimates measure, from the scale's `effect` or the outcome's `measure`."""
    population: str = "in the trial's population"
    assignment: str = "treatment"
    """What hidden confounding would change the odds of."""
    of_effects: bool = True
    """Whether the estimates are effects of treatment, and so have a value that means none."""
    rows: str = "broad subgroup"
    """What a row of the forest is."""
    limits: tuple[str, ...] = ()
    """What the reader must know beside the verdict, beyond a summary's own notes."""
    small_print: tuple[str, ...] = (
        "The trial gives the effect of assignment. If many did not take their treatment, that "
        "alone makes a gap.",
    )
    means: tuple[str, ...] = ("Trial", "Study", "Weighted")
    """The headings of the balance table's means."""
    by_forest: bool = False
    """Whether the test goes through the forest's rows, and searches no further."""
    published: bool = False
    """Whether an estimate may come from a paper, and so from a model that kbias did not choose."""
    estimation: tuple[str, ...] = (_ORTHOGONAL,)
    fits: str = (
        "Nuisance functions were cross-fitted in {folds} folds {cite[cross-fitting]}, using "
        "{learner}."
    )
    balancing: str = "The weights were then adjusted to balance the sample."
    plug_in: str = "a DR-learner"
    """What the paper's preset fits to the observational study."""


_DESIGNS = {
    "two-arms": Design(),
    "external-controls": Design(
        title="External controls against randomised trial",
        study="External controls",
        conclusion="the conclusion drawn from the external controls",
        finding="The effect claimed with these controls",
        claims="These controls give an effect of {}",
        quantity="average {measure} without treatment",
        assignment="being in the trial",
        of_effects=False,
        small_print=(),
        plug_in="an outcome regression",
    ),
    "adherence": Design(
        quantity="{effect} among those who comply",
        small_print=(
            "The trial's effect of assignment is taken as an effect of use. This assumes that "
            "assignment acts only through use, and that those who comply respond as others like "
            "them do.",
        ),
        estimation=(
            _ORTHOGONAL,
            "To allow for non-adherence, the trial's effect of assignment was compared with the "
            "study's effect times the arms' difference in use, assuming that those who comply "
            "respond as others like them do.",
        ),
    ),
    "forest": Design(
        limits=("Bias was looked for only in the forest's subgroups.",),
        estimation=("The trial's rows were reduced to a baseline table and a forest.", _MATCHING),
        by_forest=True,
        fits="",
        balancing="",
    ),
    "published": Design(
        title="Observational study against a trial's summary",
        rows="published subgroup",
        published=True,
        means=("Published", "Rows", "Weighted"),
        estimation=(_MATCHING,),
        by_forest=True,
        fits="",
        balancing="",
    ),
    "two-summaries": Design(
        title="Two studies' published results",
        population="as published",
        rows="published subgroup",
        published=True,
        claims="The study finds {}",
        estimation=(
            "Both studies' estimates were taken as published, and their variances were added. "
            "The populations were not matched.",
        ),
        by_forest=True,
        fits="",
        balancing="",
    ),
}
_TRIAL_ROWS = replace(
    _DESIGNS["published"],
    title="An observational study's summary against a trial",
    population="in the observational study's population",
    claims="The study finds {}",
    estimation=(
        "The trial was weighted to the observational study's baseline table by entropy balancing "
        "{cite[balancing]}, and its effect was estimated in each published subgroup with those "
        "weights. The two studies' variances were added.",
    ),
)
_ADJUSTED_ONLY = (
    "The effect in each published subgroup was estimated from the other study's rows, with its "
    "covariates, and the two studies' variances were added. The populations were not matched."
)


def design_of(record: Record) -> Design:
    """A result's design. One that records none is told by its settings."""
    settings, summary = record["settings"], record.get("summary")
    implied = "external-controls" if settings.get("contrast") == "control" else "two-arms"
    design = _DESIGNS[record.get("design") or implied]
    if settings.get("preset") == "paper":
        return replace(
            design, estimation=(_PLUG_IN.format(design.plug_in),), fits=_PAPERS_FITS, balancing=""
        )
    trial_rows, study_rows = record["data"]["rct"], record["data"]["obs"]
    if trial_rows and not study_rows:
        design = _TRIAL_ROWS
    if summary and not summary["matched"] and (trial_rows or study_rows):
        own = "in each study's own population"
        return replace(design, population=own, estimation=(_ADJUSTED_ONLY,))
    return design
