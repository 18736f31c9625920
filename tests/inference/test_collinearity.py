"""Collinearity of random terms, to within errors of a known size."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ksepl_cli.inference.collinearity import DISTINCT, weakest_combination

SCALES = np.arange(40) // 10


@settings(max_examples=30)
@given(st.integers(0, 999), st.floats(-6, 6), st.floats(-8, -1))
def test_a_combination_is_measured_against_its_error_in_any_units(seed, decades, error):
    a, b, c, *errors = np.random.default_rng(seed).standard_normal((6, 16, 40))
    units = np.array([1, 10**decades, 1])[:, None, None]
    errors = units * np.array(errors) * 10**error
    assert weakest_combination("abc", units * [a, b, c] + errors, errors, SCALES).size > 3 * DISTINCT
    collinear = weakest_combination("abc", units * [a, 3 * a, c] + errors, errors, SCALES)
    assert collinear.size < DISTINCT
    assert collinear.names == ["a", "b"]


def test_a_term_that_is_zero_is_collinear_on_its_own():
    a, error = np.random.default_rng(0).standard_normal((2, 16, 40))
    found = weakest_combination("ab", np.array([a, 0 * a]), np.array([1e-3 * error, 0 * a]), SCALES)
    assert found == (0, ["b"])
