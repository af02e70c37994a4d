"""Check an observational study against a randomised trial, subgroup by subgroup.

Only the names in `__all__`, and `kbias.testing`, are public. Each is imported when first used, so
that importing kbias loads neither JAX nor Polars.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.4.0"

_HOMES = {
    "api.run": ("run",),
    "components.base": ("option",),
    "errors": ("DataError", "KbiasError", "KbiasWarning", "Notice", "PluginError", "UsageError"),
    "components.g_classes.base": ("AbstractGClass",),
    "components.g_classes.standard": ("MLP", "ConstantG", "LinearG"),
    "components.hooks": ("hookimpl",),
    "inference.average": ("AverageTest",),
    "components.bias_tests.base": (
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
    "components.kernels.base": ("AbstractKernel",),
    "components.kernels.standard": ("Gaussian", "Laplacian", "Polynomial"),
    "components.learners.base": ("AbstractLearner",),
    "components.learners.boosting": ("LightGBM",),
    "components.learners.forest": ("Forest",),
    "components.learners.linear": ("Linear",),
    "result": ("Result", "load"),
    "components.bias_tests.scores": ("Scores",),
    "api.power": ("power",),
    "api.summarise": ("summarise",),
    "components.tolerances.base": ("AbstractTolerance", "Bounds", "Estimates", "Wording"),
    "estimation.column_tolerance": ("Column",),
    "components.tolerances.constant": ("Constant",),
    "components.tolerances.msm": ("MSM",),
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
    from kbias.api.power import power
    from kbias.api.run import run
    from kbias.api.summarise import summarise
    from kbias.components.base import option
    from kbias.components.bias_tests.base import (
        AbstractTest,
        Context,
        Evidence,
        PreparedTest,
        Subgroup,
        Witness,
    )
    from kbias.components.bias_tests.scores import Scores
    from kbias.components.g_classes.base import AbstractGClass
    from kbias.components.g_classes.standard import MLP, ConstantG, LinearG
    from kbias.components.hooks import hookimpl
    from kbias.components.kernels.base import AbstractKernel
    from kbias.components.kernels.standard import Gaussian, Laplacian, Polynomial
    from kbias.components.learners.base import AbstractLearner
    from kbias.components.learners.boosting import LightGBM
    from kbias.components.learners.forest import Forest
    from kbias.components.learners.linear import Linear
    from kbias.components.tolerances.base import AbstractTolerance, Bounds, Estimates, Wording
    from kbias.components.tolerances.constant import Constant
    from kbias.components.tolerances.msm import MSM
    from kbias.errors import DataError, KbiasError, KbiasWarning, Notice, PluginError, UsageError
    from kbias.estimation.column_tolerance import Column
    from kbias.inference.average import AverageTest
    from kbias.inference.kernel.component import KernelTest
    from kbias.inference.scan.broad import Broad
    from kbias.inference.scan.component import Scan
    from kbias.inference.scan.holdout import Holdout
    from kbias.inference.trend import Trend
    from kbias.result import Result, load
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
