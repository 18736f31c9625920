"""The checks of an error bar, alone and under each estimator that follows the observations in time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ksepl_cli import Tracker, fit
from ksepl_cli.inference.checks import CLEAR, between_parts, held_away, least_mixture
from tests.support import saved

T, X = np.linspace(0, 4, 120), 2 * np.pi * np.arange(32) / 32


def noisy(u, noise=0.02):
    return np.random.default_rng(0).normal(u, noise)


def heat(spread):
    return sum(np.exp(-(n**2) * spread[:, None]) * np.sin(n * X + n) for n in (1, 2, 3))


@pytest.mark.parametrize(
    ("up", "down", "alike"),
    [(1, 1, []), (3, 0.3, []), (0.3, 0.3, ["a", "b"]), (9, -0.1, ["a", "b"]), (-1, -1, ["a", "b"])],
)
def test_the_least_certain_combination_must_worsen_the_fit(up, down, alike):
    covariance = 1e-6 * np.array([[1, -0.99, 0], [-0.99, 1, 0], [0, 0, 1]])
    assert held_away("abc", np.ones(3), covariance, lambda step: up if step[0] > 0 else down) == alike


def test_parts_disagree_only_beyond_their_noise():
    draws = np.random.default_rng(0).standard_normal((500, 200))
    steady, drifting = (
        np.array([between_parts(np.ones(200), (row - row.mean()) / 200, 1 / 200) for row in samples])
        for samples in (draws, draws + np.linspace(0, 3, 200))
    )
    assert steady[:, 0].mean() == pytest.approx(1 / 200, rel=0.1)
    assert not steady[:, 1].any()
    assert drifting[:, 1].all()


@pytest.mark.parametrize("estimator", ["sensitivity", "kalman", "held"])
@pytest.mark.parametrize(
    ("u", "terms"), [(np.sin(X - 1.2 * T[:, None]), "u_x,u_xxx"), (np.exp(-0.3 * T[:, None]) * np.sin(2 * X), "u,u_xx")]
)
def test_one_noisy_wave_is_never_trusted(u, terms, estimator):
    assert fit(saved(T, X, noisy(u)), terms, estimator=estimator).verdict not in ("converged", "approximate")


def test_nor_in_a_stream():
    tracker = Tracker(X, "u,u_xx", length=2 * np.pi)
    rows = noisy(np.exp(-0.3 * T[:, None]) * np.sin(2 * X))
    verdicts = [tracker.update(t, row)["verdict"] for t, row in zip(T, rows, strict=True)]
    assert "converged" not in verdicts
    assert verdicts[-1] == "unidentifiable"


@pytest.mark.parametrize(("growth", "verdict"), [(0, "converged"), (0.008, "unsettled")])
def test_the_filter_notices_a_coefficient_that_drifts(growth, verdict):
    u = noisy(heat(0.1 * (T + growth * T**2)))
    assert fit(saved(T, X, u), "u_xx", estimator="kalman").verdict == verdict


def test_gaps_with_nothing_unknown():
    u = heat(0.1 * T)
    u[::3, ::5] = np.nan
    assert fit(saved(T, X, u), "u_xx", fix="u_xx=-0.1").verdict == "converged"


@settings(max_examples=30)
@given(st.integers(0, 999), st.floats(-6, 6), st.floats(-8, -1))
def test_a_mixture_is_measured_against_its_error_in_any_units(seed, decades, error):
    a, b, c, *errors = np.random.default_rng(seed).standard_normal((6, 16, 40))
    units, shells = np.array([1, 10**decades, 1])[:, None, None], np.arange(40) // 10
    errors = units * np.array(errors) * 10**error
    assert least_mixture("abc", units * [a, b, c] + errors, errors, shells).size > 3 * CLEAR
    alike = least_mixture("abc", units * [a, 3 * a, c] + errors, errors, shells)
    assert alike.size < CLEAR
    assert alike.names == ["a", "b"]


def test_a_term_that_is_zero_is_a_mixture_on_its_own():
    a, error = np.random.default_rng(0).standard_normal((2, 16, 40))
    found = least_mixture("ab", np.array([a, 0 * a]), np.array([1e-3 * error, 0 * a]), np.arange(40) // 10)
    assert found == (0, ["b"])
