"""Gaps that are written as a word or as zero. All data are simulated."""

import numpy as np
import polars as pl
import pytest

ROW = pl.int_range(pl.len())


def told(study):
    return [notice for notice in study.notices if notice.code == "missing-value-code"]


@pytest.fixture
def pair(people):
    def pair(word="Not recorded", share=0.3, on_treatment=0.4, on_outcome=1.0):
        rng = np.random.default_rng(5)
        frames = []
        for rows, pull in ((600, 0), (4000, on_treatment)):
            ill = rng.random(rows) < 0.5
            t = 1 * (rng.random(rows) < 0.5 + pull * (ill - 0.5))
            history = np.where(rng.random(rows) < share, word, np.where(ill, "Yes", "No"))
            y = (on_outcome * ill + t + rng.normal(size=rows)).round(3)
            frames.append(people(rows, rows).with_columns(t=t, y=y, history=pl.Series(history)))
        return frames

    return pair


@pytest.mark.parametrize("word", ["Not recorded", "UNKNOWN", "Unk"])
def test_a_word_for_missing_in_a_confounder(load, pair, word):
    (notice,) = told(load(*pair(word)))
    assert notice.column == "history"
    assert f"--na 'history={word}'" in notice.message
    mended = load(*pair(word), na=[f"history={word}"])
    assert not told(mended)
    assert mended.covariates["history"].null_count() > 1200


@pytest.mark.parametrize(
    "harmless",
    [{"on_treatment": 0}, {"on_outcome": 0}, {"share": 0.02}, {"word": "Not applicable"}],
)
def test_a_word_that_leaves_no_confounding(load, pair, harmless):
    assert not told(load(*pair(**harmless)))


def test_whoever_asks_for_indicators_has_chosen_the_level(load, pair):
    assert not told(load(*pair(), missing="indicator"))


@pytest.fixture
def controls(people):
    def controls(shares=(0.3, 0.3), ill_outside=0.7, on_outcome=1.0):
        rng = np.random.default_rng(5)
        frames = []
        for rows, chance, share in zip((1200, 4000), (0.3, ill_outside), shares, strict=True):
            ill = rng.random(rows) < chance
            t = rng.integers(2, size=rows) * (not frames)
            history = np.where(rng.random(rows) < share, "Unknown", np.where(ill, "Yes", "No"))
            y = (on_outcome * ill + t + rng.normal(size=rows)).round(3)
            frames.append(people(rows, rows).with_columns(t=t, y=y, history=pl.Series(history)))
        return frames[0], frames[1].drop("t")

    return controls


@pytest.mark.parametrize("shares", [(0.3, 0.3), (0.3, 0.03)])
def test_a_word_for_missing_with_external_controls(load, controls, shares):
    (notice,) = told(load(*controls(shares), contrast="control"))
    assert notice.column == "history"
    assert "of the trial's controls" in notice.message
    assert "--na 'history=Unknown'" in notice.message
    mended = load(*controls(shares), contrast="control", na=["history=Unknown"])
    assert not told(mended)
    assert mended.covariates["history"].null_count() > 400


@pytest.mark.parametrize(
    "harmless",
    [{"ill_outside": 0.3}, {"on_outcome": 0}, {"shares": (0, 0.4)}, {"shares": (0.3, 0)}],
)
def test_a_word_that_leaves_external_controls_unconfounded(load, controls, harmless):
    assert not told(load(*controls(**harmless), contrast="control"))


def test_y_and_n_are_yes_and_no_beside_a_third_level(load, pair, contents):
    rct, obs = pair()
    letters = obs.with_columns(pl.col("history").replace({"Yes": "Y", "No": "N"}))
    assert contents(load(rct, letters)) == contents(load(rct, obs))


@pytest.mark.parametrize(("least", "warned"), [(10, True), (1, False)])
def test_zeros_under_a_score_that_starts_higher(load, people, least, warned):
    score = least + ROW % 19
    rct = people(600, 1).with_columns(phq=score)
    obs = people(1500, 2).with_columns(phq=pl.when(ROW % 5 == 0).then(0).otherwise(score))
    assert bool(told(load(rct, obs))) == warned
