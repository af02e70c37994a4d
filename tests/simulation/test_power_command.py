import json
import shlex

import polars as pl
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import kbias
from calibration.worlds.basic import Basic
from kbias.cli import main
from kbias.settings.checks import make_settings
from kbias.settings.commands import PowerOptions
from kbias.simulation import power
from kbias.simulation.example import write_example
from kbias.simulation.power_result import detectable

QUICK = {
    "treatment": "treated",
    "outcome": "y",
    "covariates": Basic().covariates,
    "scale": "difference",
    "test": "ate",
    "learner": "linear",
    "jobs": 1,
}

NOTEBOOK = """
def width(delta):
    return {} * delta

class Own(kbias.Constant):
    def fit(self, estimates):
        return lambda delta: kbias.Bounds.around(estimates, width(delta))
"""

pytestmark = pytest.mark.usefixtures("one_split")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def invoke(command):
    return CliRunner().invoke(main, shlex.split(command)[1:])


def test_the_documented_command_and_call(folder, documented):
    write_example(folder)
    [command], python = documented("docs/reference/power.md", __file__)
    first = invoke(command)
    assert first.exit_code == 0, first.output
    assert "A trial of 500 rows detects a bias of" in first.stdout
    assert "rough" in first.stdout
    assert (folder / "power/power.png").read_bytes().startswith(b"\x89PNG")

    curve = (folder / "power/power.svg").read_bytes()
    again = invoke(f"{command} --json")
    assert (folder / "power/power.svg").read_bytes() == curve
    record = json.loads(again.stdout)
    assert "Resumed: 6 of 6" in again.stderr
    assert record == json.loads((folder / "power/power.json").read_text())
    assert (record["bias"], record["rejection_rate"], len(record["runs"])) == (12, 1, 2)
    assert all(0 < run["lower_bound"] < 12 for run in record["runs"])

    names = {}
    exec("\n".join(python), names)
    assert names["study"].to_dict()["runs"] == record["runs"][:1]
    assert names["study"].runs["bias"].to_list() == [0, 12]


def test_the_power_of_the_test_of_averages_is_the_textbook_one():
    """Unit noise and fair coins give the bias a standard error of sqrt(4/400 + 4/1600)."""
    rct, obs = Basic(n_rct=400, n_obs=1_600, confounding=0.0, bias=2.0).draw(0)
    error = (4 / 400 + 4 / 1_600) ** 0.5
    found = kbias.power(rct, obs, bias=2 * error, reps=60, **QUICK)
    null, planted = found.curve.to_dicts()
    for point, rate in ((null, 0.05), (planted, norm.cdf(2 - 1.96))):
        assert abs(point["rejection_rate"] - rate) < 3 * (rate * (1 - rate) / 60) ** 0.5


def test_without_a_bias_the_curve_spans_what_is_detectable():
    found = kbias.power(*Basic(n_rct=300, n_obs=900).draw(0), reps=2, **QUICK)
    assert found.curve.height == 5
    assert found.to_dict()["bias"] == 0
    assert found.curve["rejection_rate"][-1] == 1
    assert 0.2 < found.detectable_bias < 1


def test_failed_runs_are_counted_and_shown(monkeypatch):
    def flaky(self, case):
        if case["rep"] == 0:
            raise MemoryError("out of it")
        return {"rejected": True, "lower_bound": 1.0, "unbounded": False, "warnings": []}

    monkeypatch.setattr(power._Analysis, "__call__", flaky)
    frames = Basic().draw(0)
    with pytest.warns(kbias.KbiasWarning, match="1 of 3 runs failed.*MemoryError: out of it"):
        record = kbias.power(*frames, bias=0, reps=3, **QUICK).to_dict()
    assert (record["failed"], record["finished"], len(record["runs"])) == (1, 2, 3)
    with pytest.raises(kbias.KbiasError, match="All 1 runs failed") as stop:
        kbias.power(*frames, bias=0, reps=1, **QUICK)
    assert not isinstance(stop.value, kbias.DataError)


