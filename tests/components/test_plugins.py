"""What kbias promises to a plugin, and to the user of a faulty one."""

import json
import os
import subprocess
import sys

import pytest

import kbias
from kbias.settings.discovery import Catalogue

QUICK = "--test ate --learner linear"

pytestmark = pytest.mark.usefixtures("one_split")


def tolerance(name="scaled", strength="wide_by", bounds="kbias.Bounds.around(found, width)"):
    return f'''
        print("Thank you for using this plugin.")

        @dataclass(frozen=True)
        class Scaled(kbias.AbstractTolerance):
            """A multiple of the strength."""
            name = "{name}"
            strength_name = "{strength}"
            {strength}: float | None = kbias.option(None, "How wide.")
            factor: int = kbias.option(2, "The multiple.")

            def fit(self, found):
                print("Fitting.")
                return lambda strength: (lambda width: {bounds})(self.factor * strength)

        @kbias.hookimpl
        def kbias_tolerances():
            return [Scaled]
    '''


def test_a_plugin_appears_in_help_and_in_the_list(cli, install):
    install("kbias-scaled", tolerance())
    for text in ("--wide-by NUMBER", "factor=2", "The multiple.", "A multiple of the strength."):
        assert text in cli("run --help").stdout
    assert "[kbias-scaled 1.2]" in cli("plugins").stdout
    listed = {(e["kind"], e["name"]): e for e in json.loads(cli("plugins --json").stdout)}
    assert listed["tolerance", "scaled"]["package"] == "kbias-scaled"
    assert listed["tolerance", "scaled"]["options"]["factor"]["default"] == 2
    assert listed["g-class", "mlp"]["package"] == "kbias"


def test_a_plugin_works_from_flags_and_from_the_file(study, cli, install):
    install("kbias-scaled", tolerance())
    flags = cli(f"run --json {QUICK} --tolerance scaled:factor=3 --wide-by 0.1")
    record = json.loads(flags.stdout)
    assert record["settings"]["components"]["tolerance"] == {
        "name": "scaled",
        "options": {"wide_by": 0.1, "factor": 3},
        "package": "kbias-scaled",
        "version": "1.2",
    }
    study('wide-by = 0.1\n[tolerance]\nname = "scaled"\nfactor = 3')
    assert json.loads(cli(f"run --json {QUICK}").stdout) == record
    assert cli("check").exit_code == 0
    assert "whole number" in cli("run --tolerance scaled:factor=x").stderr


HOOK = "@kbias.hookimpl\ndef kbias_learners"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_library", "no_such_library"),
        ("raise SystemExit(4)", "SystemExit"),
        ("def broken(:", "SyntaxError"),
        (f"{HOOK}(): import no_such_library", "no_such_library"),
        (f"{HOOK}z(): return []", "kbias_learnersz"),
        (f"{HOOK}(surprise): return []", "PluginValidationError"),
        (f"{HOOK}(): return kbias.Linear", "gave no list"),
        (f"{HOOK}(): return [kbias.Linear()]", "is an object"),
        (f"{HOOK}(): return [kbias.Gaussian]", "does not derive from kbias.AbstractLearner"),
        (f"{HOOK}(): return [kbias.AbstractLearner]", "does not define fit"),
        (tolerance(name="two words"), "needs a `name`"),
        (tolerance().replace("@dataclass(frozen=True)", ""), "not decorated"),
        (tolerance(strength="alpha"), "already a flag"),
        (tolerance(strength="scale"), "already a flag"),
        (tolerance(strength="reps"), "already a flag"),
        (tolerance(name="constant"), "Name clash"),
    ],
)
def test_a_faulty_plugin_gives_one_warning_and_stops_nothing(study, cli, install, source, cause):
    install("kbias-faulty", source)
    install("kbias-scaled", tolerance())
    done = cli(f"run --json {QUICK} --tolerance scaled")
    assert json.loads(done.stdout)["lower_bound"] > 0
    (warning,) = [line for line in done.stderr.splitlines() if "kbias-faulty" in line]
    assert cause in warning


