import pytest

from kbias.data.summaries import groups
from kbias.data.summaries.groups import same_group


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("age >= 75", "75.0 <= Age", True),
        ("age BETWEEN 60 AND 70", "age <= 70 AND NOT age < 60", True),
        ("sex = 'F' AND age > 5", "age > 5 AND sex IN ('f')", True),
        ("diabetes", "diabetes = 1", True),
        ("diabetes = 'no'", "NOT diabetes", True),
        ("start < '2020-01-01'", "start <= DATE '2019-12-31'", True),
        ("age >= 75", "age > 75", False),
        ("age >= 75", "egfr >= 75", False),
        ("change < -2", "change < 2", False),
        ("race != 'white'", "race = 'black'", False),
        ("stage = 0", "stage != 1", False),
        ("weight / height > 0.4", "weight / height > 0.5", False),
    ],
)
def test_groups_are_paired_by_meaning(one, other, same):
    assert same_group(one, other) is same
    assert same_group(other, one) is same


def test_many_groups_are_paired_with_few_comparisons(monkeypatch):
    compared = []
    monkeypatch.setattr(groups, "same_group", lambda *two: compared.append(two) or same_group(*two))
    ours = [f"age >= {cut}" for cut in range(60)] + ["diabetes", "site = 'a'"]
    theirs = [f"age > {cut}" for cut in range(60)] + ["NOT Age < 7", "diabetes = 1", "site = 'b'"]
    assert groups.pair_groups(ours, theirs) == {
        "NOT Age < 7": "age >= 7",
        "diabetes = 1": "diabetes",
    }
    assert len(compared) < len(theirs)
