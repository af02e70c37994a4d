"""The paper's kernel test, as a component. Its machinery is imported only when it runs."""

from dataclasses import dataclass
from typing import ClassVar

from kbias.components.base import option
from kbias.components.bias_tests.base import AbstractTest, Context, PreparedTest
from kbias.components.bias_tests.scores import Scores
from kbias.errors import UsageError
from kbias.inference.average import PreparedAverage

ALWAYS_EXACT = 256
MOST_EXACT = 5000


@dataclass(frozen=True)
class KernelTest(AbstractTest):
    """Looks for any smooth pattern of bias that the tolerance cannot absorb."""

    name: ClassVar[str] = "kernel"
    in_methods: ClassVar[str] = "a kernel test"
    preload: ClassVar[tuple[str, ...]] = ("jax", "equinox", "optax")
    rank: int | None = option(None, "The rank of the kernel's factor: 64 to 256, by the columns.")
    exact: bool = option(False, f"Use the whole kernel matrix, for up to {MOST_EXACT:,} rows.")
    steps: int | None = option(None, "The most steps from each start: 300, or the paper's 6,000.")
    starts: int | None = option(None, "Fresh starts before a rejection: 2, or the paper's 1.")

    def __post_init__(self) -> None:
        if any(value is not None and value < 1 for value in (self.rank, self.steps, self.starts)):
            raise ValueError("rank, steps and starts must be 1 or more")

    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        if scores.by.width == 0:
            return PreparedAverage(scores, context.alpha)
        rows = len(scores.in_trial)
        if self.exact and rows > MOST_EXACT:
            raise UsageError(
                f"The exact kernel is for up to {MOST_EXACT:,} rows, and there are {rows:,}. "
                "Raise the rank instead, as in --test kernel:rank=512."
            )
        from kbias.inference.kernel.search import CarefulSearch, PaperSearch

        usual = min(max(64, 8 * scores.by.width), 256)
        rank = None if self.exact or rows <= ALWAYS_EXACT else self.rank or usual
        search = context.search
        solver = CarefulSearch if search.careful else PaperSearch
        return solver(
            scores, context, rank, self.steps or search.steps, self.starts or search.starts
        )
