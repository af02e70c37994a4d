"""The checks' tests of counts, against SciPy's."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from kbias.data.checks.chance import all_in_one, shares_differ, too_few

COUNTS = st.integers(1, 200)


@given(COUNTS, COUNTS, COUNTS, COUNTS)
def test_shares_differ_by_pearsons_test(a, b, c, d):
    errors = np.sqrt(stats.chi2_contingency([[a, b], [c, d]], correction=False).statistic)
    assume(errors > 1e-3)
    groups, gap = (np.arange(a + b) < a, np.arange(c + d) < c), abs(a / (a + b) - c / (c + d))
    assert shares_differ(*groups, by=0.99 * gap, errors=0.99 * errors)
    assert not shares_differ(*groups, by=0, errors=1.01 * errors)
    assert not shares_differ(*groups, by=1.01 * gap, errors=0)


@given(COUNTS, COUNTS, COUNTS)
def test_all_in_one_is_fishers_test(marked, unmarked, other):
    p_value = stats.fisher_exact([[marked, unmarked], [0, other]], alternative="greater").pvalue
    assert all_in_one(marked, marked + unmarked, other, 1.01 * p_value)
    assert not all_in_one(marked, marked + unmarked, other, 0.99 * p_value)


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_too_few_holds_its_level_and_is_not_far_within_it(share):
    p_values = stats.binom.cdf(np.arange(301), 300, share)
    low = np.array([too_few(seen, 300, share, 1e-4) for seen in range(301)])
    assert p_values[low].max() < 1e-4
    assert p_values[~low].min() > 1e-6
