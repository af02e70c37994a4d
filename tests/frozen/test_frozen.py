"""The numbers and decisions of small runs stay as they are, unless a change means to move them.

These answers are kbias's own, so they show a change and not an error. To accept one, run this file
with KBIAS_REFREEZE=1, and say in the changelog what moved.
"""

import json
import os
import warnings
from pathlib import Path

import pytest

import kbias
from tests.frozen.runs import RUNS

ANSWERS = Path(__file__).parent / "answers"
# Words, provenance, and what only describes the inputs or the search for a bound.
PASSED_OVER = {
    *("settings", "description", "balance", "nuisances", "witness", "curve", "diagnostics"),
    *("tolerance", "message", "matched", "notes", "ignored", "sentences", "summary"),
}


def frozen(value):
    if isinstance(value, dict):
        return {key: frozen(each) for key, each in value.items() if key not in PASSED_OVER}
    if isinstance(value, list):
        return [frozen(each) for each in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value


def differences(old, new, path=""):
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from differences(old.get(key, "absent"), new.get(key, "absent"), f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{place}]")
    elif new != (pytest.approx(old, rel=1e-3, abs=1e-6) if isinstance(old, float) else old):
        yield f"{path}: {old!r:.80} became {new!r:.80}"


@pytest.mark.parametrize("name", RUNS)
def test_the_answer_has_not_moved(name, tmp_path):
    with warnings.catch_warnings(action="ignore", category=kbias.KbiasWarning):
        answer = frozen(json.loads(RUNS[name](tmp_path).to_json()))
    path = ANSWERS / f"{name}.json"
    if os.environ.get("KBIAS_REFREEZE"):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in answer.items())
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    moved = list(differences(json.loads(path.read_text(encoding="utf-8")), answer))
    assert not moved, f"{len(moved)} values moved:\n" + "\n".join(moved[:40])
