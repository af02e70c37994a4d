"""The choices that the settings make, each made once."""

from dataclasses import dataclass

from kbias.components.registry import Components
from kbias.designs.adherence import Adherence
from kbias.designs.base import Design
from kbias.designs.external import ExternalControls
from kbias.designs.recipes import PlugIn, Recipe
from kbias.designs.two_arms import TwoArms
from kbias.learners.base import AbstractLearner
from kbias.scales.base import MeanScale
from kbias.scales.known import DEFAULT, MEAN_SCALES
from kbias.settings.fields import DataSettings, Settings, is_summary
from kbias.tolerances.base import AbstractTolerance

_RECIPES = {None: Recipe(), "paper": PlugIn()}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that the estimation needs beside the data."""

    settings: Settings
    design: Design
    recipe: Recipe
    scale: MeanScale
    """That of the effect."""
    tolerance: AbstractTolerance
    learner: AbstractLearner


def has_scores(settings: Settings) -> bool:
    """Whether each row can be given a score. If not, the studies' forests are compared."""
    summarised = is_summary(settings.rct) or is_summary(settings.obs)
    return not summarised and (settings.scale or DEFAULT) in MEAN_SCALES


def design_of(settings: DataSettings) -> Design:
    if settings.contrast == "control":
        return ExternalControls()
    return TwoArms() if settings.received is None else Adherence()


def make_plan(settings: Settings, components: Components, scale: str | None = None) -> Plan:
    """`scale` replaces the settings' own, as a summary's does."""
    chosen = MEAN_SCALES[scale or settings.scale or DEFAULT]
    return Plan(
        settings=settings,
        design=design_of(settings),
        recipe=_RECIPES[settings.preset],
        scale=chosen,
        tolerance=components.tolerance_on(chosen.logarithmic),
        learner=components.learner,
    )
