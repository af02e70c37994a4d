"""The median of several splits."""

from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from kbias.inference import explanation
from kbias.inference.repeats import Split, combine


@given(bounds=st.lists(st.floats(0, 10), min_size=2, max_size=9), strength=st.floats(0, 10))
def test_repeats_reject_when_at_least_half_of_the_splits_do(bounds, strength):
    def split(bound):
        rejected = strength <= bound
        p_value = 0.01 if rejected else 0.3
        tested = explanation.Tested(
            rejected=rejected, p_value=p_value, lower_bound=bound, tests={}, subgroups=[]
        )
        return Split(
            tested, SimpleNamespace(critical_value=5.0, reach=SimpleNamespace(null=0)), None
        )

    combined = combine([split(bound) for bound in bounds])
    rejected = 2 * sum(strength <= bound for bound in bounds) >= len(bounds)
    assert combined.tested.rejected == rejected == (strength <= combined.tested.lower_bound)
    assert combined.tested.p_value == (0.02 if rejected else 0.6)
    assert combined.repeats.lower_bounds == bounds
