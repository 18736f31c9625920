"""Verdicts under each estimator that follows the observations in time."""

import numpy as np
import pytest

from ksepl_cli import Tracker, fit
from tests.support import saved

T, X = np.linspace(0, 4, 120), 2 * np.pi * np.arange(32) / 32


def noisy(u, noise=0.02):
    return np.random.default_rng(0).normal(u, noise)


def heat(spread):
    return sum(np.exp(-(n**2) * spread[:, None]) * np.sin(n * X + n) for n in (1, 2, 3))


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
