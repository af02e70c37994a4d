import numpy as np
import polars as pl
import pytest

from kbias.data.load import load_study
from kbias.errors import DataError, UsageError
from kbias.settings.checks import make_settings
from kbias.settings.discovery import Catalogue
from kbias.settings.file import read_config
from kbias.simulation import example, hillstrom


def test_the_example_has_the_effect_and_bias_that_it_declares():
    def effects(frame):
        frame = frame.drop_nulls().with_columns(
            treated=pl.col("arm") == "drug", group=pl.sql_expr(example.BIASED_GROUP)
        )
        design = frame.select(
            "treated",
            extra=pl.col("treated") & pl.col("group"),
            one=1,
            sbp="sbp",
            bmi="bmi",
            diabetes=pl.col("diabetes") == "yes",
            smoker=pl.col("smoking") == "current",
        )
        return np.linalg.lstsq(design.to_numpy(), frame["sbp_fall"].to_numpy())[0][:2]

    rct, obs = example.example_frames(1, 60_000, 60_000)
    assert effects(rct) == pytest.approx([example.EFFECT, 0], abs=0.3)
    assert effects(obs) == pytest.approx([example.EFFECT, example.SIMULATED["true_bias"]], abs=0.3)


def test_the_examples_files_hold_the_same_study_as_its_frames(tmp_path):
    example.write_example(tmp_path)
    files = load_study(make_settings(**read_config(tmp_path / "kbias.toml", Catalogue())))
    frames = load_study(make_settings(**example.example_keywords()))
    assert files.covariates.equals(frames.covariates)
    assert np.array_equal(files.outcome, frames.outcome)
    assert np.array_equal(files.treated, frames.treated)


@pytest.mark.parametrize("content", [b"rct = 'mine.csv'", b"\xff\xfe"])
def test_the_example_replaces_nothing_of_the_users(tmp_path, content):
    (tmp_path / "kbias.toml").write_bytes(content)
    with pytest.raises(DataError, match=r"kbias\.toml already exists"):
        example.write_example(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_the_example_can_be_written_twice(tmp_path):
    assert example.write_example(tmp_path) == example.write_example(tmp_path)


@pytest.fixture
def emails(shared_data):
    return shared_data / "hillstrom" / "hillstrom.csv"


@pytest.mark.parametrize("share", hillstrom.SUBGROUPS)
def test_scenario_1_adds_60_to_the_treated_of_the_named_share(emails, share):
    rct, obs = hillstrom.scenario(emails, 1, seed=3, subgroup=share)
    clean_rct, clean = hillstrom.scenario(emails, 0, seed=3)
    added = (obs["spend"] - clean["spend"]).round(6)
    assert (rct.height, obs.height) == (12_800, 51_200)
    assert rct.equals(clean_rct)
    assert set(added.filter(obs["treated"] == 0)) == {0}
    assert (added.filter(obs["treated"] == 1) == 60).mean() == pytest.approx(share / 100, abs=0.01)


def test_scenario_2_cancels_on_average_and_scenario_3_is_bounded(emails):
    _, obs = hillstrom.scenario(emails, 0, seed=0, noise=2, n_rct=70)
    two, three = (obs.select(hillstrom.true_bias(number)).to_series() for number in (2, 3))
    assert (two.min(), two.max()) == (-50, 60)
    assert abs(two.mean()) < 2
    assert 50 < three.abs().max() <= 100
    assert obs.columns[-2:] == ["noise1", "noise2"]


def test_bad_scenarios_are_refused(emails, tmp_path):
    with pytest.raises(UsageError, match="from 1 to 12800"):
        hillstrom.scenario(emails, 1, seed=0, n_rct=20_000)
    with pytest.raises(UsageError, match="scenario is 4"):
        hillstrom.true_bias(4)
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    with pytest.raises(DataError, match="cannot be read as Hillstrom"):
        hillstrom.read(tmp_path / "other.csv")
