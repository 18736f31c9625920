"""The score tests on a linear regression, where they must agree exactly with a fit of the larger model."""

from dataclasses import replace

import numpy as np
import pytest

from ksepl_cli.inference.noise_model import estimate_noise
from ksepl_cli.inference.score_tests import find_missing_term, find_offsets
from tests.regression import DESIGN, SENSOR, SENSORS, SIGNAL, T, X, autoregressive, regression, white

INDICATORS = np.eye(SENSORS)[SENSOR]
OFFSETS = INDICATORS @ [0.1, -0.05, 0.0, 0.15, -0.1, 0.05]
CANDIDATES = {"u_x": np.cos(20 * T + X), "u^2": np.sin(31 * T) * X, "u^3": np.sin(10 * T + 2 * X)}


def mean_square(fit):
    return np.mean(fit.residuals.values**2)


def missing_term(observed, candidates):
    residuals = regression(observed).residuals
    return find_missing_term(residuals, estimate_noise(residuals), candidates)


def test_the_offsets_are_those_of_a_fit_with_a_constant_for_each_sensor():
    observed = SIGNAL + OFFSETS + white(0)
    short, long = regression(observed), regression(observed, np.column_stack([DESIGN, INDICATORS]))
    found = find_offsets(short.residuals)
    assert found.residuals.values == pytest.approx(long.residuals.values)
    assert found.residuals.influence == pytest.approx(long.residuals.influence[:, :3])
    assert np.abs(found.shift) == pytest.approx(np.abs(long.unknowns[:3] - short.unknowns))
    assert found.explained == pytest.approx(mean_square(short) - mean_square(long))
    assert found.noise.is_independent


def test_a_smooth_pattern_over_many_sensors_is_not_taken_for_offsets():
    many = np.arange(len(T)) % 60
    rough, smooth = 0.1 * np.random.default_rng(0).standard_normal(60), 0.1 * np.sin(np.arange(60) / 5)
    found = [
        replace(regression(SIGNAL + offsets[many] + white(0)).residuals, sensors=many) for offsets in (rough, smooth)
    ]
    assert [find_offsets(residuals) is not None for residuals in found] == [True, False]


@pytest.mark.parametrize("draw", [white, autoregressive])
def test_offsets_are_found_in_noise_but_noise_is_seldom_taken_for_them(draw):
    def is_found(observed):
        return find_offsets(regression(observed).residuals) is not None

    assert all(is_found(SIGNAL + OFFSETS + draw(seed)) for seed in range(10))
    assert sum(is_found(SIGNAL + draw(seed)) for seed in range(60)) <= 1


def test_offsets_that_the_model_absorbs_are_not_tested():
    fit = regression(SIGNAL + OFFSETS + white(0), np.column_stack([DESIGN, INDICATORS]))
    assert find_offsets(fit.residuals) is None


def test_offsets_need_fixed_sensors():
    residuals = regression(SIGNAL + OFFSETS + white(0)).residuals
    assert find_offsets(replace(residuals, sensors=None)) is None


@pytest.mark.parametrize("name", CANDIDATES)
def test_the_missing_term_is_named_with_what_a_fit_of_it_would_explain(name):
    observed = SIGNAL + 0.2 * CANDIDATES[name] + white(0)
    long = regression(observed, np.column_stack([DESIGN, CANDIDATES[name]]))
    found = missing_term(observed, CANDIDATES)
    assert found.name == name
    assert found.explained == pytest.approx(mean_square(regression(observed)) - mean_square(long))


def test_white_noise_calls_for_no_term():
    assert not any(missing_term(SIGNAL + white(seed), CANDIDATES) for seed in range(40))


def test_a_term_that_the_model_already_spans_is_not_named():
    nearly_spanned = DESIGN @ [1, 2, 3] + 1e-6 * CANDIDATES["u_x"]
    observed = SIGNAL + 0.2 * CANDIDATES["u_x"] + white(0)
    assert missing_term(observed, {"spanned": nearly_spanned, "zero": 0 * T}) is None


def test_the_first_of_two_terms_that_do_as_well_is_named():
    exact = CANDIDATES["u_x"]
    candidates = {"simple": exact + 0.05 * CANDIDATES["u^2"], "elaborate": exact}
    assert missing_term(SIGNAL + 0.2 * exact + white(0), candidates).name == "simple"
