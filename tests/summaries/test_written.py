"""A written summary says what it is of, and is never written over a person's work."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kbias
from kbias.data.summaries import comments
from kbias.data.summaries.model import Cap
from kbias.data.summaries.reading import read_summary
from kbias.errors import DataError, UsageError
from kbias.estimation.plan import make_plan
from kbias.estimation.routes.choice import open_pair
from kbias.settings.checks import make_settings
from kbias.summarising import release, saving
from tests.summaries.trials import run, stop_of
from tests.support import codes, doubts_of

pytestmark = pytest.mark.filterwarnings("ignore::kbias.KbiasWarning")
SAVED = Path(__file__).parent / "saved"
ROLES = {"treatment": "t", "covariates": "age", "learner": "linear"}


def people(seed, rows):
    """The drug raises `gain` by 1 and lowers `pain` by 1, and costs have a long tail under it."""
    rng = np.random.default_rng(seed)
    t = rng.integers(2, size=rows)
    columns = {"gain": rng.normal(t), "pain": rng.normal(-t)}
    columns["cost"] = np.exp(rng.normal(7, np.where(t, 1.7, 1.0))).round()
    columns["cost"][np.flatnonzero(t)[0]] = 600_000
    return pl.DataFrame({"age": rng.integers(40, 80, rows), "t": t} | columns)


TRIAL, STUDY = people(0, 800), people(1, 6000)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    for name, outcome in {"gain": "gain", "both": ["gain", "pain"], "cost": "cost"}.items():
        rows = TRIAL.select("age", "t", outcome if isinstance(outcome, str) else pl.col(outcome))
        kbias.summarise(rows, outcome=outcome, out=folder / f"{name}.toml", **ROLES)
    kbias.summarise(
        folder / "both.toml", obs=STUDY, outcome="pain", out=folder / "site.toml", **ROLES
    )
    return {path.stem: path for path in folder.iterdir()}


def test_a_studys_summary_meets_the_trials_of_the_same_outcome(files):
    record = run(files["both"], files["site"]).to_dict()
    assert record["average"]["rct"]["estimate"] == pytest.approx(-1, abs=0.25)
    assert record["conclusion"] == "upheld"
    stop = stop_of(run, files["gain"], files["site"])
    assert "are on 'pain', but the outcome compared is 'gain'" in stop["summary-mismatch"]


def test_a_paper_that_names_no_outcome_meets_any(files, tmp_path):
    paper = tmp_path / "paper.toml"
    paper.write_text('scale = "difference"\n[[effects]]\nestimate = "-1.0 (-1.2 to -0.8)"')
    assert run(paper, files["site"], accept="summary-mismatch:site.toml").conclusion == "upheld"


@pytest.mark.parametrize("call", [run, kbias.summarise])
def test_another_name_for_the_outcome_stops_until_the_user_says_it_is_the_same(files, call):
    def stop(rows, **keywords):
        return stop_of(call, files["gain"], obs=rows, **keywords, **ROLES).get("summary-mismatch")

    assert "Give --outcome 'gain'" in stop(STUDY, outcome="pain")
    renamed = STUDY.rename({"gain": "benefit"})
    assert "--rename 'benefit=gain' --outcome 'gain'" in stop(renamed, outcome="benefit")
    assert not stop(renamed, outcome="gain", rename="benefit=gain")
    assert "call it 'gain' in the --derive" in stop(renamed, outcome="up", derive="up=benefit + 1")


@pytest.mark.parametrize("outcomes", [["gain", "pain"], ["pain", "gain"]])
def test_a_study_of_two_outcomes_is_weighted_to_its_trial_in_both(files, tmp_path, outcomes):
    site = tmp_path / "site.toml"
    text = kbias.summarise(files["both"], obs=STUDY[:2000], outcome=outcomes, out=site, **ROLES)
    # The digest that earlier releases wrote.
    trial = read_summary(files["both"])
    assert read_summary(site).weighted_to == trial.for_outcome(outcomes[0]).population
    for outcome in outcomes:
        pair = open_pair(
            make_plan(replace(make_settings(rct=files["both"], obs=site), outcome=outcome))
        )
        assert pair.obs.column == outcome
        assert pair.preview()["summary"]["matched"]
    site.write_text(re.sub("weighted_to = .*", 'weighted_to = "0"', text))
    assert "another baseline table" in stop_of(run, files["both"], site)["summary-mismatch"]


def test_outcomes_with_different_default_scales_need_one_named():
    with pytest.raises(UsageError, match="Give --scale"):
        kbias.summarise(TRIAL, outcome=["gain", "ill"], derive="ill=pain > 0", **ROLES)


def test_every_outcomes_doubts_come_before_any_fit(monkeypatch):
    monkeypatch.delattr(release, "pool_splits")
    derive = ["a=1 + (gain > 0)::INT", "b=1 + (pain > 0)::INT"]
    with pytest.raises(DataError) as stop:
        kbias.summarise(TRIAL, outcome=["a", "b"], derive=derive, **ROLES)
    assert [doubt.column for doubt in stop.value.doubts] == ["a", "b"]


def as_format_1(text):
    """As the releases before format 2 wrote it."""
    cap = tomllib.loads(text)["effects"][0].get("cap")
    text = re.sub(r"(?m)^(# Checksum|outcome =|cap =).*\n", "", text)
    remark = f"# cost is capped at {cap['upper']:g}. " if cap else ""
    remark += "Cap the other study's in the same way.\n" if cap else ""
    return re.sub("format = .", remark + "format = 1", text)


def test_the_other_studys_rows_are_capped_alike(files, tmp_path):
    text, cap = files["cost"].read_text(), read_summary(files["cost"]).cap
    assert (tomllib.loads(text)["format"], cap.lower) == (2, None)
    assert tomllib.loads(files["gain"].read_text())["format"] == 1
    (tmp_path / "old.toml").write_text(as_format_1(text))
    arms = [STUDY.filter(t=arm)["cost"] for arm in (0, 1)]
    capped = arms[1].clip(0, cap.upper).mean() - arms[0].clip(0, cap.upper).mean()
    assert arms[1].mean() - arms[0].mean() > 1.15 * capped
    for path in (files["cost"], tmp_path / "old.toml"):
        result = run(path, STUDY, outcome="cost", **ROLES)
        assert result.to_dict()["critical"]["effect"]["estimate"] == pytest.approx(capped, rel=0.01)
        assert "withheld" in codes(result.to_dict())
        assert f"capped above at {cap.upper:g}" in " ".join(result.to_dict()["data"]["matched"])


@pytest.mark.parametrize("old", [False, True])
def test_only_strays_that_the_cap_leaves_are_doubted(files, tmp_path, old):
    text, path = files["cost"].read_text(), tmp_path / "trial.toml"
    usual = pl.Series(np.random.default_rng(3).gamma(2, 2000, 2000).round())

    def stop(*far, **keywords):
        rows = STUDY[:2000].with_columns(cost=usual.clone().scatter(range(len(far)), far))
        settings = make_settings(rct=path, obs=rows, outcome="cost", **keywords, **ROLES)
        return stop_of(lambda: open_pair(make_plan(settings)))

    bills = (612_345_678, 823_456_789, 934_567_891)
    path.write_text(re.sub("cap = .*", "", text))
    assert "stray-outcomes" in stop(*bills)
    path.write_text(as_format_1(text) if old else text)
    assert not stop(*bills)
    [(code, message)] = stop(*bills, 999_999_999).items()
    assert (code, "--na 'cost=999999999'" in message) == ("missing-value-code", True)
    assert not stop(*bills, 999_999_999, na="cost=999999999")
    assert set(stop(999_999_999)) == {"missing-value-code"}
    keep = re.search("--where '(obs:cost >= .*?)'", stop(*bills, -7_654_321)["stray-outcomes"])
    assert not stop(*bills, -7_654_321, where=keep[1])


def test_a_column_that_nobody_chose_does_not_join_the_covariates_unasked(files, tmp_path):
    (old := tmp_path / "old.toml").write_text(as_format_1(files["gain"].read_text()))
    rows, doubt = STUDY.select("age", "t", "gain", x="cost"), {("unfit-covariate", "age")}
    for path, covariates, expected in (
        (old, [], doubt),
        (old, "a*", set()),
        (files["gain"], [], set()),
        (files["gain"], "*,!age", doubt),
    ):
        assert doubts_of(str(path), rows, outcome="gain", covariates=covariates) == expected


def test_two_summaries_need_the_same_cap(files, tmp_path):
    site = tmp_path / "site.toml"
    text = kbias.summarise(files["cost"], obs=STUDY, outcome="cost", out=site, **ROLES)
    assert read_summary(site).cap == read_summary(files["cost"]).cap
    assert "withheld" in codes(run(files["cost"], site).to_dict())
    site.write_text(re.sub("cap = .*", "", text))
    assert "not capped in site.toml" in stop_of(run, files["cost"], site)["summary-mismatch"]
    site.write_text(re.sub("cap = .*", "cap = { upper = 9000 }", text))
    remedy = re.search("--derive '(.*?)'", stop_of(run, files["cost"], site)["summary-mismatch"])
    assert remedy[1] == "cost=CASE WHEN cost > 9000 THEN 9000 ELSE cost END"


def test_a_saved_file_of_format_2_opens_whole():
    first = read_summary(SAVED / "format-2.toml")
    assert [(each.column, each.cap, len(each.effects)) for each in (first, *first.others)] == [
        ("cost", Cap(upper=52000), 2),
        ("change", Cap(lower=-3.5, upper=12), 1),
    ]


@pytest.mark.parametrize(
    ("ends", "cap"), [("1.2e+06", Cap(either=1.2e6)), ("-0.5 and 7", Cap(lower=-0.5, upper=7))]
)
def test_the_comments_of_earlier_releases_are_read(files, tmp_path, ends, cap):
    text = re.sub(r"capped at \d+", f"capped at {ends}", as_format_1(files["cost"].read_text()))
    (tmp_path / "old.toml").write_text(text.replace("cost", "days on oxygen"), newline="\r\n")
    old = read_summary(tmp_path / "old.toml")
    assert (old.column, old.cap) == ("days on oxygen", cap)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cap = 5", "on which side"),
        ("cap = { most = 5 }", "'most' is not a key"),
        ("cap = { lower = 5, upper = 5 }", "under the upper"),
        ('cap = { upper = 5 }\ngroup = "age > 60"', "Move it"),
    ],
)
def test_a_cap_that_cannot_be_read_is_named(tmp_path, line, message):
    path = tmp_path / "paper.toml"
    path.write_text(f'scale = "difference"\n[[effects]]\nestimate = "2 (1 to 3)"\n{line}')
    with pytest.raises(DataError, match=message):
        read_summary(path)


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        (lambda text: text, None),
        (lambda text: text.replace("\n", "\r\n"), None),
        (as_format_1, "no checksum"),
        (lambda text: "my notes", "did not write"),
        (lambda text: (SAVED / "format-1.toml").read_text(), "did not write"),
        (lambda text: text.replace("rows = 800", "rows = 801"), "was edited"),
        (lambda text: "# Checked by me.\n" + text, "was edited"),
    ],
)
def test_only_what_is_as_kbias_wrote_it_is_replaced(files, tmp_path, monkeypatch, change, refusal):
    path, before = tmp_path / "out.toml", change(files["gain"].read_text()).encode()
    path.write_bytes(before)
    work = []
    monkeypatch.setattr(release, "release", lambda *_, **__: work.append(1) or ("new", []))
    if refusal:
        with pytest.raises(DataError, match=f"{refusal}.*--force"):
            kbias.summarise(TRIAL, outcome="gain", out=path, **ROLES)
        assert (path.read_bytes(), work) == (before, [])
    kbias.summarise(TRIAL, outcome="gain", out=path, force=bool(refusal), **ROLES)
    assert path.read_text() == "new"


@pytest.mark.parametrize("link", [None, Path.symlink_to, Path.hardlink_to])
def test_an_input_is_never_replaced(files, tmp_path, link):
    trial, rows = tmp_path / "trial.toml", tmp_path / "study.csv"
    trial.write_text(files["gain"].read_text())
    STUDY.write_csv(rows)
    for read, flag in ((trial, "--rct"), (rows, "--obs"))[: 2 if link else 1]:
        out, before = tmp_path / f"{flag[2:]}.toml" if link else read, read.read_bytes()
        if link:
            link(out, read)
        with pytest.raises(UsageError, match=f"is read as {flag}"):
            kbias.summarise(trial, obs=rows, outcome="gain", out=out, force=True, **ROLES)
        assert read.read_bytes() == before


@pytest.mark.parametrize("there", ["gain", "site"])
def test_a_trials_summary_and_a_studys_do_not_replace_each_other(
    files, tmp_path, monkeypatch, there
):
    (out := tmp_path / "out.toml").write_text(files[there].read_text())
    monkeypatch.setattr(release, "release", lambda *_, **__: ("new", []))
    other = {"rct": TRIAL} if there == "site" else {"rct": files["both"], "obs": STUDY}
    with pytest.raises(DataError, match=r"summary, and this is a .*--force"):
        kbias.summarise(outcome="gain", out=out, **other, **ROLES)
    assert out.read_text() == files[there].read_text()
    kbias.summarise(outcome="gain", out=out, force=True, **other, **ROLES)
    assert out.read_text() == "new"


@settings(derandomize=True)
@given(st.data())
def test_any_edit_breaks_the_checksum(files, data):
    text = files["gain"].read_text()
    at, sign = data.draw(st.integers(0, len(text) - 1)), data.draw(st.sampled_from("7x \n"))
    edited = text[:at] + sign + text[at + data.draw(st.integers(0, 1)) :]
    assert comments.fits_its_checksum(edited) == (edited == text)


def test_a_summary_that_cannot_be_saved_is_not_lost(cli, monkeypatch):
    def full(path, text):
        raise DataError("The disk is full.")

    monkeypatch.setattr(saving, "write_text", full)
    TRIAL.write_csv("trial.csv")
    with pytest.raises(DataError, match="disk is full") as failure:
        kbias.summarise("trial.csv", outcome="gain", out="trial.toml", **ROLES)
    line = (
        "summarise --rct trial.csv --treatment t --outcome gain --covariates age --learner linear"
    )
    done = cli(f"{line} --out trial.toml")
    assert (done.exit_code, done.stdout) == (1, failure.value.result)
    assert "Give --out too" in cli(f"{line} --force").stderr


def test_neither_a_summary_nor_a_record_has_the_folder(files):
    record = run(files["both"], files["site"]).to_dict()
    said = str([record["summary"], record["data"], record["warnings"]])
    assert files["site"].parent.name not in said + files["site"].read_text()


def test_a_second_outcome_does_not_report_the_controls_as_withheld(files):
    keywords = {"outcome": ["gain", "pain"], "negative_controls": "fall", **ROLES}
    rows = STUDY.with_columns(fall=np.random.default_rng(5).integers(2, size=len(STUDY)))
    text, notices = release.release(
        make_settings(rct=files["both"], obs=rows, **keywords), min_cell=10, round_to=1
    )
    assert [each["name"] for each in tomllib.loads(text)["negative_controls"]] == ["fall"]
    assert "withheld" not in {notice.code for notice in notices}
