"""Protecting the report as a whole, so that no table gives away a count that another one masks.

The baseline table masks small counts and blurs their neighbours. A covariate that needed that is
*guarded* in that study. Anything else that counts the study's rows by a guarded covariate would
undo it, so the page and the figures are drawn from a copy of the record that lacks those numbers.
"""

import re
from collections.abc import Sequence
from typing import Any

from kbias.data.sql.conditions import literal, quote_name
from kbias.record.upgrade import upgrade
from kbias.report import STUDIES, Record, formats
from kbias.report.masking import Count, Masker
from kbias.report.withholding import withheld

CELLS = {"rct": slice(0, 2), "obs": slice(2, 4)}
"""Each study's places in the description's lists of four."""
_TEXT = re.compile(r"'(?:[^']|'')*'")


def protected(saved: Record, masker: Masker) -> Record:
    """A copy of a result that is safe to show. Each subgroup gains `shown_rows`, by study."""
    record = withheld(upgrade(saved), masker)
    guard = _Guard(record, masker)
    named = [each["rule"] for each in record["subgroups"]]
    named += [each["subgroup"] for each in record["regions"] if each["subgroup"]]
    forest = [each["rule"] for each in record["forest"]]
    changes: dict[str, Any] = {
        "forest": [guard.sized(row, forest) for row in record["forest"]],
        "subgroups": [guard.sized(row, named) for row in record["subgroups"]],
        "regions": guard.regions(named),
        "balance": [guard.balance(each) for each in record["balance"]],
        "warnings": [
            each | {"message": masker.text(each["message"])} for each in record["warnings"]
        ],
    }
    if (overlap := record["overlap"]) and guard.is_few("obs", overlap["obs_share_outside_trial"]):
        changes["overlap"] = overlap | {"obs_share_outside_trial": None}
    return {**record, **changes}


def level_counts(covariate: Record, sizes: Sequence[int], masker: Masker) -> list[list[Count]]:
    """For each study and arm, the count of each level and, last, of missing values."""
    columns = []
    for cell, (size, missing) in enumerate(zip(sizes, covariate["missing"], strict=True)):
        levels = covariate["levels"]
        observed = [size - missing] if levels is None else [each["rows"][cell] for each in levels]
        columns.append(masker.parts([*observed, missing]))
    return columns


def guarded(record: Record, study: str, masker: Masker) -> dict[str, Record]:
    """The covariates of which the baseline table masks a count in this study, by name."""
    description = record["description"] or {"covariates": ()}
    return {
        each["name"]: each
        for each in description["covariates"]
        for column in level_counts(each, description["rows"], masker)[CELLS[study]]
        if not all(count.exact for count in column)
    }


def _mentions(rule: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", _TEXT.sub("", rule))) or (
        quote_name(name) != name and quote_name(name) in rule
    )


class _Guard:
    def __init__(self, record: Record, masker: Masker) -> None:
        self.record, self.masker = record, masker
        self.guarded = {study: guarded(record, study, masker) for study in STUDIES}

    def _rows(self, study: str) -> int:
        return int((self.record["data"][study] or {}).get("rows_used", 0))

    def _exposed(self, rule: str, study: str, family: Sequence[str]) -> Record | None:
        """The guarded covariate, if any, whose masked count could follow from the rule's size.

        One rule that cuts a number, or that joins two covariates, is no sum of the table's cells.
        Several on one covariate may add up to such a sum.
        """
        for name, covariate in self.guarded[study].items():
            if not _mentions(rule, name):
                continue
            alone = sum(_mentions(rule, each) for each in self.record["data"]["covariates"]) < 2
            is_sum = alone and (covariate["levels"] or "NULL" in rule)
            if is_sum or len({each for each in family if _mentions(each, name)}) > 1:
                return covariate
        return None

    def sized(self, row: Record, family: Sequence[str]) -> Record:
        return {**row, "shown_rows": {study: self._size(row, study, family) for study in STUDIES}}

    def _size(self, row: Record, study: str, family: Sequence[str]) -> str:
        if not (rows := row[f"{study}_rows"]):
            return formats.ABSENT
        if not (total := self._rows(study)):
            return self.masker.count(rows).text
        if not (covariate := self._exposed(row["rule"], study, family)):
            return self.masker.among(rows, total).text
        # The size of one level is shown if the baseline table shows both its parts anyway.
        columns = level_counts(covariate, self.record["description"]["rows"], self.masker)
        for at, level in enumerate(covariate["levels"] or ()):
            ways = (level["label"], literal(level["label"]))
            if row["rule"] in [f"{quote_name(covariate['name'])} = {each}" for each in ways]:
                parts = [column[at] for column in columns[CELLS[study]]]
                if all(each.exact for each in parts) and sum(p.value for p in parts) == rows:
                    return f"{rows:,}"
        return formats.MASKED

    def is_few(self, study: str, share: float | None) -> bool:
        """Whether a share in whole percent would show how few people it holds, or leaves."""
        rows = self._rows(study)
        few = self.masker.hides(round(min(share, 1 - share) * rows)) if share else False
        return few and rows < 100 * self.masker.min_cell

    def regions(self, family: Sequence[str]) -> list[Record]:
        """Shares add to 1, so those of all who can be compared are masked together."""
        regions = self.record["regions"]
        study = "rct" if self.record["design"] == "external-controls" else "obs"
        few = any(self.is_few(study, each["share"]) for each in regions)
        if few or any(self._exposed(each["subgroup"] or "", study, family) for each in regions):
            return [each | {"share": None} if few or each["rule"] else each for each in regions]
        return list(regions)

    def balance(self, entry: Record) -> Record:
        """A share and its difference before weighting are counts. What weighting leaves is not."""
        names = [
            name
            for study in STUDIES
            for name, covariate in self.guarded[study].items()
            if covariate["levels"] or name != entry["name"]
        ]
        if entry["kind"] == "model" or not (
            any(_mentions(entry["name"], name) or name == entry["name"] for name in names)
            or self._is_few_rows(entry)
        ):
            return entry
        return {**entry, "masked": True, "before": None}

    def _is_few_rows(self, entry: Record) -> bool:
        """Whether a share, times its study's rows, is a small count or leaves one."""
        for study in STUDIES:
            # With a summary, `obs` describes whichever study has rows.
            share, rows = entry[study], self._rows(study) or (study == "obs" and self._rows("rct"))
            if rows and share is not None and 0 < share < 1:
                fewest = min(share, 1 - share) * rows
                # A mean that is not marked as a share is taken for one if it makes a whole count.
                counted = entry["level"] is not None or abs(fewest - round(fewest)) < 1e-6
                if counted and self.masker.hides(max(round(fewest), 1)):
                    return True
        return False
