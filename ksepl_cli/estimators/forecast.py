"""Forecasts with their derivatives, for the estimators that take no time derivative of the data.

A derivative is a further row for the solver, displaced by a tiny amount. That linearises the very steps that the solver
takes, to about seven digits, for any equation. Derivatives only steer an estimator, so they do not limit its accuracy.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ksepl_cli.estimators.base import Estimator, Model, Report
from ksepl_cli.support.arrays import Arrays, Complex, Real

DISPLACEMENT = 1e-7
GROWTH_PER_INTERVAL = 3.0  # e-foldings. An update that lets a mode grow faster is heading for an ill-posed model.
PATIENCE = 8  # forecasts in a row that may blow up before the run counts as diverged
COUNTERS = ("taken", "skipped", "blow_ups", "failures")


class Directions(NamedTuple):
    """Changes of the state and of the unknowns, a row each."""

    state: Complex
    unknowns: Real


class Update(NamedTuple):
    """What a method reports of one observation; see ``Report``."""

    innovation: Real
    innovation_norm: float
    expected_norm: float
    std: Real
    prediction_error: Real
    forecast_slopes: Real
    autocorrelation: float = np.nan


def natural_scales(model: Model, state: Complex, time: float) -> Real:
    """For each unknown, its guess's size; for a guess of zero, the size at which it would rival the largest term."""
    sizes = model.stepper.grid.norm(model.stepper.terms(state[None], np.array([time]), model.coefficients)[1:, 0])
    largest = np.max(np.abs(model.coefficients) * sizes, initial=0.0)
    rival = np.divide(largest, sizes, out=np.ones_like(sizes), where=(sizes > 0) & (largest > 0))
    return np.where(model.coefficients == 0, rival, np.abs(model.coefficients))[model.unknown]


