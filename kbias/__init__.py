"""Check an observational study against a randomised trial, subgroup by subgroup.

Only the names in `__all__`, and `kbias.testing`, are public. Each is imported when first used, so
that importing kbias loads neither JAX nor Polars.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.4.0"

_HOMES = {
    "api": ("run",),
    "components.base": ("option",),
    "errors": ("DataError", "KbiasError", "KbiasWarning", "Notice", "PluginError", "UsageError"),
    "g_classes.base": ("AbstractGClass",),
    "g_classes.standard": ("MLP", "ConstantG", "LinearG"),
    "components.hooks": ("hookimpl",),
    "inference.average": ("AverageTest",),
    "inference.base": (
        "AbstractTest",
        "Context",
        "Evidence",
        "PreparedTest",
        "Subgroup",
        "Witness",
    ),
    "inference.kernel.component": ("KernelTest",),
    "inference.scan.broad": ("Broad",),
    "inference.scan.holdout": ("Holdout",),
    "inference.trend": ("Trend",),
    "inference.scan.component": ("Scan",),
    "kernels.base": ("AbstractKernel",),
    "kernels.standard": ("Gaussian", "Laplacian", "Polynomial"),
    "learners.base": ("AbstractLearner",),
    "learners.boosting": ("LightGBM",),
    "learners.forest": ("Forest",),
    "learners.linear": ("Linear",),
    "result": ("Result", "load"),
    "scores.base": ("Scores",),
    "simulation.power": ("power",),
    "summaries.summarise": ("summarise",),
    "tolerances.base": ("AbstractTolerance", "Bounds", "Estimates", "Wording"),
    "tolerances.column": ("Column",),
    "tolerances.constant": ("Constant",),
    "tolerances.msm": ("MSM",),
}
__all__ = [
    "MLP",
    "MSM",
    "AbstractGClass",
    "AbstractKernel",
    "AbstractLearner",
    "AbstractTest",
    "AbstractTolerance",
    "AverageTest",
    "Bounds",
    "Broad",
    "Column",
    "Constant",
    "ConstantG",
    "Context",
    "DataError",
    "Estimates",
    "Evidence",
    "Forest",
    "Gaussian",
    "Holdout",
    "KbiasError",
    "KbiasWarning",
    "KernelTest",
    "Laplacian",
    "LightGBM",
    "Linear",
    "LinearG",
    "Notice",
    "PluginError",
    "Polynomial",
    "PreparedTest",
    "Result",
    "Scan",
    "Scores",
    "Subgroup",
    "Trend",
    "UsageError",
    "Witness",
    "Wording",
    "hookimpl",
    "load",
    "option",
    "power",
    "run",
    "summarise",
]

if TYPE_CHECKING:
    from kbias.api import run
    from kbias.components.base import option
    from kbias.components.hooks import hookimpl
    from kbias.errors import DataError, KbiasError, KbiasWarning, Notice, PluginError, UsageError
    from kbias.g_classes.base import AbstractGClass
    from kbias.g_classes.standard import MLP, ConstantG, LinearG
    from kbias.inference.average import AverageTest
    from kbias.inference.base import (
        AbstractTest,
        Context,
        Evidence,
        PreparedTest,
        Subgroup,
        Witness,
    )
    from kbias.inference.kernel.component import KernelTest
    from kbias.inference.scan.broad import Broad
    from kbias.inference.scan.component import Scan
    from kbias.inference.scan.holdout import Holdout
    from kbias.inference.trend import Trend
    from kbias.kernels.base import AbstractKernel
    from kbias.kernels.standard import Gaussian, Laplacian, Polynomial
    from kbias.learners.base import AbstractLearner
    from kbias.learners.boosting import LightGBM
    from kbias.learners.forest import Forest
    from kbias.learners.linear import Linear
    from kbias.result import Result, load
    from kbias.scores.base import Scores
    from kbias.simulation.power import power
    from kbias.summaries.summarise import summarise
    from kbias.tolerances.base import AbstractTolerance, Bounds, Estimates, Wording
    from kbias.tolerances.column import Column
    from kbias.tolerances.constant import Constant
    from kbias.tolerances.msm import MSM
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(f"kbias.{module}"), name)
        if name == "testing":
            return _import_module("kbias.testing")
        raise AttributeError(f"module 'kbias' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "testing"]
