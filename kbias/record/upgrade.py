"""A record of an earlier release in today's shape, so that nothing else need tell them apart.

Keys are only added. What a release never estimated, such as the corrected effect, stays null.
"""

import re
from collections.abc import Mapping
from typing import Any

from msgspec import NODEFAULT, Struct
from msgspec.structs import fields

from kbias.data.sentences import Private, Sentence, counted, held
from kbias.inference.types import Critical, Verdict
from kbias.record import types

_Part = Mapping[str, Any]

# The first release saved no words with its components, and the forest test is no component.
_IN_METHODS = {
    ("learner", "lightgbm"): "gradient-boosted trees (LightGBM) started from a smooth model",
    ("learner", "forest"): "random forests",
    ("learner", "linear"): "linear and logistic regression",
    ("g_class", "mlp"): "a neural network",
    ("g_class", "linear"): "a linear model",
    ("g_class", "constant"): "a constant",
    ("kernel", "laplacian"): "a Laplacian kernel",
    ("kernel", "gaussian"): "a Gaussian kernel",
    ("kernel", "polynomial"): "a polynomial kernel",
    ("tolerance", "constant"): "at most a constant, delta",
    ("tolerance", "msm"): "no more than hidden confounding of strength Gamma allows in the "
    "marginal sensitivity model {cite[msm]}, with doubly robust bounds {cite[sharp,conditional]}",
    ("test", "kernel"): "a kernel test",
    ("test", "scan"): "a scan of rules of up to {depth} conditions, with a union bound over all",
    ("test", "ate"): "a comparison of the averages",
    ("test", "forest"): "a comparison in each row of the forest, allowing for their number",
}
_IF_UNBOUNDED = {("tolerance", "msm"): "So the bias cannot be hidden confounding alone."}
_TITLES = {
    "kernel": "Kernel test",
    "scan": "Subgroup scan",
    "ate": "Test of averages",
    "forest": "Forest test",
}


FIRST_WITH_PARTS = 2
"""The first format whose sentences say which of their words tell of people."""
_FAILED = " could not be analysed."
_MAY_BE_PRIVATE = re.compile(
    r"""(?<![\w'"])(?P<quote>['"])(?P<text>.*?)(?P=quote)(?![\w'])"""
    r"|(?<![\w.])(?P<count>\d[\d,]*) (?P<noun>(?:[a-z]+ )?(?:row|event))s?\b(?: \([\d.]+%\))?"
    r"|(?<![\w.])-?\d(?:[\d,.:/e+-]*\d)?%?"
)


def upgrade(saved: _Part, *, members: bool = False) -> dict[str, Any]:
    """A shallow copy with every key of `types.Record`. Upgrading twice changes nothing.

    With `members`, the results in its `studies` and `outcomes` are upgraded too.
    """
    record = _filled(saved, types.Record)
    for key in ("studies", "outcomes") if members else ():
        record[key] = [
            each if "failure" in each else upgrade(each, members=True) for each in record[key]
        ]
    settings = record["settings"]
    record["settings"] = settings | {
        "components": {kind: _worded(kind, each) for kind, each in settings["components"].items()}
    }
    record["tests"] = {name: _test(name, test) for name, test in (record["tests"] or {}).items()}
    if record["average"] is None:
        return record  # There was no trial.
    if record["design"] is None:
        external = settings.get("contrast") == "control"
        record["design"] = "external-controls" if external else "two-arms"
    tolerance = {"fixed_width": record["tolerance"]["name"] == "constant", **record["tolerance"]}
    return record | {
        "tolerance": _filled(tolerance, types.Tolerance),
        "critical": _filled(record["critical"], Critical),
        "average": _filled(record["average"], types.Average),
        "verdict": _filled(record["verdict"] or _verdict(record), Verdict),
    }


def separate_splits(record: _Part) -> list[float | None]:
    """Each split's lower bound, from a release that tested them one by one and did not pool."""
    repeats = record.get("repeats")
    return repeats["lower_bounds"] if repeats and not record["monte_carlo"] else []


def with_parts(text: str, record: _Part, holders: Mapping[str, float]) -> Sentence:
    """A sentence of format 1. Any number in it, and anything quoted, may be one patient's.

    The exceptions are a count of rows, a column's name, and a level that `holders` shows common.
    A warning that something failed went on to quote the error, which is left off.
    """
    data, settings = record["data"], record["settings"]
    names = {*data["covariates"], *(each["column"] for each in data["ignored"])}
    names.update(each["name"] for each in (*record["studies"], *record["outcomes"]))
    for value in settings.values():
        listed = value if isinstance(value, list) else [value]
        names.update(each for each in listed if isinstance(each, str))
    text, failed, _ = text.partition(_FAILED)
    parts: list[str | Private] = []
    done = 0
    for found in _MAY_BE_PRIVATE.finditer(text):
        parts.append(text[done : found.start()])
        done = found.end()
        if found["count"]:
            parts.append(counted(int(found["count"].replace(",", "")), found["noun"]))
        elif found["text"] in names:
            parts.append(found[0])
        else:
            parts.append(held(found[0], by=int(min(holders.get(found["text"], 1), 10**9))))
    return Sentence(*filter(None, [*parts, text[done:], failed]))


def _filled(part: _Part, shape: type[Struct]) -> dict[str, Any]:
    found = dict(part)
    for field in fields(shape):
        if field.default_factory is not NODEFAULT:
            found.setdefault(field.name, field.default_factory())
        elif field.default is not NODEFAULT:
            found.setdefault(field.name, field.default)
    return found


def _verdict(record: _Part) -> dict[str, Any]:
    """All that follows without an upper bound: the margin is exceeded, or the matter is open."""
    given, critical = record["tolerance"]["strength"], record["critical"]
    exceeds = critical["discard"] or record["unbounded"] if given is None else record["rejected"]
    return {
        "margin": critical["value"] if given is None else given,
        "bias": "exceeds" if exceeds else "inconclusive",
    }


def _worded(kind: str, entry: Any) -> Any:
    if isinstance(entry, list):
        return [_worded(kind, each) for each in entry]
    if entry is None or entry["package"] != "kbias":
        return entry
    key = kind, entry["name"]
    return {"in_methods": _IN_METHODS.get(key), "if_unbounded": _IF_UNBOUNDED.get(key), **entry}


def _test(name: str, test: _Part) -> dict[str, Any]:
    diagnostics = {"title": _TITLES.get(name, name), **test["diagnostics"]}
    searches = "family_size" in diagnostics or name == "forest"
    return {"searches_rules": searches, **test, "diagnostics": diagnostics}
