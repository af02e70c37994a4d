"""Where the bias lies: averages, named subgroups and the witness, as the result stores them."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from kbias.components.guard import blaming
from kbias.inference.base import Subgroup
from kbias.inference.decision import Decision
from kbias.inference.scan.component import Scan
from kbias.inference.witness import Witnessed
from kbias.numerics.arrays import Floats, Mask
from kbias.scores.base import Scores
from kbias.scores.comparison import Comparison


def effects(comparison: Comparison, rows: Mask | None = None) -> dict[str, dict[str, float]]:
    """Each study's effect and their difference, over the trial's population among the rows."""
    scores, trial = comparison.scores, comparison.trial_side
    parts = {"rct": trial, "obs": trial - scores.gap, "bias": -scores.gap}
    chosen = np.ones(len(trial), dtype=bool) if rows is None else rows
    trial_rows = chosen & scores.in_trial
    found = {
        name: estimate_record(scores, values, trial_rows if name == "rct" else chosen)
        for name, values in parts.items()
    }
    # The interval of the bias should agree with the test of averages.
    hidden = scores.hidden_variance / max(int(trial_rows.sum()), 1)
    found["bias"]["se"] = math.sqrt(found["bias"]["se"] ** 2 + hidden)
    return found


def estimate_record(scores: Scores, values: Floats, rows: Mask) -> dict[str, float]:
    """A mean score, with the degrees of freedom of its interval."""
    return asdict(scores.mean(values, rows)) | {
        "df": scores.units.take(rows).degrees_of_freedom(scores.cell[rows])
    }


def find_witness(
    decision: Decision, comparison: Comparison, given: float | None
) -> Witnessed | None:
    """The witness at the lower bound, or else at a rejected strength, if its test shows bias."""
    null = comparison.scores.null_strength
    for finding in decision.deciding:
        prepared = finding.inversion.prepared
        if finding.lower_bound is None:
            strength = given if finding.rejected else None
        else:
            strength = decision.lower_bound if finding.lower_bound > null else None
        if strength and null < strength < math.inf and (found := prepared.witness(strength)):
            scores, trial = comparison.scores, comparison.scores.in_trial
            above, below = (side[trial] for side in scores.at(strength))
            bias = [
                above + g * (below - above) - scores.gap[trial]
                for g in (found.fitted, found.held_out[trial])
            ]
            return Witnessed(strength, bias[0], bias[1], found.held_out, found.parts)
    return None


def name_subgroups(
    decision: Decision, comparison: Comparison, witness: Witnessed | None
) -> list[dict[str, Any]]:
    """The tests' own subgroups or, when no scan ran, the rules that the witness points to."""
    scores = comparison.scores
    found: list[Subgroup] = []
    for finding in decision.deciding:
        with blaming("test", finding.inversion.test):
            found += finding.inversion.prepared.subgroups()
    scanned = any(finding.inversion.prepared.searches_rules for finding in decision.deciding)
    if witness is not None and not found and not scanned:
        signal = np.zeros(len(scores.in_trial))
        signal[scores.in_trial] = -witness.bias
        found += Scan().guided(scores, decision.deciding[0].inversion.alpha, signal).subgroups()
    # Both searches stop just short of the same edge, and the part must not exceed the whole.
    most = math.inf if decision.lower_bound is None else decision.lower_bound
    found = [replace(each, lower_bound=min(each.lower_bound, most)) for each in found]
    return _entries(sorted(found, key=lambda subgroup: -subgroup.lower_bound), comparison)


def _entries(subgroups: Sequence[Subgroup], comparison: Comparison) -> list[dict[str, Any]]:
    trial, entries = comparison.scores.in_trial, []
    for subgroup in subgroups:
        estimates = effects(comparison, subgroup.rows)
        bias = estimates.pop("bias")
        entries.append(
            {
                "rule": subgroup.rule,
                "rct_rows": int((subgroup.rows & trial).sum()),
                "obs_rows": int((subgroup.rows & ~trial).sum()),
                "bias": bias["estimate"],
                "se": bias["se"],
                "df": bias["df"],
                "lower_bound": subgroup.lower_bound if subgroup.lower_bound < math.inf else None,
                **estimates,
            }
        )
    return entries
