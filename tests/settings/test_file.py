import json
from pathlib import Path

import pytest

import kbias
from kbias.settings.discovery import Catalogue
from kbias.settings.file import read_config
from kbias.settings.registry import resolve

SAVED = Path(__file__).parent / "saved" / "kbias-0.1.toml"
TEXT = SAVED.read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content):
        Path("kbias.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_config("kbias.toml", Catalogue())

    return read


def test_a_file_of_the_first_release_keeps_its_meaning(settings_of):
    settings = settings_of(f"--config '{SAVED}'")
    assert Path(settings.rct) == SAVED.parent / "data" / "trial.csv"
    assert (settings.treated, settings.control) == (("drug", "drug, high dose"), ("0",))
    assert (settings.by, settings.categorical) == (("âge", "site"), ("site",))
    assert settings.na == ("bmi=-99", "bmi=999")
    assert settings.rename == ("AGE=âge", "site:N=north")
    assert (settings.event, settings.horizon, settings.estimand) == ("died", 5, "rmst")
    assert (settings.max_outside, settings.critical_value, settings.alpha) == (0.25, 2, 0.1)
    assert (settings.folds, settings.repeats, settings.seed) == (5, 3, 7)
    parts = resolve(settings)
    assert (parts.tolerance, parts.learner) == (kbias.MSM(1.5), kbias.Forest(trees=50))
    assert (parts.kernel, parts.g_class) == (kbias.Gaussian(0.5), kbias.MLP(widths=(100, 50)))
    assert parts.tests == (kbias.KernelTest(rank=64), kbias.Scan(depth=2))


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(TEXT.encode("utf-8-sig"), id="bom"),
        pytest.param(TEXT.encode("utf-16"), id="utf-16"),
        pytest.param(("\ufeff" + TEXT).encode("utf-16-be"), id="utf-16-be"),
        pytest.param(TEXT.replace("\n", "\r\n"), id="crlf"),
        pytest.param(TEXT.replace("\n", "\r"), id="cr"),
        pytest.param(TEXT.replace("data/", "data\\"), id="backslash"),
        pytest.param(TEXT.replace("data/", "data\\\\"), id="escaped-backslash"),
        pytest.param(TEXT.replace("max-outside", "max_outside"), id="underscore"),
    ],
)
def test_a_file_as_people_save_it(read, content):
    assert read(content) == read(TEXT)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("outcome = \u201cy\u201d", "curly"),
        ("outcome\u00a0= 'y'", "invisible character"),
        ('outcome = "âge"'.encode("cp1252"), "not in UTF-8"),
        (b"seed = 1\n# caf\xe9", "not in UTF-8 .line 2"),
        ('outcome = "y"'.encode("utf-16-le"), "not in UTF-8"),
        ("{\\rtf1\\ansi", "rich text"),
        ("```toml\nseed = 1\n```", "fence of a code block"),
        ("seed = 1\noutcome = y", "line 2"),
        ("outcom = 'y'", "Did you mean 'outcome'"),
        ("[settings]\noutcome = 'y'", "unknown key 'settings'"),
        ("max_outside = 0.1\nmax-outside = 0.2", "given twice"),
        ("alpha = '5%'", "finite number"),
        ("treatment = ['a', 'b']", "one piece of text"),
        ("rct = 3", "one path"),
        ("kernel = 3", "a name in quotes or a table"),
    ],
)
def test_a_faulty_file_names_the_cause(read, content, cause):
    with pytest.raises(kbias.UsageError, match=rf"(?s)^kbias\.toml: .*{cause}"):
        read(content)


def test_paths_are_relative_to_the_file(study, cli, monkeypatch):
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    done = cli("check --config ../kbias.toml --json")
    assert json.loads(done.stdout)["data"]["rct"]["rows_read"] == 400


def test_check_passes_over_the_analysis_but_not_over_an_unknown_key(study, cli):
    study('tolerance = "msm"\ngamma = 2\nout = "results"')
    assert cli("check").exit_code == 0
    study("gama = 2")
    assert "Did you mean 'gamma'" in cli("check").stderr


def test_the_file_can_hold_the_commands_own_flags(study, cli):
    study('test = "ate"\nlearner = "linear"\ndelta = 0\njson = true\nexit-code = true')
    done = cli("run")
    assert (done.exit_code, json.loads(done.stdout)["rejected"]) == (3, True)
    study("min_cell = -1")
    assert "kbias.toml: --min-cell must be 0 or more" in cli("run").stderr


def test_a_file_that_notepad_renamed_is_not_passed_over(study, cli):
    Path("kbias.toml").rename("kbias.toml.txt")
    assert "Rename it" in cli("run").stderr


def test_a_setting_that_fell_into_a_table_is_explained(study, cli):
    study("[kernel]\nname = 'gaussian'\nseed = 1")
    assert "above the first [table]" in cli("run").stderr
