import numpy as np
import polars as pl
import pytest

from kbias.data.load import load_study
from kbias.settings.fields import DataSettings


def _simulate(rows, seed):
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "age": rng.integers(30, 80, rows),
            "city": rng.choice(["Orléans", "São Paulo", "Zürich"], rows),
            "income": np.round(rng.lognormal(8, 1, rows), 2),
            "t": rng.integers(0, 2, rows),
            "y": np.round(rng.normal(size=rows), 4),
        }
    )


@pytest.fixture(scope="session")
def simulate():
    return _simulate


@pytest.fixture(scope="session")
def rct():
    return _simulate(200, 1)


@pytest.fixture(scope="session")
def obs():
    return _simulate(600, 2)


@pytest.fixture(scope="session")
def load(rct, obs):
    def load(rct=rct, obs=obs, extra=(), **keywords):
        keywords = {"treatment": "t", "outcome": "y", **keywords}
        return load_study(DataSettings(rct=rct, obs=obs, **keywords), extra)

    return load


@pytest.fixture(scope="session")
def contents():
    """What the statistics see of a study, in a form that can be compared."""
    return lambda study: (
        study.covariates.to_dict(as_series=False),
        study.in_trial.tolist(),
        study.treated.tolist(),
        study.outcome.tolist(),
    )


@pytest.fixture(scope="session")
def clean(load, contents):
    return contents(load())


@pytest.fixture(scope="session")
def codes():
    return lambda study: [notice.code for notice in study.notices]
