"""A recursive Gauss-Newton method on the nudged system; compare Newey, Whitehead and Carlson, arXiv:2411.13561.

It carries the state v and its sensitivity ``dv/dlambda`` to each unknown. It takes no time derivative, so observations
may be far apart, uneven, and have gaps. It remembers only the last few, so under noise the Kalman filter beats it.
"""

from typing import NamedTuple

import numpy as np

from ksepl_cli.estimators.base import Model
from ksepl_cli.estimators.forecast import Directions, Forecaster, Update
from ksepl_cli.support.arrays import Real

ANCHOR = 0.01  # of the mean information so far. It holds the estimates still once the solution has come to rest.
SINGULAR = 1e-13  # of the largest eigenvalue: the square of the derivatives' own error, with a margin


class Tuning(NamedTuple):
    gain: float
    forgetting: float
    burn_in: int
    trust: float


class Sensitivity(Forecaster):
    kept: tuple[str, ...] = (*Forecaster.kept, "sensitivities", "information", "total_information", "scatter")

    def __init__(self, model: Model, scale: Real, tuning: Tuning) -> None:
        super().__init__(model, scale)
        self.tuning, n = tuning, len(model.unknown)
        self.sensitivities = np.zeros((n, self.grid.modes), complex)
        self.information = np.zeros((n, n))  # R, in units of the scales
        self.total_information = np.zeros((n, n))  # the same, never forgotten
        self.scatter = np.zeros(n)  # a fading sum of squared steps, in units of the scales

    def begin(self, values: Real) -> Update:
        self.sensitivities = np.zeros_like(self.sensitivities)
        innovation = self.innovation(values)
        no_slopes = np.zeros((len(self.scale), len(innovation)))
        return self._row(innovation, values, self.scale, innovation, no_slopes)

    def correct(self, time: float, values: Real) -> Update | None:
        # 1. Forecast the state and its sensitivities.
        sensitivities = self.forecast(time, values, Directions(self.sensitivities, np.diag(self.scale)))
        if sensitivities is None:
            return None
        innovation, response = self.innovation(values), self.observer.respond(sensitivities, values)
        forecast_with = self.coefficients[self.model.unknown]

        # 2. Take a Gauss-Newton step, shortened to the trust region.
        step: Real = np.zeros(len(response))
        std: Real = np.ones(len(response))
        if len(response) and self.taken >= self.tuning.burn_in:
            step, std = self._gauss_newton(response, innovation)
            step *= self.move(step * self.scale, time - self.time)

        # 3. Carry the step into the state, then nudge by the innovation that remains.
        gain, remaining = self.tuning.gain, innovation - step @ response
        self.state = self.state + step @ sensitivities + gain * self.observer.lift(remaining)
        self.sensitivities = sensitivities - gain * self.observer.lift(response)
        slopes = response / self.scale[:, None]
        prediction_error = innovation - (self.estimate - forecast_with) @ slopes
        return self._row(innovation, values, std * self.scale, prediction_error, slopes)

    def _gauss_newton(self, response: Real, innovation: Real) -> tuple[Real, Real]:
        """The step and the estimates' standard errors, in units of the scales."""
        forgetting, news, misfit = self.tuning.forgetting, response @ response.T, innovation @ innovation
        self.information = forgetting * self.information + news
        self.total_information = self.total_information + news
        strengths, axes = np.linalg.eigh(self.information + ANCHOR * self.total_information / self.taken)
        usable = strengths > SINGULAR * strengths[-1]
        self.skipped += int(not usable.all())

        # Adding the misfit damps the directions that the data cannot yet tell from the model's other errors.
        inverse = np.where(usable, 1 / (strengths + misfit), 0.0)
        step = axes @ (inverse * (axes.T @ (response @ innovation)))
        step /= max(1.0, np.abs(step).max() / self.tuning.trust)

        self.scatter = min(forgetting, 0.9) ** 2 * self.scatter + step**2
        variance = axes**2 @ np.where(usable, inverse * misfit / len(innovation), 1.0)
        return step, np.sqrt(np.maximum(variance, self.scatter))

    def _row(self, innovation: Real, values: Real, std: Real, prediction_error: Real, slopes: Real) -> Update:
        entries = self.observer.degrees_of_freedom(values) * 2 / (2 - self.tuning.gain)  # nudging passes noise on
        expected_norm = self.noise(values) * np.sqrt(entries)
        return Update(innovation, float(np.linalg.norm(innovation)), expected_norm, std, prediction_error, slopes)

    def centred_covariance(self, innovation_norm: float) -> Real:
        """Return the covariance of the unknowns, as if their errors had caused all of a typical innovation.

        That is cautious, since on clean data the innovations are not random, and so do not average out.
        """
        strengths, axes = np.linalg.eigh(self.total_information / max(self.taken, 1))
        variances = np.maximum(innovation_norm**2 / np.maximum(strengths, SINGULAR * strengths[-1] + 1e-300), 1e-30)
        return np.asarray((axes * variances) @ axes.T * np.outer(self.scale, self.scale))