def test_many_failures_end_in_no_claim_status_1_and_a_kept_journal(study, cli, monkeypatch):
    def flaky(self, case):
        if case["rep"] > 2 and failing:
            raise OSError(f"lost {case['seed']}")
        return {"rejected": case["bias"] > 0, "lower_bound": 1, "unbounded": False, "warnings": []}

    monkeypatch.setattr(power._Analysis, "__call__", flaky)
    monkeypatch.setenv("KBIAS_CACHE_DIR", "cache")
    command, failing = "power --reps 30 --bias 4 --jobs 1", True
    done = cli(command)
    assert (done.exit_code, "80%" in done.stdout) == (1, False)
    assert "Warning: 54 of 60 runs failed" in done.stderr
    record = json.loads(cli(f"{command} --json").stdout)
    assert (record["detectable_bias"], record["false_alarm_rate"]) == (None, None)
    failing = False
    done = cli(command)
    assert (done.exit_code, "80%" in done.stdout) == (0, True)
    assert "Resumed: 6 of 60" in done.stderr


def test_runs_are_reused_until_a_components_code_changes(folder):
    frames = Basic(n_rct=200, n_obs=400).draw(0)
    for factor, journals in ((1, 1), (1, 1), (2, 2)):
        cell = {"__name__": "__main__", "kbias": kbias}
        exec(NOTEBOOK.format(factor), cell)
        plan = PowerOptions(reps=1, bias=(0.0,), jobs=1)
        keywords = {key: QUICK[key] for key in QUICK.keys() - {"jobs"}}
        settings = make_settings(rct=frames[0], obs=frames[1], tolerance=cell["Own"](), **keywords)
        power.simulate(settings, plan, journal=folder)
        assert [len(path.read_text().splitlines()) for path in folder.iterdir()] == [1] * journals


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--reps 0", "--reps must be"),
        ("--bias 1,-1", "mixes signs"),
        ("--bias much", "--bias"),
        ("--bias nan", "--bias"),
        ("--n-rct 5", "at least 2"),
    ],
)
def test_bad_flags_are_refused(folder, flags, message):
    result = invoke(f"kbias power {flags}")
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_bias_is_found_in_a_clustered_time_to_event():
    world = Basic(n_rct=2_000, outcome="time", cluster_size=4)
    design = {"event": "event", "horizon": 2, "cluster": "clinic", "test": "ate", "reps": 2}
    study = kbias.power(*world.draw(0), **QUICK | design, bias=0.3)
    assert (study.rejection_rate, study.curve["failed"].sum()) == (1, 0)
    assert 0.1 < study.curve["mean_lower_bound"][1] < 0.3


def test_a_bias_beyond_the_outcomes_range_is_refused():
    with pytest.raises(kbias.UsageError, match="more than this outcome's range allows"):
        kbias.power(*Basic(outcome="binary").draw(0), **QUICK, bias=5)


def curve_of(counts, runs):
    return [
        {"bias": float(bias), "rejections": count, "finished": runs, "rejection_rate": count / runs}
        for bias, count in enumerate(counts)
    ]


def test_the_detectable_bias_of_a_z_test_is_2_8_standard_errors():
    counts = [round(10_000 * norm.cdf(bias - 1.96)) for bias in range(5)]
    assert detectable(curve_of(counts, 10_000)) == pytest.approx(2.8, abs=0.01)


@given(st.lists(st.integers(0, 10), min_size=2, max_size=6))
def test_every_bias_above_the_detectable_one_has_the_power(counts):
    found = detectable(curve_of(counts, 10))
    assert (found is None) == (counts[-1] < 8)
    assert found is None or all(count >= 8 for bias, count in enumerate(counts) if bias >= found)


@pytest.mark.filterwarnings("ignore::kbias.KbiasWarning")
@pytest.mark.parametrize(
    ("world", "keywords"),
    [
        (Basic(allocation="strata"), {"strata": "site", "n_rct": 1_500}),
        (Basic(external=True), {"contrast": "control", "n_rct": 1_500}),
        (Basic(outcome="binary"), {"tolerance": "msm", "gamma": 1.1, "bias": 0.5}),
        (Basic(confounding=0.0), {"covariates": ()}),
        (Basic(), {"tolerance": "column:width=chance"}),
        (Basic(), {"covariates": "site,day,sex", "categorical": "site", "group": "site > 0"}),
    ],
)
def test_designs_tolerances_and_column_types_survive_the_simulation(world, keywords):
    day = (18_000 + 10 * pl.col("age")).cast(pl.Int32).cast(pl.Date)
    frames = [
        frame.with_columns(day=pl.when(pl.col("severity") < 2).then(day), chance=pl.col("sex") + 1)
        for frame in world.draw(0)
    ]
    found = kbias.power(*frames, **QUICK | {"bias": 2, "reps": 1, "n_rct": 1_200} | keywords)
    assert found.curve["failed"].sum() == 0, found.runs["error"].to_list()
    assert found.rejection_rate == 1
