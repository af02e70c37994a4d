"""The default learner: boosted trees that start from a smooth fit and stop early."""

from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar

from kbias.components.base import option
from kbias.components.learners.base import Predictor
from kbias.components.learners.index import IndexLearner
from kbias.components.learners.linear import fit_linear_index
from kbias.components.learners.smooth import FEWEST_ROWS, fit_smooth
from kbias.errors import PluginError
from kbias.numerics.arrays import Floats

# Conventions of early stopping: the share of rows held out, and the trees tried past the best.
HELD_OUT, PATIENCE = 0.2, 8
# Trees that add less than this to the held-out log-likelihood (z = 2) only fit the seed's noise.
LEAST_GAIN = 2.0
# For speed. The smooth model has already drawn the trend of every other column.
MOST_TREE_COLUMNS = 20


@dataclass(frozen=True)
class LightGBM(IndexLearner):
    """Boosted trees on top of a penalised smooth model, stopped early on held-out rows.

    Trees alone approach a smooth trend slowly, and what they miss would be reported as bias. From
    a smooth start they only have to find what it lacks, and often stop after a few rounds.
    """

    name: ClassVar[str] = "lightgbm"
    in_methods: ClassVar[str] = "gradient-boosted trees (LightGBM) started from a smooth model"
    preload: ClassVar[tuple[str, ...]] = ("lightgbm",)
    trees: int = option(500, "The most trees to add.")
    leaves: int = option(12, "The most leaves in a tree.")
    learning_rate: float = option(0.15, "The weight of each tree.")

    def __post_init__(self) -> None:
        if self.trees < 1 or self.leaves < 2 or not 0 < self.learning_rate <= 1:
            raise ValueError("trees must be 1 or more, leaves 2 or more, learning_rate in (0, 1]")

    def fit_index(
        self, features: Floats, target: Floats, weight: Floats | None, binary: bool, seed: int
    ) -> Predictor:
        if len(target) < FEWEST_ROWS:
            return fit_linear_index(features, target, binary=binary, weight=weight)
        index, start = fit_smooth(features, target, weight, binary=binary)
        features = index.for_trees(features, MOST_TREE_COLUMNS)
        lightgbm = _import_lightgbm()  # only now, so that the fit above overlaps its preloading
        cut = round(len(target) * (1 - HELD_OUT))
        parameters = {
            "objective": "binary" if binary else "regression",
            "num_leaves": self.leaves,
            "learning_rate": self.learning_rate,
            "lambda_l2": 5.0,
            "feature_pre_filter": False,
            "bin_construct_sample_cnt": 20_000,
            "seed": seed,
            "num_threads": 1,
            "deterministic": True,
            "force_row_wise": True,
            "verbosity": -1,
        }
        early, late = (None, None) if weight is None else (weight[:cut], weight[cut:])
        training = lightgbm.Dataset(
            features[:cut], target[:cut], weight=early, init_score=start[:cut], params=parameters
        )
        held_out = training.create_valid(
            features[cut:], target[cut:], weight=late, init_score=start[cut:], params=parameters
        )
        booster = lightgbm.Booster(parameters, training)
        booster.add_valid(held_out, "held out")
        # The start itself competes, which LightGBM's own early stopping does not allow.
        best_loss = first_loss = booster.eval_valid()[0][2]
        best_trees = 0
        for trees in range(1, self.trees + 1):
            if booster.update() or trees - best_trees > PATIENCE:
                break
            loss = booster.eval_valid()[0][2]
            if loss < best_loss * (1 - 1e-4):
                best_loss, best_trees = loss, trees
        # The loss is a mean log-loss, or a mean squared error, which is scaled to be like one.
        unit = 1 if binary else 2 * first_loss + 1e-12
        if (first_loss - best_loss) * (len(target) - cut) / unit < LEAST_GAIN:
            return index

        def predict(new: Floats) -> Floats:
            inputs = index.for_trees(new, MOST_TREE_COLUMNS)
            return index(new) + booster.predict(
                inputs, num_iteration=best_trees, raw_score=True, num_threads=1
            )

        return predict


def _import_lightgbm() -> ModuleType:
    try:
        import lightgbm
    except OSError as error:
        raise PluginError(
            f"LightGBM could not be loaded ({error}). It needs the system's OpenMP library: "
            "install libgomp1 (Debian, Ubuntu) or libomp (Homebrew), or use --learner forest."
        ) from error
    return lightgbm
