"""Two summaries: who a subgroup is, and which outcomes are compared. The figures are made up."""

import math

import pytest

import kbias

GROUP = "old = 1"


def write(path, *effects, scale="ratio", top="rows = 30000"):
    path.write_text(f'scale = "{scale}"\n{top}\n' + "".join(f"[[effects]]\n{e}\n" for e in effects))
    return str(path)


def ratio(treated, control, *keys):
    """As a paper prints it, for equal arms and a rare event, with no number of people."""
    se = math.sqrt(1 / treated + 1 / control)
    return "\n".join([f"estimate = {treated / control:.4f}", f"se = {se:.4f}", *keys])


def forest(in_group, *keys):
    """The group has a tenth of the controls' 2,000 events. The ratio in the rest is 0.8."""
    return ratio(1440 + in_group, 2000), ratio(in_group, 200, f'group = "{GROUP}"', *keys)


@pytest.mark.parametrize(
    ("trial_keys", "study_keys", "baseline"),
    [
        (["rows = 10000"], [], ""),
        ([], ["rows = 10000"], ""),
        (["rows = 5000"], ["rows = 10000"], ""),
        ([], [], "old = { count = 10000 }"),
        ([], [], '"old = 1" = { share = 0.333 }'),
    ],
)
def test_a_third_of_the_people_with_a_tenth_of_the_events(
    tmp_path, trial_keys, study_keys, baseline
):
    top = f"rows = 30000\n[baseline]\n{baseline}"
    rct = write(tmp_path / "trial.toml", *forest(160, *trial_keys), top=top)
    obs = write(tmp_path / "study.toml", *forest(60, *study_keys))
    group, rest = kbias.run(rct, obs).to_dict()["regions"]
    assert (group["subgroup"], group["share"]) == (GROUP, pytest.approx(1 / 3, abs=0.001))
    assert rest["obs"]["estimate"] == pytest.approx(0.8, abs=0.015)
    assert rest["bias"]["estimate"] == pytest.approx(1, abs=0.02)


def test_a_share_that_no_file_gives_is_said_to_be_a_guess(tmp_path):
    rct, obs = (write(tmp_path / f"{n}.toml", *forest(n)) for n in (160, 60))
    assert "may be far off" in " ".join(kbias.run(rct, obs).to_dict()["summary"]["notes"])


def outcome(name, treated):
    return ratio(treated, 2000, f'outcome = "{name}"' if name else "")


@pytest.mark.parametrize("first", ["stroke", None])
def test_every_shared_outcome_is_compared(tmp_path, first):
    rct = write(tmp_path / "trial.toml", outcome(first, 1600), outcome("bleed", 3000))
    obs = write(
        tmp_path / "study.toml", outcome(first, 1600), outcome("gout", 900), outcome("Bleed", 1400)
    )
    record = kbias.run(rct, obs).to_dict()
    found = [(each["name"], each["conclusion"]) for each in record["outcomes"]]
    assert found == [(first or "first outcome", "upheld"), ("bleed", "reversed")]
    assert "study.toml on 'gout' were not compared" in " ".join(record["summary"]["notes"])
    # Summaries take no --outcome, so the command that repeats the run has none.
    assert "--outcome" not in record["settings"]["command"]


def test_a_claim_is_of_the_first_outcome_and_the_others_are_named(tmp_path):
    both = outcome("stroke", 1600), outcome("bleed", 3000)
    rct, obs = (write(tmp_path / name, *both) for name in ("trial.toml", "study.toml"))
    result = kbias.run(rct, obs, claim="0.79 (0.74 to 0.84)")
    assert (result.conclusion, result.to_dict()["outcomes"]) == ("upheld", [])
    assert "on 'bleed' were not compared" in " ".join(str(result).split())


def test_a_later_outcome_takes_the_sizes_of_the_first(tmp_path):
    later = [[f'{line}\noutcome = "bleed"' for line in forest(count)] for count in (160, 60)]
    rct = write(tmp_path / "trial.toml", *forest(160, "rows = 10000"), *later[0])
    obs = write(tmp_path / "study.toml", *forest(160), *later[1])
    group, _ = kbias.run(rct, obs).to_dict()["outcomes"][1]["regions"]
    assert group["share"] == pytest.approx(1 / 3)
