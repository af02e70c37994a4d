"""A column's terms, and the standardised difference, against values worked by hand."""

import math

import numpy as np
import pytest

from kbias.numerics.design import Encoding
from kbias.numerics.differences import standardised_difference


def test_levels_get_indicators_and_so_does_a_missing_value():
    matrix = Encoding(levels=[2, 0], missing=True).matrix(np.array([0, 1, 2, np.nan]))
    assert matrix.tolist() == [[0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]]


def test_a_number_is_standardised_by_its_own_rows_and_cut_for_its_curve():
    own = np.array([7, 9, 10, 11, 13, np.nan])  # A mean of 10, and an sd of 2.
    new = np.array([6, np.nan, 30])
    assert Encoding.of_number(own).matrix(new).tolist() == [[-2, 0, 10]]
    assert Encoding.of_number(own, curve=np.square).matrix(new).tolist() == [[-2, 0, 4], [4, 0, 16]]


@pytest.mark.parametrize("values", [[0.0, 1, 1], [3.0, 3], [np.nan]])
def test_two_values_or_fewer_get_a_finite_line_and_no_curve(values):
    matrix = Encoding.of_number(np.array(values), curve=np.square).matrix(np.array(values))
    assert matrix.shape == (1, len(values))
    assert matrix.sum() == pytest.approx(0)


def test_a_standardised_difference_of_shares():
    found = standardised_difference(0.5 - 0.2, (0.5 * 0.5, 0.2 * 0.8))
    assert found == pytest.approx(0.66259, abs=1e-5)


def test_groups_with_no_spread_are_alike_or_have_no_finite_difference():
    assert standardised_difference(0, (0, 0)) == 0
    assert standardised_difference(1, (0, 0)) is None
    assert standardised_difference(math.nan, (1, 1)) is None
