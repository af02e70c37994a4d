"""Records of every kind of result, made by editing the saved sample of the simulated example.

The sample was written by `kbias run --no-config --json`. It stands for results that users have
stored, so once format 1 is released it must not be written again.
"""

import json
import math
from pathlib import Path

SAMPLE = Path(__file__).with_name("format-1.json")
AWKWARD = "<img src=x onerror=alert(1)>&amp; $\\frac$ [/bold] {{7*7}} \x1b[31m\x07\u202e\u6771"


def estimate(centre, se):
    ends = [centre - 1.96 * se, centre + 1.96 * se] if se else None
    return {"estimate": centre, "se": se, "df": 10**6, "interval": ends}


def subgroup(rule, **changes):
    found = {"rule": rule, "rct_rows": 300, "obs_rows": 1800, "bias": 8.0, "se": 0.7, "df": 10**6}
    studies = {"rct": estimate(1.0, 0.6), "obs": estimate(9.0, 0.3)}
    return found | studies | {"lower_bound": 4.569} | changes


def record(**changes):
    """The sample with round figures. A change to an object replaces only the keys that it gives."""
    found = json.loads(SAMPLE.read_text())
    fixed = {
        "simulated": None,
        "lower_bound": 4.569,
        "rejected": None,
        "p_value": None,
        "subgroups": [subgroup("age > 65 AND diabetes = 'yes'")],
        "warnings": [],
        "tolerance": {
            "strength": None,
            "strength_meaning": None,
            "lower_bound_meaning": "a bias of up to 4.57 in any subgroup",
            "critical_meaning": "a bias of up to 3 in any subgroup",
        },
        "critical": {
            "value": 3.0,
            "discard": True,
            "effect": estimate(3.0, 0.1),
            "bias": estimate(2.0, 0.3),
        },
        "average": {"rct": estimate(1, 0.3), "obs": estimate(3, 0.4), "bias": estimate(2, 0.3)},
        "overlap": {"obs_share_outside_trial": 0.125},
    }
    return _changed(found, (*fixed.items(), *changes.items()))


def _changed(found, changes):
    for key, value in changes:
        merge = isinstance(value, dict) and isinstance(found.get(key), dict)
        found[key] = found[key] | value if merge else value
    return found


def no_bias():
    return record(lower_bound=0.0, critical={"discard": False}, subgroups=[], witness=None)


def some_bias():
    return record(critical={"discard": False, "value": 9.0, "group": "age > 80"}, subgroups=[])


def no_bound(rejected=False):
    found = record(
        lower_bound=None,
        rejected=rejected,
        p_value=0.001 if rejected else 0.4,
        critical={"discard": None},
        tolerance={"strength": 2.125, "strength_meaning": "a bias of up to 2.12 in any subgroup"},
        subgroups=[],
        witness=None,
    )
    for test in found["tests"].values():
        test.update(lower_bound=None, curve=test["curve"][:1])
    return found


def msm(**changes):
    odds = "hidden confounding that changes the odds of treatment by a factor of up to"
    tolerance = {"name": "msm", "strength_name": "gamma", "null_strength": 1.0, "max_strength": 1e3}
    meanings = {"lower_bound_meaning": f"{odds} 4.57", "critical_meaning": f"{odds} 3"}
    found = record(tolerance=tolerance | meanings, **changes)
    found["settings"]["components"]["tolerance"]["name"] = "msm"
    return found


def unbounded():
    found = msm(
        lower_bound=None,
        unbounded=True,
        critical={"value": None},
        subgroups=[subgroup("age > 65", lower_bound=None)],
        witness=None,
    )
    for test in found["tests"].values():
        curve = [{"strength": 2.0**k, "statistic": 9.0, "rejected": True} for k in range(10)]
        test.update(lower_bound=None, unbounded=True, curve=curve)
    return found


def external():
    found = record(
        settings={"contrast": "control"},
        average={"rct_effect": estimate(0.2, 0.5)},
        overlap={"propensity": None},
    )
    obs = found["data"]["obs"]
    obs.update(treated=0, rows_used=obs["control"])
    found["description"]["rows"][2] = 0
    for covariate in found["description"]["covariates"]:
        covariate["missing"][2] = 0
        for level in covariate["levels"] or ():
            level["rows"][2] = 0
    return found


def plugin_test():
    """One plugin's test that reports as little as it may, on no subgroup columns."""
    found = record(data={"by": []}, subgroups=[], witness=None)
    blank = {"curve": [], "diagnostics": {}, "statistic": None, "threshold": None}
    found["tests"] = {"mine": found["tests"]["scan"] | blank}
    entry = {"name": "mine", "options": {}, "package": "kbias-mine", "version": "2.0"}
    found["settings"]["components"].update(test=[entry], kernel=None, g_class=None)
    return found


