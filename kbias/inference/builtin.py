"""The built-in components, registered through the same hooks as anyone else's.

Each hook imports its own classes, so that asking for a learner does not import JAX.
"""

from kbias.components.base import Component
from kbias.components.hooks import hookimpl


@hookimpl
def kbias_tolerances() -> list[type[Component]]:
    from kbias.components.tolerances.constant import Constant
    from kbias.components.tolerances.msm import MSM
    from kbias.estimation.column_tolerance import Column

    return [Constant, MSM, Column]


@hookimpl
def kbias_kernels() -> list[type[Component]]:
    from kbias.components.kernels.standard import Gaussian, Laplacian, Polynomial

    return [Laplacian, Gaussian, Polynomial]


@hookimpl
def kbias_g_classes() -> list[type[Component]]:
    from kbias.components.g_classes.standard import MLP, ConstantG, LinearG

    return [MLP, LinearG, ConstantG]


@hookimpl
def kbias_learners() -> list[type[Component]]:
    from kbias.components.learners.boosting import LightGBM
    from kbias.components.learners.forest import Forest
    from kbias.components.learners.linear import Linear

    return [LightGBM, Forest, Linear]


@hookimpl
def kbias_tests() -> list[type[Component]]:
    from kbias.inference.average import AverageTest
    from kbias.inference.kernel.component import KernelTest
    from kbias.inference.scan.broad import Broad
    from kbias.inference.scan.component import Scan
    from kbias.inference.scan.holdout import Holdout
    from kbias.inference.trend import Trend

    return [KernelTest, Scan, Broad, Holdout, Trend, AverageTest]
