"""How the report writes numbers."""

from kbias.report.formats import percent


def test_a_rounding_error_under_zero_is_no_negative_share():
    assert percent(-1e-17) == "0%"