def repeated():
    splits = {"count": 3, "lower_bounds": [4.569, 2.999, None], "critical_values": [3.0] * 3}
    return record(repeats=splits | {"discards": [True, False, True], "rejections": [None] * 3})


def survival():
    steps = {"survival": [1.0, 0.9, 0.89, 0.7], "events": [0, 10, 1, 19]}
    curves = [
        {"study": s, "arm": a, **steps} for s in ("rct", "obs") for a in ("treated", "control")
    ]
    return record(
        settings={"event": "died", "horizon": 3.0},
        data={"outcome_kind": "risk"},
        description={"survival": {"times": [0.0, 1.0, 2.0, 3.0], "curves": curves}},
    )


def awkward():
    """Markup and control characters wherever a user's text can appear."""
    text = json.dumps(survival())
    for name in ("diabetes", "yes", "age", "sbp_fall", "died"):
        text = text.replace(json.dumps(name), json.dumps(AWKWARD + name))
    found = json.loads(text)
    found["subgroups"] = [subgroup(f"x = '{AWKWARD}'")]
    found["critical"]["group"] = found["settings"]["command"] = AWKWARD
    found["settings"]["treated"] = [AWKWARD]
    found["warnings"] = [{"code": "odd", "message": AWKWARD}]
    found["data"].update(matched=[AWKWARD], ignored=[{"column": "w" * 200, "reason": AWKWARD}])
    return found


def ratio_estimate(centre, se):
    ends = [centre * math.exp(side * 1.96 * se) for side in (-1, 1)]
    return estimate(centre, se) | {"interval": ends}


def forest(rows, make=estimate, rct=(1, 0.3), obs=(3, 0.4), bias=(2, 0.5)):
    rules = ["TRUE", *(f"age > {40 + at}" for at in range(rows - 1))]
    effects = {"rct": make(*rct), "obs": make(*obs), "bias": make(*bias)}
    return [{"rule": rule, "rct_rows": 600, "obs_rows": 3000} | effects for rule in rules]


def balanced(name, level=None, *, kind="covariate", share=0.4, left=0.02):
    means = {"rct": share, "obs": share, "obs_weighted": share}
    before, after = {"studies": 0.5, "arms": -0.3}, {"studies": left, "arms": 0.01}
    return {"name": name, "level": level, "kind": kind, "before": before, "after": after} | means


def two_sided(bias="exceeds", *, margin=3.0, rows_needed=None, **changes):
    """A result with the verdict in two parts. The bounds go with `bias`."""
    lower, upper = {"exceeds": (4.569, 6.001), "within": (0.0, 2.001)}.get(bias, (0.0, 6.001))
    verdict = {"margin": margin, "bias": bias, "trial_rows_needed": rows_needed}
    critical = {"rct": estimate(1, 0.3), "adjusted": [-3.2, 9.2], "obs_rows_left_out": 0}
    found = record(
        lower_bound=lower,
        critical=critical | {"discard": bias == "exceeds"},
        tolerance={"fixed_width": True},
        **({} if bias == "exceeds" else {"subgroups": [], "witness": None}),
    )
    found |= {"design": "two-arms", "scale": "difference", "upper_bound": upper}
    found |= {"verdict": verdict, "forest": forest(5), "summary": None}
    found["balance"] = [balanced("age"), balanced("sex", "female"), balanced("m0", kind="model")]
    return _changed(found, changes.items())


def ratio(**changes):
    rows = forest(5, ratio_estimate, (0.8, 0.1), (0.4, 0.05), (0.5, 0.11))
    found = two_sided(
        margin=2.5,
        scale="ratio",
        forest=rows,
        lower_bound=2.6,
        upper_bound=3.1,
        average={key: rows[0][key] for key in ("rct", "obs", "bias")},
        tolerance={"null_strength": 1.0},
        critical={key: rows[0][part] for key, part in (("effect", "obs"), ("rct", "rct"))}
        | {"bias": rows[0]["bias"], "value": 2.5, "adjusted": [0.117, 1.37]},
        agreement={"significance": True, "estimate": False, "standardised_difference": -6.2},
        data={"outcome_kind": "binary"},
        settings={"outcome": "stroke"},
        subgroups=[],
        witness=None,
    )
    return _changed(found, changes.items())


def published(**changes):
    found = ratio(design="published", scale="hazard-ratio", overlap=None, description=None)
    found["summary"] = {"rct": "BIG-1", "obs": None, "matched": True, "effective_rows": 5000.0}
    found["summary"]["notes"] = ["The study was cut at 3 years"]
    found["tests"] = {"forest": found["tests"]["scan"] | {"diagnostics": {}, "curve": []}}
    found["forest"] = [row | {"rct_rows": None} for row in found["forest"]]
    found["data"].update(rct=None, by=[])
    found["critical"]["rct_rows"], found["nuisances"] = None, []
    return _changed(found, changes.items())