class Forecaster(Estimator):
    """An estimator that forecasts to each observation and corrects itself there. ``scale`` is NaN where not given.

    If the equation is centred on a mean, the estimator works throughout in the centred parameters of
    ``equation.centring``, and ``scale`` is theirs. Only its reports and ``covariance`` are in the equation's own.
    """

    block_size = 8
    kept: tuple[str, ...] = ("state", "coefficients", "trusted", "scale", "time", "previous", *COUNTERS)

    def __init__(self, model: Model, scale: Real) -> None:
        self.basis = model.centred_basis()
        if self.basis is not None:
            model = model.in_basis(self.basis)
        self.model, self.grid, self.observer = model, model.stepper.grid, model.observer
        self.state: Complex = np.zeros(self.grid.modes, complex)
        self.coefficients = model.coefficients.copy()
        self.trusted = model.coefficients.copy()  # the last coefficients whose forecast stayed finite
        self.scale = scale
        self.time = 0.0
        self.previous: Real = np.zeros(0)  # the last observation
        self.taken = self.skipped = self.blow_ups = 0
        self.failures = 0  # blow-ups in a row
        self.centred_std: Real = scale  # the standard errors of the centred parameters, at the last observation

    @property
    def estimate(self) -> Real:
        return self.coefficients[self.model.unknown]

    @abstractmethod
    def begin(self, values: Real) -> Update:
        """Set up around ``self.state``, at the first observation or after a forecast has failed."""

    @abstractmethod
    def correct(self, time: float, values: Real) -> Update | None:
        """Forecast to ``time`` and take in ``values``. None, with nothing changed, if the forecast blew up."""

    @abstractmethod
    def centred_covariance(self, innovation_norm: float) -> Real:
        """Return the covariance ``(unknowns, unknowns)`` of the parameters that the estimator works in."""

    def covariance(self, innovation_norm: float) -> Real:
        """Return the covariance ``(unknowns, unknowns)`` of the unknowns, given the norm of a typical innovation."""
        if len(self.model.unknown) == 0:
            return np.zeros((0, 0))
        covariance = self.centred_covariance(innovation_norm)
        if self.basis is None:
            return covariance
        return self.basis @ covariance @ self.basis.T

    def assimilate(self, times: Real, values: Real) -> Report:
        rows, estimates, states, motions = [], [], [], []
        with np.errstate(all="ignore"):
            for time, observation in zip(times, values, strict=True):
                row = self._take(float(time), observation)
                if row is None:
                    break
                self.centred_std = row.std
                states.append(self.state)
                motions.append(np.linalg.norm(self.observer.reduce(observation - self.previous)))
                self.time, self.previous, self.taken = float(time), observation, self.taken + 1
                if self.basis is None:
                    rows.append(row)
                    estimates.append(self.estimate)
                else:
                    rows.append(self._uncentred(row, self.basis))
                    estimates.append(self.basis @ self.estimate)
        shape = (len(rows), len(self.model.unknown))
        innovations = np.array([row.innovation for row in rows]).reshape(len(rows), self.observer.size)
        return Report(
            estimate=np.array(estimates).reshape(shape),
            state=np.array(states).reshape(len(rows), self.grid.modes),
            observed_error=np.array([np.linalg.norm(innovation) for innovation in innovations]),
            innovation_norm=np.array([row.innovation_norm for row in rows]),
            change=np.array(motions),
            expected_norm=np.array([row.expected_norm for row in rows]),
            autocorrelation=np.array([row.autocorrelation for row in rows]),
            std=np.hypot(np.array([row.std for row in rows]).reshape(shape), self.model.solver_error),
            residual=self.observer.lift(innovations),
            prediction_error=np.array([row.prediction_error for row in rows]).reshape(innovations.shape),
            forecast_slopes=np.array([row.forecast_slopes for row in rows]).reshape(*shape, self.observer.size),
        )

    def _uncentred(self, row: Update, basis: Real) -> Update:
        """Return ``row`` with its standard errors and slopes changed from centred parameters to the equation's own."""
        covariance = self.centred_covariance(innovation_norm=1.0)
        spreads = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(spreads, spreads)
        if not np.isfinite(correlation).all():  # nothing is known yet
            correlation = np.eye(len(basis))
        contributions = basis * row.std
        variances = np.sum((contributions @ correlation) * contributions, axis=1)
        slopes = np.linalg.solve(basis.T, row.forecast_slopes)
        return row._replace(std=np.sqrt(np.abs(variances)), forecast_slopes=slopes)

    def _take(self, time: float, values: Real) -> Update | None:
        if self.taken == 0:
            seen = self.observer.field(values)
            self.state, self.previous = seen if self.model.initial is None else self.model.initial, values
            self.scale = np.where(np.isnan(self.scale), natural_scales(self.model, seen, time), self.scale)
            return self.begin(values)
        before = self.coefficients
        try:
            row = self.correct(time, values)
        except np.linalg.LinAlgError:  # the covariance has blown up, if not yet the state
            row = None
        if row is not None:
            self.trusted, self.failures = before, 0
            return row
        self.skipped, self.blow_ups, self.failures = self.skipped + 1, self.blow_ups + 1, self.failures + 1
        if self.failures >= PATIENCE:
            return None
        lost = self.innovation(values)
        self.state, self.coefficients = self.observer.field(values), self.trusted
        restarted = self.begin(values)
        return restarted._replace(innovation=lost, innovation_norm=float(np.linalg.norm(lost)), prediction_error=lost)

    def innovation(self, values: Real) -> Real:
        return self.observer.reduce(values) - self.observer.respond(self.state[None], values)[0]

    def noise(self, values: Real) -> float:
        """The standard deviation of each entry of a reduced observation."""
        return self.model.noise * self.observer.noise_scale(values)

    def forecast(self, time: float, values: Real, along: Directions, finite: int = 0) -> Complex | None:
        """Move ``self.state`` on to ``time``, and return its derivative along each direction; None on blow-up.

        The last ``finite`` directions are followed at their full length, for the whole change that they make.
        """
        size = max(float(self.grid.norm(self.state)), float(np.linalg.norm(self.observer.reduce(values)))) or 1.0
        lengths = self.grid.norm(along.state) / size + np.abs(along.unknowns / self.scale).sum(axis=1)
        amounts = (DISPLACEMENT / np.maximum(lengths, 1e-100))[:, None]
        amounts[len(amounts) - finite :] = 1.0
        states = np.vstack([self.state, self.state + amounts * along.state])
        coefficients = np.tile(self.coefficients, (len(states), 1))
        coefficients[1:, self.model.unknown] += amounts * along.unknowns
        steps = self.model.steps_over(time - self.time - 4 * np.spacing(abs(time)))
        later = self.model.stepper.advance(states, coefficients, self.time, self.step_for(time, steps), steps)
        if later is None or self.grid.norm(later).max() > 1e4 * size:
            return None
        self.state = later[0]
        return (later[1:] - later[0]) / amounts

    def step_for(self, time: float, steps: int) -> float:
        """The step that lands on ``time``; the model's own where only the clock's round-off sets them apart."""
        dt = (time - self.time) / steps
        return self.model.dt if abs(dt - self.model.dt) * steps <= 4 * np.spacing(abs(time)) else dt

    def move(self, change: Real, interval: float) -> float:
        """Add as much of ``change`` to the unknowns as keeps the model well-posed. Returns the share that was added."""
        rates = self.model.stepper.linear_rates
        allowed = max(rates(self.coefficients).real.max(), GROWTH_PER_INTERVAL / interval)
        for share in 0.5 ** np.arange(12):
            moved = self.coefficients.copy()
            moved[self.model.unknown] += share * change
            if rates(moved).real.max() <= allowed:
                self.coefficients = moved
                return float(share)
        return 0.0

    def save(self) -> Arrays:
        return {name: np.array(getattr(self, name)) for name in self.kept}

    def restore(self, saved: Arrays) -> None:
        for name in self.kept:
            setattr(self, name, saved[name].item() if saved[name].ndim == 0 else saved[name])
