"""Any scikit-learn estimator as a learner."""

from dataclasses import dataclass
from typing import Any, ClassVar

from kbias.components.base import option
from kbias.errors import UsageError
from kbias.learners.base import AbstractLearner, Predictor
from kbias.numerics.arrays import Floats


@dataclass(frozen=True)
class Estimator(AbstractLearner):
    """A scikit-learn regressor, cloned for each fit; or a classifier, for a binary outcome."""

    name: ClassVar[str] = "estimator"
    estimator: Any = option(None, "The estimator to clone.")

    def credited_class(self) -> type:
        return type(self.estimator)

    @property
    def classifies(self) -> bool:
        from sklearn.base import is_classifier

        return bool(is_classifier(self.estimator))

    @property
    def fits_continuous(self) -> bool:
        return not self.classifies

    def fit(self, features: Floats, target: Floats, *, binary: bool, seed: int) -> Predictor:
        from sklearn.base import clone

        model = clone(self.estimator)
        unseeded = [
            key
            for key, value in model.get_params().items()
            if key.endswith("random_state") and value is None
        ]
        model.set_params(**dict.fromkeys(unseeded, seed))
        if not self.classifies:
            return model.fit(features, target).predict
        if not binary:
            raise UsageError(
                f"The learner {type(model).__name__} is a classifier, but this analysis also has "
                "to predict a continuous quantity. Pass the matching regressor, which serves both; "
                'for logistic regression, that is learner="linear".'
            )
        model.fit(features, target.astype(int))
        return lambda new: model.predict_proba(new)[:, 1]
