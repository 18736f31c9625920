"""Profile likelihoods whose shapes are given by formulas."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ksepl_cli.inference.profile import parabolic_profile, trace_profile

STD, FURTHEST = 1e-3, 0.5
either_search = pytest.mark.parametrize("terms_are_distinct", [False, True])


def traced(rise, terms_are_distinct=False, free_values=0):
    return trace_profile(rise, STD, FURTHEST, free_values, terms_are_distinct)


def skewed(above, below):
    """A profile that rises by these multiples of the standard error's parabola on its two sides."""
    return lambda shift: (above if shift > 0 else below) * (shift / STD) ** 2


@given(st.floats(-9, 9), st.floats(2, 1e6), st.integers(0, 1000), st.booleans())
def test_a_parabola_is_identifiable_in_any_units_with_one_refit_a_side(decades, reach, free_values, terms_are_distinct):
    std, shifts = 10**decades, []

    def rise(shift):
        shifts.append(shift)
        return (shift / std) ** 2

    found = trace_profile(rise, std, reach * std, free_values, terms_are_distinct)
    assert found == (True, pytest.approx(1))
    assert len(shifts) == 2
    assert -min(shifts) == max(shifts) <= reach * std


@pytest.mark.parametrize(("reach", "identifiable"), [(1.95, False), (1.97, True)])
def test_the_95_percent_interval_must_end_within_range(reach, identifiable):
    assert parabolic_profile(STD, reach * STD).identifiable == identifiable
    assert trace_profile(skewed(1, 1), STD, reach * STD, 0, False).identifiable == identifiable


@pytest.mark.parametrize(("above", "below", "widening"), [(0.5, 0.5, 2**0.5), (2, 0.5, 1), (1, 0.4, 0.4**-0.25)])
def test_a_wide_profile_widens_the_standard_error_by_the_geometric_mean_of_its_sides(above, below, widening):
    assert traced(skewed(above, below)) == (True, pytest.approx(widening))


def test_a_narrow_profile_does_not_narrow_the_standard_error():
    assert traced(skewed(9, 9)) == (True, 1)


def test_a_profile_far_below_its_parabola_is_unidentifiable():
    assert not traced(skewed(0.3, 0.3)).identifiable


@either_search
@pytest.mark.parametrize(("above", "below"), [(0, 0), (1, 0), (0, 1), (9, -0.1), (-1, -1), (math.inf, 0)])
def test_a_profile_that_is_flat_or_falls_on_either_side_is_unidentifiable(above, below, terms_are_distinct):
    assert not traced(skewed(above, below), terms_are_distinct).identifiable


@either_search
def test_a_refit_that_gives_no_number_shows_nothing(terms_are_distinct):
    assert not traced(lambda _: math.nan, terms_are_distinct).identifiable


def test_a_refit_that_blows_up_does_not_hide_a_wide_side():
    found = traced(skewed(math.inf, 0.01), terms_are_distinct=True)
    assert found.identifiable
    assert found.widening > 5


@pytest.mark.parametrize(("terms_are_distinct", "depth"), [(False, 60), (True, 12)])
def test_a_dip_that_the_state_can_dig_by_following_noise_is_no_optimum(terms_are_distinct, depth):
    def dip(shift):
        return min((shift / STD) ** 2, depth)

    assert traced(dip, terms_are_distinct, free_values=0).identifiable
    assert not traced(dip, terms_are_distinct, free_values=30).identifiable


def test_a_flat_floor_between_walls_is_passed_only_on_request_and_widens_the_standard_error():
    half_width = 20 * STD

    def walled(shift):
        return (max(abs(shift) - half_width, 0) / STD) ** 2

    assert not traced(walled).identifiable
    found = traced(walled, terms_are_distinct=True)
    assert found.identifiable
    assert 1.96 * found.widening * STD == pytest.approx(half_width, rel=0.7)
