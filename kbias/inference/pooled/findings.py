"""Every estimate of some cases' findings, pooled. Copies and studies differ only in the weights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec.structs import asdict
from msgspec.structs import replace as changed

from kbias.estimation.effects.bounds import Bounds
from kbias.estimation.effects.claim import Claim
from kbias.estimation.effects.forest import Forest
from kbias.estimation.plan import Plan
from kbias.estimation.pooling import Shared, pool, pool_effects
from kbias.estimation.types import Effect, ForestRow
from kbias.inference import coverage
from kbias.inference.findings import Carried, Findings
from kbias.inference.types import NotCovered, Region
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate


@dataclass(frozen=True)
class Pool:
    """Some cases, and how each estimate of theirs becomes one."""

    plan: Plan
    cases: Sequence[Findings]
    weights: Floats | None = None
    """Each study's. Imputed copies have none."""

    def findings(self, subgroups: int) -> Findings:
        """With regions for so many of the named `subgroups`. The tests and the accounts stay the
        first case's."""
        through_trial = self._through_trial()
        return replace(
            self.cases[0],
            forest=self.forest([each.forest for each in self.cases]),
            claim=self._claim([each.claim for each in self.cases], through_trial["obs"]),
            carried=self._carried(subgroups, through_trial),
            coarser=[self._regions(0, through_trial)],
        )

    def effect(self, effects: Sequence[Effect | None], shared: Shared | None = None) -> Any:
        """`None` unless every case has it."""
        plan = self.plan
        return pool_effects(effects, plan.scale, plan.settings.alpha, self.weights, shared)

    def forest(self, forests: Sequence[Forest]) -> Forest:
        """The groups that have an effect in every case."""
        tables = [
            {row.rule: at for at, row in enumerate(each.rows) if self._has_effect(row)}
            for each in forests
        ]
        rules = [rule for rule in tables[0] if all(rule in table for table in tables)]
        places = [[table[rule] for table in tables] for rule in rules]
        same = [[f.rows[at] for f, at in zip(forests, own, strict=True)] for own in places]
        bounds = [
            self._bounds(
                [f.bounds[at] for f, at in zip(forests, own, strict=True)],
                _through_its_trial(rows)["bias"],
            )
            for own, rows in zip(places, same, strict=True)
        ]
        groups = [each.group for each in forests if each.group]
        return replace(
            forests[0],
            rows=[self._row(rows) for rows in same],
            bounds=bounds,
            group=self._row(groups) if len(groups) == len(forests) else None,
        )

    def _has_effect(self, row: ForestRow) -> bool:
        return bool(((row.bias if self.plan.has_trial else row.obs).se or 0) > 0)

    def _row(self, rows: Sequence[ForestRow]) -> ForestRow:
        effects = {
            key: self.effect([getattr(row, key) for row in rows], shared)
            for key, shared in _through_its_trial(rows).items()
        }
        return changed(rows[0], obs_rows=self._rows(row.obs_rows for row in rows), **effects)

    def _claim(self, claims: Sequence[Claim], shared: Shared) -> Claim:
        return replace(
            claims[0],
            effect=self.effect([each.effect for each in claims], shared),
            own_effect=self.effect([each.own_effect for each in claims], shared),
            at=self._bounds([each.at for each in claims], shared),
            obs_rows=self._rows(each.obs_rows for each in claims),
            left_out=self._rows(each.left_out for each in claims) or 0,
        )

    def _carried(self, subgroups: int, shared: dict[str, Shared]) -> Carried:
        """The corrected effect is pooled over the cases that cover anyone."""
        carried = [each.carried for each in self.cases]
        own = [each.corrected for each in carried]
        reasons = dict.fromkeys(part.reason for each in carried for part in each.not_covered)
        not_covered = coverage.largest_first([self._not_covered(each, shared) for each in reasons])
        corrected = excess = None
        if first := next(filter(None, own), None):
            corrected = changed(
                first,
                **asdict(self._where_known(own, shared["corrected"])),
                obs=self._where_known([each and each.obs for each in own], shared["obs"]),
                bias=self._where_known([each and each.bias for each in own], shared["bias"]),
                share_outside_trial=coverage.share_outside(not_covered),
            )
            covering, common = self._among(own, shared["bias"])
            excess = covering._bounds([each.excess for each in carried if each.excess], common)
        # Where nobody is unlike the trial, there is nothing to extrapolate.
        whole = [each.extrapolated or each.corrected for each in carried]
        is_extrapolated = any(each.extrapolated for each in carried)
        return replace(
            carried[0],
            corrected=corrected,
            excess=excess,
            not_covered=not_covered,
            extrapolated=self.effect(whole, shared["corrected"]) if is_extrapolated else None,
            regions=self._regions(subgroups, shared),
            outside_weight=self._mean([each.outside_weight for each in carried]),
        )

    def _not_covered(self, reason: str, shared: dict[str, Shared]) -> NotCovered:
        found = [
            next((part for part in each.carried.not_covered if part.reason == reason), None)
            for each in self.cases
        ]
        is_known = all(each.share is not None for each in found if each)
        rules = {each.rule for each in found if each}
        return NotCovered(
            rule=rules.pop() if len(rules) == 1 else None,
            reason=reason,
            share=self._share(found) if is_known else None,
            obs=self._where_known([each.obs if each else None for each in found], shared["obs"]),
            gap=self._where_known([each.gap if each else None for each in found], shared["obs"]),
        )

    def _regions(self, subgroups: int, shared: dict[str, Shared]) -> list[Region]:
        tables = [
            {region.rule: region for region in (*each.coarser, each.carried.regions)[subgroups]}
            for each in self.cases
        ]
        rules = dict.fromkeys(rule for table in tables for rule in table)
        # The people outside the trial, whose rule is None, come last.
        return [
            self._region([table.get(rule) for table in tables], shared)
            for rule in sorted(rules, key=_is_none)
        ]

    def _region(self, found: Sequence[Region | None], shared: dict[str, Shared]) -> Region:
        regions = [each for each in found if each]
        effects = {
            key: self._where_known([getattr(each, key, None) for each in found], common)
            for key, common in shared.items()
        }
        rows = self._rows(each.obs_rows for each in regions)
        return changed(regions[0], share=self._share(found), obs_rows=rows, **effects)

    def _where_known(self, effects: Sequence[Effect | None], shared: Shared) -> Any:
        """Over the cases that have the effect."""
        if not any(effects):
            return None
        having, common = self._among(effects, shared)
        return having.effect([*filter(None, effects)], common)

    def _among(self, effects: Sequence[Effect | None], shared: Shared) -> tuple["Pool", Shared]:
        has = np.flatnonzero([*map(bool, effects)])
        weights = None if self.weights is None else self.weights[has] / self.weights[has].sum()
        common = replace(shared, covariance=shared.covariance[np.ix_(has, has)])
        return replace(self, cases=[self.cases[at] for at in has.tolist()], weights=weights), common

    def _share(self, parts: Sequence[Region | NotCovered | None]) -> float:
        """Of all the cases' people, whatever each study's weight in the estimates."""
        shares = [(each and each.share) or 0.0 for each in parts]
        return float(np.average(shares, weights=[each.carried.people for each in self.cases]))

    def _through_trial(self) -> dict[str, Shared]:
        """How the studies' claims, corrected effects and biases covary through the trial's rows."""
        influence = _lined_up(self.cases)
        influence["bias"] = influence["obs"] - influence["corrected"]
        df = min((f.trial_effect.df or np.inf) if f.trial_effect else np.inf for f in self.cases)
        return {key: Shared(each @ each.T, df) for key, each in influence.items()}

    def _bounds(self, bounds: Sequence[Bounds], shared: Shared) -> Bounds:
        def at(strength: float) -> list[Estimate]:
            ends = zip(*(each(strength) for each in bounds), strict=True)
            return [self._estimate(same, shared) for same in ends]

        return at

    def _estimate(self, estimates: Sequence[Estimate], shared: Shared) -> Estimate:
        pooled = pool(estimates, [None] * len(estimates), self.weights, shared)
        return Estimate(pooled.estimate, pooled.se)

    def _mean(self, values: Sequence[float]) -> float:
        return float(np.average(values, weights=self.weights))

    def _rows(self, counts: Iterable[int | None]) -> int | None:
        """Studies hold different people, and copies the same ones."""
        own = [*counts][:1] if self.weights is None else [*counts]
        return None if None in own else sum(filter(None, own))


