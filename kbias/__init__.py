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

if TYPE_CHECKING:
    from kbias.api.power import power as power
    from kbias.api.run import run as run
    from kbias.api.summarise import summarise as summarise
    from kbias.components.base import option as option
    from kbias.components.bias_tests.base import AbstractTest as AbstractTest
    from kbias.components.bias_tests.base import Context as Context
    from kbias.components.bias_tests.base import Evidence as Evidence
    from kbias.components.bias_tests.base import PreparedTest as PreparedTest
    from kbias.components.bias_tests.base import Subgroup as Subgroup
    from kbias.components.bias_tests.base import Witness as Witness
    from kbias.components.bias_tests.scores import Scores as Scores
    from kbias.components.g_classes.base import AbstractGClass as AbstractGClass
    from kbias.components.g_classes.standard import MLP as MLP
    from kbias.components.g_classes.standard import ConstantG as ConstantG
    from kbias.components.g_classes.standard import LinearG as LinearG
    from kbias.components.hooks import hookimpl as hookimpl
    from kbias.components.kernels.base import AbstractKernel as AbstractKernel
    from kbias.components.kernels.standard import Gaussian as Gaussian
    from kbias.components.kernels.standard import Laplacian as Laplacian
    from kbias.components.kernels.standard import Polynomial as Polynomial
    from kbias.components.learners.base import AbstractLearner as AbstractLearner
    from kbias.components.learners.boosting import LightGBM as LightGBM
    from kbias.components.learners.forest import Forest as Forest
    from kbias.components.learners.linear import Linear as Linear
    from kbias.components.tolerances.base import AbstractTolerance as AbstractTolerance
    from kbias.components.tolerances.base import Bounds as Bounds
    from kbias.components.tolerances.base import Estimates as Estimates
    from kbias.components.tolerances.base import Wording as Wording
    from kbias.components.tolerances.constant import Constant as Constant
    from kbias.components.tolerances.msm import MSM as MSM
    from kbias.errors import DataError as DataError
    from kbias.errors import KbiasError as KbiasError
    from kbias.errors import KbiasWarning as KbiasWarning
    from kbias.errors import Notice as Notice
    from kbias.errors import PluginError as PluginError
    from kbias.errors import UsageError as UsageError
    from kbias.estimation.column_tolerance import Column as Column
    from kbias.inference.average import AverageTest as AverageTest
    from kbias.inference.kernel.component import KernelTest as KernelTest
    from kbias.inference.scan.broad import Broad as Broad
    from kbias.inference.scan.component import Scan as Scan
    from kbias.inference.scan.holdout import Holdout as Holdout
    from kbias.inference.trend import Trend as Trend
    from kbias.result import Result as Result
    from kbias.result import load as load
else:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(f"kbias.{module}"), name)
        if name == "testing":
            return _import_module("kbias.testing")
        raise AttributeError(f"module 'kbias' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__all__, "__version__", "testing"]