def test_a_broken_plugin_is_named_when_its_flag_is_missed_and_from_python(study, cli, install):
    install("kbias-faulty", "import no_such_library")
    for line in ("run --wide-by 1", "run --kernel faulty", "plugins", "run --help"):
        assert cli(line).stderr.count("kbias-faulty") == 1
    with pytest.warns(kbias.KbiasWarning, match="kbias-faulty") as issued:
        kbias.run(config="kbias.toml", test="ate", learner="linear")
    assert len(issued) == 1


def test_a_name_that_two_plugins_claim_cannot_be_used(study, cli, install):
    install("kbias-one", tolerance())
    install("kbias-two", tolerance())
    done = cli("run --tolerance scaled")
    assert done.exit_code == 1
    assert "Error: Name clash: kbias-one and kbias-two" in done.stderr
    assert cli(f"run {QUICK}").exit_code == 0


@pytest.mark.parametrize(
    "bounds",
    [
        "kbias.Bounds.around(found, np.nan)",
        "kbias.Bounds.around(found, -width)",
        "kbias.Bounds(*np.zeros((4, 3)))",
        "1 / 0",
    ],
)
def test_a_plugin_that_breaks_its_contract_is_named(study, cli, install, bounds):
    install("kbias-scaled", tolerance(bounds=bounds))
    done = cli(f"run {QUICK} --tolerance scaled --wide-by 1")
    assert (done.exit_code, done.stdout) == (1, "")
    assert "Error: The tolerance 'scaled'" in done.stderr


WRAPPER = """
    @dataclass(frozen=True)
    class Plain(kbias.Linear):
        name = "plain"

    @kbias.hookimpl(wrapper=True)
    def kbias_learners():
        lists = yield
        return [[Plain], *([c for c in classes if c is not kbias.Forest] for classes in lists)]
"""


def test_a_wrapper_may_add_and_drop_components_and_fails_alone(cli, install):
    install("kbias-around", WRAPPER)
    install("kbias-faulty", WRAPPER.replace("lists = yield", "lists = (yield) + 1"))
    done = cli("plugins --json")
    learners = {e["name"]: e["package"] for e in json.loads(done.stdout) if e["kind"] == "learner"}
    assert (learners["linear"], learners["plain"]) == ("kbias", "kbias-around")
    assert "forest" not in learners
    assert (done.stderr.count("kbias-faulty"), done.stderr.count("kbias-around")) == (1, 0)


def test_the_command_preloads_for_a_plugin_and_hides_nothing_from_it(study, install):
    source = """
        @dataclass(frozen=True)
        class Boosted(kbias.Laplacian):
            name = "boosted"

            def __post_init__(self):
                from lightgbm import LGBMRegressor
                LGBMRegressor(n_jobs=1, verbosity=-1).fit(np.eye(9), np.arange(9))

        @dataclass(frozen=True)
        class Late(kbias.AverageTest):
            name = "late"
            preload = ("no_such_library", "wave")

            def prepare(self, scores, context):
                import sys
                Boosted()
                assert "wave" in sys.modules
                return super().prepare(scores, context)

        @kbias.hookimpl
        def kbias_tests():
            return [Late]
    """
    path = os.pathsep.join([str(install("kbias-late", source)), *sys.path])
    command = [sys.executable, "-m", "kbias", "run", "--test", "late"]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("source", "code"),
    [
        ("import no_such_library", "plugin-failed"),
        ("@kbias.hookimpl\ndef kbias_learners(): return [kbias.Gaussian]", "plugin-failed"),
        (tolerance(name="constant"), "plugin-failed"),
    ],
)
def test_each_kind_of_faulty_plugin_has_its_code(install, source, code):
    install("kbias-faulty", source)
    catalogue = Catalogue()
    for kind in ("tolerance", "learner"):
        catalogue.entries(kind)
    assert code in {notice.code for notice in catalogue.notices}
