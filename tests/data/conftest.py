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
        keywords = {"treatment": "t", "outcome": "y", "covariates": ("*",), **keywords}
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


@pytest.fixture(scope="session")
def people():
    """A simulated study in which treatment is random. A time comes with its event, `e`."""

    def people(rows, seed, outcome="number"):
        rng = np.random.default_rng(seed)
        score, t = rng.normal(size=rows).round(2), rng.integers(0, 2, rows)
        frame = pl.DataFrame(
            {"age": rng.integers(40, 80, rows), "sex": rng.integers(0, 2, rows), "score": score}
        ).with_columns(t=t, y=(0.4 * score + 0.3 * t + rng.normal(size=rows)).round(3))
        if outcome == "binary":
            return frame.with_columns((pl.col("y") > 0.6).cast(int))
        if outcome == "time":
            death, lost = rng.exponential(3 * np.exp(0.3 * score)), rng.uniform(0.5, 5, rows)
            time = np.minimum(death, lost).round(3) + 0.001
            return frame.with_columns(y=time, e=(death < lost).astype(int))
        return frame

    return people


@pytest.fixture(scope="session")
def in_periods():
    """A row for each unit of time, from `start` to `y`, of each `id`, in no order."""

    def in_periods(frame):
        periods = np.ceil(frame["y"].to_numpy()).astype(int)
        rows = frame.with_row_index("id")[np.repeat(np.arange(len(frame)), periods)]
        rows = rows.with_columns(start=pl.int_range(pl.len()).over("id"))
        stop = pl.col("start") + 1
        rows = rows.with_columns(pl.col("e") * (pl.col("y") <= stop), pl.min_horizontal("y", stop))
        return rows.sample(fraction=1, shuffle=True, seed=0)

    return in_periods
