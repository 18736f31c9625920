"""The noise model on a linear regression, whose estimates have a known covariance under any noise."""

import numpy as np
import pytest

from ksepl_cli.inference.noise_model import estimate_noise
from tests.regression import DESIGN, SENSOR, SIGNAL, TIME_INDEX, TRUTH, T, autoregressive, regression, white

SEEDS = range(150)
FADING = 3 * np.exp(-3 * T)
BY_SENSOR = np.array([0.3, 0.3, 0.3, 1, 1, 3])[SENSOR]
SAME_SENSOR = SENSOR[:, None] == SENSOR
LAG = np.abs(TIME_INDEX[:, None] - TIME_INDEX)
# What draws the noise, its covariance over 0.05^2, whether it is independent, and whether its size varies.
NOISES = {
    "white": (white, lambda: np.eye(len(T)), True, False),
    "autoregressive": (autoregressive, lambda: SAME_SENSOR * 0.8**LAG, False, None),
    "fading": (lambda seed: FADING * white(seed), lambda: np.diag(FADING**2), True, True),
    "by_sensor": (lambda seed: BY_SENSOR * white(seed), lambda: np.diag(BY_SENSOR**2), True, True),
}


@pytest.mark.parametrize(("draw", "covariance", "is_independent", "varies"), NOISES.values(), ids=NOISES)
def test_standard_errors_match_the_sandwich_formula_and_cover_the_truth(draw, covariance, is_independent, varies):
    inverse = np.linalg.pinv(DESIGN)
    exact_std = 0.05 * np.sqrt(np.diag(inverse @ covariance() @ inverse.T))

    fits = [regression(SIGNAL + draw(seed)) for seed in SEEDS]
    models = [estimate_noise(fit.residuals) for fit in fits]
    std = np.sqrt([model.variances(fit.residuals.influence) for model, fit in zip(models, fits, strict=True)])
    errors = np.array([fit.estimates - TRUTH for fit in fits])

    assert np.median(std, axis=0) == pytest.approx(exact_std, rel=0.1)
    assert 0.92 <= np.mean(np.abs(errors) < 1.96 * std) <= 0.98
    # An unweighted fit spreads the noise of the worst samples over the best, which then look slightly autocorrelated.
    allowed_mistakes = 0.08 if varies else 0.01
    assert np.mean([model.is_independent != is_independent for model in models]) < allowed_mistakes
    if varies is not None:  # slow noise is larger in some stretches than in others by chance
        assert np.mean([model.is_heteroscedastic == varies for model in models]) > 0.98


def test_the_variance_is_the_sum_of_squares_over_the_degrees_of_freedom():
    many_columns = np.random.default_rng(1).standard_normal((len(T), 400))
    observed = white(0)
    noise = estimate_noise(regression(observed, many_columns).residuals)
    assert noise.freedom == pytest.approx(len(T) - 400, rel=0.02)
    assert np.sqrt(noise.variance) * observed.std() == pytest.approx(0.05, rel=0.06)


def test_the_size_of_each_sensors_noise_is_found():
    noise = estimate_noise(regression(SIGNAL + BY_SENSOR * white(0)).residuals)
    sizes = np.sqrt(np.bincount(SENSOR, noise.sizes**2) / np.bincount(SENSOR))
    true_sizes = BY_SENSOR[:6] / np.sqrt(np.mean(BY_SENSOR**2))
    assert sizes == pytest.approx(true_sizes, rel=0.2)