def _is_none(rule: str | None) -> bool:
    return rule is None


def _through_its_trial(rows: Sequence[ForestRow]) -> dict[str, Shared]:
    """For one group in several studies, the part of each effect's error that is the trial's.

    A study's estimate is standardised to the trial's rows, so some of its error is theirs. That
    part is its covariance with the trial's, from var(bias) = var(obs) + var(rct) - 2 cov.
    """
    rct, obs, bias = np.array([(r.rct.se, r.obs.se, r.bias.se) for r in rows], dtype=float).T ** 2
    own = obs - np.clip(np.nan_to_num((rct + obs - bias) / 2), 0, np.fmin(rct, obs))
    df = min(row.rct.df or np.inf for row in rows)
    variances = {"rct": rct, "obs": obs - own, "bias": np.maximum(bias - own, 0)}
    return {key: Shared.wholly(np.sqrt(each), df) for key, each in variances.items()}


def _lined_up(cases: Sequence[Findings]) -> dict[str, Floats]:
    """The trial's influence on each case's claim and corrected effect: cases by the trial's units.

    A paper has groups in place of units. Unless all the cases have the same number of them, they
    cannot be lined up, and all of the trial's error is taken as shared.
    """
    names = {"obs": "claim", "corrected": "corrected"}
    each = [
        {key: case.carried.shared.get(name, np.zeros(0)) for key, name in names.items()}
        for case in cases
    ]
    units = [case.trial_units for case in cases]
    if any(own is None for own in units):
        if len({len(own["corrected"]) for own in each}) > 1:
            each = [{k: np.sqrt([v @ v]) for k, v in own.items()} for own in each]
        units = [np.arange(len(own["corrected"])) for own in each]
    every = np.unique(np.concatenate([own for own in units if own is not None]))
    table: dict[str, Floats] = {key: np.zeros((len(cases), len(every))) for key in names}
    for place, (own, influence) in enumerate(zip(units, each, strict=True)):
        for key, values in influence.items():
            if own is not None and len(values):
                table[key][place, np.searchsorted(every, own)] = values
    return table
