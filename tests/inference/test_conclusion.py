"""The corrected effect, the conclusion and the regions, against a known truth."""

import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kbias
from calibration.worlds.staged import Staged
from kbias.data.sql.conditions import evaluate
from kbias.estimation.scales.known import SCALES
from kbias.inference.conclusion import conclusion_from
from kbias.numerics.units import Estimate
from tests.support import codes, pair, record_of, result_of

QUICK = {"learner": "linear", "test": "scan,broad"}
SIZES = {"n_rct": 4000, "n_obs": 6000}
TURNING = SIZES | {"effects": (0.9, -0.3, -0.9), "registry": (0.7, 0.2, 0.1)}


@pytest.fixture
def run(tmp_path):
    def run(world, **keywords):
        quick = {"learner": "linear"} if world.published or world.scale == "hazard-ratio" else QUICK
        inputs = world.inputs(1, tmp_path)
        return result_of(inputs.pop("rct"), inputs.pop("obs"), **inputs | quick | keywords)

    return run


def near(estimate, truth, ratio=False):
    link = np.log if ratio else float
    return abs(link(estimate["estimate"]) - link(truth)) < 3 * estimate["se"]


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("scale", ["difference", "ratio"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("finding", "covered", "corrected", "bias", "expected"),
    [
        (3, 3, 3, 0, "upheld"),
        (3, 3, 6, -3, "upheld"),
        (3, 3, -3, 6, "reversed"),
        (4, 4, 0, 4, "explained-away"),
        # The corrected interval reaches half of the claim.
        (3.8, 3.8, 0, 3.8, "unresolved"),
        (9, 3.8, 0, 3.8, "unresolved"),
        (3, 3, 1.9, 1.1, "unresolved"),
        # The finding comes from people whom the trial does not cover.
        (3, 0, 0, 0, "unresolved"),
        (3, -3, -3, 0, "unresolved"),
        (3, -3, -6, 3, "unresolved"),
        (1.9, 1.9, -3, 4.9, "hidden"),
        (0, 3, 3, 0, "hidden"),
        (0, 0, 1.9, -1.9, "no-effect-shown"),
    ],
)
def test_the_conclusion_goes_by_the_intervals(
    scale, sign, finding, covered, corrected, bias, expected
):
    estimates = (Estimate(sign * z, 1.0) for z in (finding, covered, corrected, bias))
    effects = [SCALES[scale].effect(each, None, 0.05) for each in estimates]
    assert conclusion_from(*effects, SCALES[scale]) == expected


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize(
    ("world", "conclusion", "said"),
    [
        (SIZES | {"effects": (0, 0, 0), "bias": 0.5}, "explained-away", "explained away by bias"),
        (SIZES | {"bias": -0.4}, "hidden", "Bias hides an effect"),
        (TURNING | {"bias": -1.3, "biased": "stage = 'early'"}, "reversed", "is reversed"),
        (TURNING, "upheld", "The finding is upheld."),
    ],
)
def test_the_headline_is_true_of_the_studys_own_people(run, world, conclusion, said, published):
    world = Staged(**world, published=published)
    result = run(world)
    assert (result.conclusion, said in words(result)) == (conclusion, True)
    assert near(result.corrected, world.effect())
    assert result.regions["share"].sum() == pytest.approx(1)
    assert result.lower_bound <= result.upper_bound


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("scale", ["ratio", "hazard-ratio"])
def test_a_ratio_is_carried_too(run, scale, published):
    shape = {"effects": (0.3, -0.5, -0.8), "bias": 0.7, "biased": "stage = 'early'"}
    world = Staged(n_rct=12_000, n_obs=12_000, scale=scale, published=published, **shape)
    result = run(world)
    assert near(result.corrected, world.effect(), ratio=True)
    # Neither study's own figure is the answer.
    assert not near(result.average["rct"], world.effect(), ratio=True)
    assert not near(result.critical["effect"], world.effect(), ratio=True)


@pytest.mark.parametrize("published", [False, True])
def test_a_harmed_minority_is_named_and_is_never_within(run, published):
    shape = {"effects": (0.6,) * 3, "transplant": -1.6, "bias": 1.6, "biased": "transplant = 1"}
    result = run(Staged(**SIZES, **shape, published=published))
    harmed, rest = result.to_dict()["regions"][:2]
    assert (result.conclusion, harmed["conclusion"], rest["conclusion"]) == (
        "upheld",
        "reversed",
        "upheld",
    )
    assert (harmed["status"], rest["status"]) == ("biased", "no-bias-found")
    assert near(harmed["corrected"], -1.0)
    assert harmed["share"] == pytest.approx(0.07, abs=0.01)
    assert (result.verdict["limiting"], result.verdict["bias"] == "within") == (
        "transplant = 1",
        False,
    )
    assert re.search(
        r"(transplant = 1\. There|Where transplant = 1), the effect goes the other", result.headline
    )


def test_the_regions_rules_split_the_study_even_where_a_value_is_missing():
    rct, obs = pair(n_rct=3000, n_obs=6000)
    gaps = pl.when(pl.int_range(pl.len()) % 10 > 0).then("sex")
    obs = obs.with_columns(pl.col("y") + pl.col("t") * 2 * (pl.col("x") > 0.8))
    obs = obs.with_columns(pl.col("y") - pl.col("t") * 1.5 * gaps.fill_null(0), sex=gaps)
    record = record_of(rct.with_columns(sex=gaps), obs, missing="indicator", **QUICK)
    regions = [each for each in record["regions"] if each["rule"]]
    held = np.array([evaluate(obs, each["rule"], what="").to_numpy() for each in regions])
    assert len(regions) > 2
    assert (held.sum(axis=0) == 1).all()
    assert held.mean(axis=1) == pytest.approx([each["share"] for each in regions], abs=0.01)
    whole = sum(each["share"] * each["corrected"]["estimate"] for each in regions)
    assert whole == pytest.approx(record["corrected"]["estimate"], abs=0.03)


def test_a_group_leads_with_its_own_conclusion(run):
    world = Staged(**TURNING)
    result = run(world, group="stage = 'late'")
    assert near(result.corrected, -0.9)
    assert words(result).startswith("Where stage = 'late', the finding is upheld")


def test_the_users_claim_is_judged_against_the_same_corrected_effect():
    own = record_of(*pair(), **QUICK)
    judged = record_of(*pair(), claim="-0.5 (-0.6 to -0.4)", **QUICK)
    assert (own["conclusion"], judged["conclusion"]) == ("upheld", "reversed")
    assert judged["corrected"]["interval"] == own["corrected"]["interval"]
    assert judged["corrected"]["bias"]["estimate"] == pytest.approx(
        -0.5 - own["corrected"]["estimate"]
    )
    assert judged["critical"]["own_effect"] == own["critical"]["effect"]
    assert judged["critical"]["value"] == pytest.approx(0.5)


def summaries(tmp_path, trial, study, groups=""):
    for name, (estimate, se) in {"rct": trial, "obs": study}.items():
        text = 'scale = "difference"\nrows = 10000\n[[effects]]\n'
        text += f"estimate = {estimate:.9f}\nse = {se:.9f}\n"
        (tmp_path / f"{name}.toml").write_text(text + groups)
    return str(tmp_path / "rct.toml"), str(tmp_path / "obs.toml")


@given(errors=st.floats(1.7, 6), se=st.floats(0.05, 2))
def test_the_combined_interval_covers_at_the_margin_and_is_no_longer(tmp_path_factory, errors, se):
    margin = errors * np.hypot(1, se)
    files = summaries(tmp_path_factory.mktemp("both"), (1, 1), (1, se))
    found = kbias.run(*files, delta=margin).combined
    w, half = found["weight"], found["interval"][1] - found["estimate"]
    error = stats.norm(w * margin, np.hypot(1 - w, w * se))
    assert error.cdf(half) - error.cdf(-half) == pytest.approx(0.95, abs=1e-4)
    assert half <= 1.96


def test_nothing_is_combined_unless_the_bias_is_shown_within_a_margin(tmp_path):
    files = summaries(tmp_path, (1, 0.1), (1.2, 0.1))
    # The bias is 0.2, and its one-sided 95% limit 0.2 + 1.645 * 0.141 = 0.433.
    open_question, within = (kbias.run(*files, delta=delta) for delta in (0.43, 0.44))
    assert (open_question.rejected, open_question.combined) == (False, None)
    assert (within.verdict["average"], within.combined is None) == ("within", False)
    assert kbias.run(*files).combined is None


@pytest.mark.parametrize(("corrected", "survives"), [(-0.21, False), (-0.4, True)])
def test_a_subgroups_conclusion_survives_only_if_it_allows_for_the_others(
    tmp_path, corrected, survives
):
    def paper(name, in_a):
        effects = {"TRUE": (0.8 + in_a / 5, 0.045), "a = 1": (in_a, 0.1)}
        effects |= {f"{other} = 1": (0.8 + in_a / 5, 0.1) for other in "bcdef"}
        lines = (
            f'[[effects]]\ngroup = "{rule}"\nrows = {10_000 if rule == "TRUE" else 2000}\n'
            f"estimate = {estimate:.4f}\nse = {se}\n"
            for rule, (estimate, se) in effects.items()
        )
        (tmp_path / name).write_text('scale = "difference"\nrows = 10000\n' + "".join(lines))
        return str(tmp_path / name)

    region = kbias.run(paper("rct.toml", corrected), paper("obs.toml", 1.0)).to_dict()["regions"][0]
    assert (region["subgroup"], region["conclusion"]) == ("a = 1", "reversed")
    assert region["survives_search"] is survives


def test_a_copy_of_a_forest_is_within_on_average_however_many_groups_are_typed(tmp_path):
    def verdict(*groups):
        lines = (
            f'[[effects]]\ngroup = "{g} = 1"\nrows = {n}\nestimate = 1.000\nse = {5 / n**0.5:.4f}\n'
            for g, n in groups
        )
        return kbias.run(
            *summaries(tmp_path, (1, 0.05), (1, 0.05), "".join(lines)), delta=0.2
        ).verdict

    assert (verdict()["average"], verdict()["bias"]) == ("within", "within")
    with_groups = verdict(("a", 2000), ("b", 200))
    assert (with_groups["average"], with_groups["bias"]) == ("within", "inconclusive")
    # A group under a tenth of the trial does not set the bound.
    assert (with_groups["limiting"], verdict(("b", 200))["bias"]) == ("a = 1", "within")


def test_a_close_call_is_one_that_another_seed_could_change():
    rct, obs = pair(bias=1.0)
    quick = {"learner": "lightgbm", "test": "scan"}
    bound = record_of(rct, obs, **quick)["lower_bound"]
    assert "close-call" in codes(record_of(rct, obs, critical_value=1.001 * bound, **quick))
    assert "close-call" not in codes(record_of(rct, obs, critical_value=1.2 * bound, **quick))


def test_dropping_one_row_changes_as_little_as_a_seed_does():
    rct, obs = pair(bias=1.0)
    first, *others = (record_of(rct[k:], obs, test="scan,holdout", seed=k) for k in range(3))
    se = first["subgroups"][0]["se"]
    assert all(abs(each["lower_bound"] - first["lower_bound"]) < se / 2 for each in others)


@pytest.mark.parametrize("second", [0.0, 2.0])
def test_a_papers_wider_group_is_a_region_only_if_its_other_people_are_biased(second, tmp_path):
    """The bias is 6 where a and b hold, and `second` where a holds alone. The effect is 1."""
    rng, n = np.random.default_rng(0), 20_000
    a, b, treated = (rng.random((3, n)) < 0.5).astype(int)
    y = treated * (1 + 6 * a * b + second * a * (1 - b)) + rng.normal(size=n)
    shares = {"TRUE": 1, "a = 1": 0.5, "a = 0": 0.5, "b = 1": 0.5, "a = 1 AND b = 1": 0.25}
    (paper := tmp_path / "trial.toml").write_text(
        'scale = "difference"\nrows = 4000\n'
        + "".join(
            f'[[effects]]\ngroup = "{rule}"\nrows = {int(4000 * share)}\n'
            f"estimate = 1.000\nse = {0.1 / share**0.5}\n"
            for rule, share in shares.items()
        )
    )
    study = pl.DataFrame({"a": a, "b": b, "treated": treated, "y": y})
    columns = {"treatment": "treated", "outcome": "y", "covariates": "a,b"}
    result = kbias.run(str(paper), study, **columns, learner="linear")
    regions = result.to_dict()["regions"]
    expected = {"a = 1 AND b = 1": 6.0} | ({"a = 1": second} if second else {}) | {None: 0.0}
    found = {each["subgroup"]: each["bias"]["estimate"] for each in regions}
    assert found == pytest.approx(expected, abs=0.2)
    assert ("a = 1 (its other people)" in words(result)) == bool(second)
