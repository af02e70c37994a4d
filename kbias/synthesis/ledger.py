"""What a run's cases have said, which of them failed, and the one stop that lists it all."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

from kbias.data.cells.spelling import listing
from kbias.data.doubts import is_accepted, open_doubts, stop_for
from kbias.data.merging import MOST_NAMED, kind_of, merged, not_analysed
from kbias.errors import DataError, KbiasError, Notice

Key = tuple[int, int]
"""The places of a study and of an outcome."""
Index = tuple[int, int, int]
"""Those of a study, an outcome and an imputed copy."""


@dataclass
class Ledger:
    """What the cases have said so far, and which of them failed."""

    studies: Sequence[str]
    outcomes: Sequence[str]
    accept: Sequence[str]
    with_controls: Collection[int] = ()
    """The studies whose negative controls are searched in the case of their first outcome."""
    notices: dict[Index, list[Notice]] = field(default_factory=dict)
    of_the_run: list[Notice] = field(default_factory=list)
    failures: dict[Key, KbiasError] = field(default_factory=dict)
    followed: str | None = None
    """The first error that came after a doubt, and may be due to it."""

    def add(self, case: Index, notices: Iterable[Notice]) -> None:
        self.notices[case] = list(dict.fromkeys([*self.notices.get(case, ()), *notices]))

    def add_error(self, case: Index, error: KbiasError) -> None:
        """A case that stops at a doubt has not failed."""
        is_one_of_many = len(self.studies) > 1 and len(self.outcomes) > 1
        if isinstance(error, DataError) and open_doubts(error.doubts, self.accept):
            self.add(case, error.doubts)
            self.followed = self.followed or error.followed
        elif case[0] in self.with_controls and case[1] == 0 and is_one_of_many:
            # Without its controls, the study's other outcomes would seem to have passed them.
            error = type(error)(
                f"{error} Its negative controls are analysed with the first --outcome, so start "
                "the list with an outcome that this study has."
            )
            for outcome in range(len(self.outcomes)):
                self.failures.setdefault((case[0], outcome), error)
        else:
            self.failures.setdefault(case[:2], error)

    def accepted(self) -> list[Notice]:
        """Whatever arose in any case, and `--accept` named."""
        of_cases = (notice for notices in self.notices.values() for notice in notices)
        arose = (*of_cases, *self.of_the_run, *self._not_analysed())
        return [notice for notice in arose if is_accepted(notice, self.accept)]

    def stop_at_doubts(self) -> None:
        """Stop at every open doubt together. With no study left, the first failure is an error."""
        doubts = [*self._doubts_of_cases(), *open_doubts(self.of_the_run, self.accept)]
        if self._fails_everywhere(0):
            error = self.failures[0, 0]
            if self.studies[1:]:
                count, first = len(self.studies), self.studies[0]
                error.args = (f"None of the {count} studies could be analysed. {first}: {error}",)
            raise stop_for(doubts, str(error)) if doubts else error
        left_out = open_doubts(self._not_analysed(), self.accept)
        if doubts or left_out:
            stop = stop_for([*doubts, *_shortened(left_out)], self.followed)
            raise DataError(str(stop), doubts=[*doubts, *left_out])

    def reason(self, outcome: int) -> str:
        """Why no study has this outcome, in the words of one that has the first outcome."""
        sound = next((s for s in range(len(self.studies)) if (s, 0) not in self.failures), 0)
        return str(self.failures[sound, outcome])

    def _fails_everywhere(self, outcome: int) -> bool:
        return all((study, outcome) in self.failures for study in range(len(self.studies)))

    def _not_analysed(self) -> list[Notice]:
        """An outcome is at fault if no study has it, and otherwise the study is."""
        lost = [place for place in range(len(self.outcomes)) if self._fails_everywhere(place)]
        kept = [place for place in range(len(self.outcomes)) if place not in lost]
        doubts = []
        for study, name in enumerate(self.studies):
            if failed := [place for place in kept if (study, place) in self.failures]:
                names = listing(self.outcomes[place] for place in failed)
                opening = "The study" if failed == kept else f"For {names}, the study"
                what = f"{opening} {name!r}"
                doubts.append(not_analysed(what, name, self.failures[study, failed[0]]))
        for place in lost:
            name = self.outcomes[place]
            doubts.append(not_analysed(f"The outcome {name!r}", name, self.reason(place)))
        return doubts

    def _doubts_of_cases(self) -> list[Notice]:
        """A study's first copy and outcome with a doubt speak for its others."""
        by_study: dict[str, list[Notice]] = {name: [] for name in self.studies}
        outcomes: dict[object, dict[str, None]] = {}
        first_copy: dict[object, int] = {}
        first_outcome: dict[object, int] = {}
        for (study, outcome, copy), notices in sorted(self.notices.items()):
            for doubt in open_doubts(notices, self.accept):
                if first_copy.setdefault((study, outcome, doubt.code, doubt.column), copy) == copy:
                    outcomes.setdefault(kind_of(doubt), {})[self.outcomes[outcome]] = None
                    if first_outcome.setdefault((study, kind_of(doubt)), outcome) == outcome:
                        by_study[self.studies[study]].append(doubt)
        analysed = {self.outcomes[o] for _, o, _ in self.notices if not self._fails_everywhere(o)}

        def with_outcomes(doubt: Notice) -> Notice:
            names = [*outcomes[kind_of(doubt)]]
            is_plain = doubt.code == "not-analysed" or repr(names[0]) in doubt.message
            if is_plain or analysed <= {*names}:
                return doubt
            return replace(doubt, message=f"For the outcome {listing(names)}: {doubt.message}")

        # The stop numbers its doubts, so a study that is named by a number needs a word.
        labels = {name: f"Study {name}" if name.isdigit() else name for name in by_study}
        cases = {labels[k]: [*map(with_outcomes, own)] for k, own in by_study.items()}
        return merged(cases, most_alike=1)


def _shortened(left_out: Sequence[Notice]) -> list[Notice]:
    """Of very many studies that cannot be analysed, the reasons of the first few are enough."""
    if len(left_out) <= MOST_NAMED + 1:
        return [*left_out]
    rest = listing(doubt.column for doubt in left_out[MOST_NAMED:])
    return [*left_out[:MOST_NAMED], Notice("not-analysed", f"Nor can {rest} be analysed.")]
