"""Exact solutions that determine less, or more, than a first fit of them suggests."""

import numpy as np
import pytest
from scipy.special import ellipj, ellipk

from benchmarks import public_data
from benchmarks.problems import problem
from ksepl_cli import Tracker, fit
from tests.support import needs_data, saved

T, X = np.linspace(0, 3, 80), np.linspace(0, 2 * np.pi, 64, endpoint=False)
CNOIDAL = ellipj(ellipk(0.9) / np.pi * (X - 1.3 * T[:, None]), 0.9)[1] ** 2
FADING = sum(np.exp(-0.1 * n**2 * T[:, None]) * np.sin(n * X + n) / n for n in (1, 2, 3))
KDV = "u_x,u_xxx,u*u_x"


def noisy(u, share, seed=0):
    return u + share * u.std() * np.random.default_rng(seed).standard_normal(u.shape)


@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.parametrize("estimator", ["sensitivity", "kalman", "held"])
def test_a_wave_that_keeps_its_shape_is_trusted_by_no_estimator(estimator, share):
    assert fit(saved(T, X, noisy(CNOIDAL, share)), KDV, estimator=estimator).verdict not in ("converged", "approximate")


@pytest.mark.parametrize("share", [0, 0.02])
def test_nor_by_a_stream(share):
    tracker = Tracker(X, KDV)
    verdicts = {tracker.update(t, u)["verdict"] for t, u in zip(T, noisy(CNOIDAL, share), strict=True)}
    assert "converged" not in verdicts


def test_that_wave_determines_two_of_the_terms():
    result = fit(saved(T, X, CNOIDAL), "u_xxx,u*u_x", fix={"u_x": 0})
    wavenumber, m = ellipk(0.9) / np.pi, 0.9
    dispersion = 1.3 / (4 * wavenumber**2 * (2 * m - 1))
    assert result.verdict == "converged"
    assert result.estimates == pytest.approx({"u_xxx": dispersion, "u*u_x": 12 * dispersion * m * wavenumber**2}, 1e-6)


def test_discovery_names_the_terms_that_would_hold_that_wave_together():
    result = fit(saved(T, X, noisy(CNOIDAL, 0.01)), KDV + ",u_xx", discover=True)
    assert result.verdict == "unidentifiable"
    assert "u_x; u_xxx, u*u_x" in result.reason


@pytest.mark.parametrize("share", [0, 1e-4])
def test_a_kink_at_a_guessed_seam_does_not_tell_terms_apart(share):
    x = np.linspace(0, 2.02 * np.pi, 32, endpoint=False)
    u = np.exp(-0.3 * T[:, None]) * np.cos(x)
    assert fit(saved(T, x, noisy(u, share)), "u,u_xx").verdict == "unidentifiable"


def test_a_steady_profile_needs_a_known_term():
    x = np.linspace(0, 1, 21)
    assert fit(saved(T, x, np.cosh(2 * x) + 0 * T[:, None]), "u,u_xx").verdict == "unidentifiable"
    result = fit(saved(T, x, x * (1 - x) / 0.4 + 0 * T[:, None]), equation="u_t = D*u_xx + 1")
    assert (result.verdict, result.estimates["D"]) == ("converged", pytest.approx(0.2, 1e-6))


def test_sensors_with_a_bias_are_named_and_allowed_for():
    u = noisy(FADING, 0.05) + 0.02 * np.random.default_rng(1).standard_normal(len(X))
    result = fit(saved(T, X, u), "u_xx")
    assert result.verdict == "approximate"
    assert "--offsets" in result.reason
    assert abs(result.estimates["u_xx"] + 0.1) < 3 * result.std["u_xx"]


@pytest.mark.parametrize("seed", [3062, 3179])
def test_spare_high_derivatives_widen_the_error_bars_and_do_not_spoil_the_verdict(seed):
    case, terms = problem(seed), ["u_x", "u_xx", "u_xxx", "u_xxxx", "u*u_x"]
    result = fit(saved(case.t, case.x, case.u), terms)
    assert result.verdict in ("converged", "approximate")
    assert all(abs(result.estimates[term] - case.truth.get(term, 0)) < 3 * result.std[term] for term in terms)


@needs_data
def test_a_long_record_tells_terms_apart_though_each_snapshot_hardly_does():
    result = fit(saved(*public_data.load("kuramoto_sivishinky", 1.0, 1)), "u_xx,u_xxxx,u*u_x")
    assert (result.verdict, result.config["estimator"]["method"]) == ("converged", "kalman")


@pytest.mark.parametrize("seed", [6013, 7085])
def test_two_of_a_few_sensors_that_read_much_alike_are_not_taken_for_one(seed):
    case = problem(seed)
    result = fit(saved(case.t, case.x, case.u), estimator="kalman", **case.options)
    assert result.config["domain"]["length"] == pytest.approx(len(case.x) * case.x[1])


@pytest.mark.parametrize("estimator", ["held", "kalman"])
def test_a_constant_field_with_a_stated_noise_is_not_trusted(estimator):
    result = fit(saved(T, X, np.full((len(T), len(X)), 3.0)), "u_x,u_xx", estimator=estimator, noise=10)
    assert result.verdict == "unidentifiable"


def driven(x, amplitude, frequency):
    t = T[:, None]
    response = 0.1 * np.cos(frequency * t) + frequency * np.sin(frequency * t)
    free = sum(np.exp(-0.1 * n**2 * t) * np.cos(n * x + n) / n for n in (2, 3))
    return saved(T, x, noisy(free + amplitude * np.sin(x) * response / (0.01 + frequency**2), 0.01))


@pytest.mark.parametrize("frequency", [1.8, 5.6, 14.0])
@pytest.mark.parametrize("x", [X, np.linspace(0, 4, 24)], ids=["periodic", "open"])
def test_an_unknown_frequency_is_found_and_no_alias_of_it(x, frequency):
    result = fit(driven(x, 2.0, frequency), equation="u_t = D*u_xx + s*sin(x)*cos(w*t)")
    assert result.verdict == "converged"
    assert abs(result.estimates["w"] - frequency) < 4 * result.std["w"] < 0.02 * frequency


@pytest.mark.parametrize("x", [X, np.linspace(0, 4, 24)], ids=["periodic", "open"])
def test_a_frequency_with_no_amplitude_is_not_trusted(x):
    assert fit(driven(x, 0.0, 1.0), equation="u_t = D*u_xx + s*sin(x)*cos(w*t)").verdict == "unidentifiable"


def test_noise_that_dies_down_is_no_misfit():
    u = FADING + 0.1 * np.exp(-T[:, None] / 2) * np.random.default_rng(0).standard_normal(FADING.shape)
    result = fit(saved(T, X, u), "u_xx")
    assert result.verdict == "converged"
    assert abs(result.estimates["u_xx"] + 0.1) < 3 * result.std["u_xx"]