def two_summaries():
    return published(
        design="two-summaries",
        summary={"obs": "A cohort", "matched": False, "effective_rows": None},
        data={"obs": None, "covariates": [], "ignored": []},
        settings={"outcome": None, "treatment": None},
        balance=[],
    )


def side(found, null=0.0):
    low, high = found["interval"]
    return (low > null) - (high < null)


def conclusion_of(finding, claim, corrected, bias, null=0.0):
    """The manual's table of conclusions, written out apart from the code that applies it."""
    found, true, biased = (side(each, null) for each in (finding, corrected, bias))
    if not found:
        return "hidden" if true else "no-effect-shown"
    if true == found:
        return "upheld"
    if biased != found or found * (claim["estimate"] - null) <= 0:
        return "unresolved"
    if true:
        return "reversed"
    half = math.sqrt(claim["estimate"]) if null else claim["estimate"] / 2
    low, high = corrected["interval"]
    return "unresolved" if low <= half <= high else "explained-away"


def _made(centre, se, ratios):
    return ratio_estimate(math.exp(centre), se) if ratios else estimate(centre, se)


def effects(claim, corrected, *, ratios=False, finding=None):
    """The claim, the corrected effect and the bias, from two (centre, se), and their conclusion."""
    bias = claim[0] - corrected[0], math.hypot(claim[1], corrected[1])
    pairs = {"obs": claim, "corrected": corrected, "bias": bias}
    found = {key: _made(*pair, ratios) for key, pair in pairs.items()}
    finding = finding or found["obs"]
    return found | {"conclusion": conclusion_of(finding, *found.values(), null=float(ratios))}


def region(subgroup, share, claim=(1, 0.1), corrected=(1, 0.3), *, ratios=False):
    """A named subgroup, or with `None` the rest."""
    found = effects(claim, corrected, ratios=ratios)
    status = "biased" if side(found["bias"], float(ratios)) else "no-bias-found"
    found |= {"rule": subgroup or "NOT (x)", "subgroup": subgroup, "share": share, "status": status}
    sizes = {"rct_rows": round(2000 * share), "obs_rows": round(10_000 * share)}
    return found | sizes | {"partial": False, "survives_search": True}


def concluded(
    claim=(3, 0.1),
    corrected=(1, 0.3),
    *,
    named=(),
    rest=(),
    outside=0.0,
    others=None,
    ratios=False,
    **changes,
):
    """A result with a corrected effect, in which `claim` is that of the covered people.

    `named` are its regions, and `rest` the two estimates of the last. `others` is the claim in the
    share that is `outside` the trial.
    """
    others = others or claim
    everyone = claim[0] + outside * (others[0] - claim[0]), claim[1]
    finding = _made(*everyone, ratios)
    whole = effects(claim, corrected, ratios=ratios, finding=finding)
    left = 1 - outside - sum(each["share"] for each in named)
    regions = [*named, region(None, left, *(rest if named else (claim, corrected)), ratios=ratios)]
    found = ratio() if ratios else two_sided("exceeds" if named else "within")
    if outside:
        unlike = {"obs": _made(*others, ratios), "share": outside}
        blank = dict.fromkeys(("rule", "conclusion", "bias", "corrected"))
        regions.append(region(None, outside) | blank | unlike | {"status": "outside-trial"})
        gap = effects(others, claim, ratios=ratios)["bias"]
        found["not_covered"] = [unlike | {"reason": "unlike the trial", "rule": None, "gap": gap}]
        assumed = _made(everyone[0] - claim[0] + corrected[0], corrected[1], ratios)
        found["extrapolated"] = assumed | {"tipping_point": 9.1}
    if ratios and not named:
        found |= {"lower_bound": 1.0, "critical": found["critical"] | {"discard": False}}
    own = {key: whole[key] for key in ("obs", "bias")}
    found |= {
        "conclusion": "unresolved" if outside > 0.8 else whole["conclusion"],
        "corrected": whole["corrected"] | own | {"share_outside_trial": outside},
        "regions": regions,
        "bias_varies": {"rejected": bool(named), "p_value": 0.001 if named else 0.5},
        "subgroups": [subgroup(each["subgroup"]) for each in named],
        "average": own | {"rct": whole["corrected"]},
    }
    found["corrected"]["carried_by"] = "weights"
    found["critical"] |= {"effect": finding, "rct": whole["corrected"]}
    found["verdict"] |= {"average": "within", "limiting": "age > 41", "could_hide": 4.0}
    return _changed(found, changes.items())


def overstated():
    return concluded(
        named=[region("age >= 65 AND diabetes = 'yes'", 0.23, (9, 0.3), (2, 0.6))], outside=0.07
    )


KINDS = [concluded, overstated, two_sided, ratio, published, two_summaries]
KINDS += [record, no_bias, some_bias, no_bound, msm, unbounded, external, plugin_test, repeated]
