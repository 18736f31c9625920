"""An extended Kalman filter on state and coefficients together, in square-root form, with second-order terms.

The plain extended filter of a model with no noise of its own grows overconfident: it takes its linearisation for
exact while its errors are still large. This one follows a few full-size random errors through the model at each step.
Their linearisation error is added to the mean and to the covariance, and fades as the errors shrink.
Directions of negligible variance are dropped, which leaves few rows for a dissipative equation.

Where the stated noise cannot explain the innovations, as at the start or under a wrong model, the filter assumes more,
and widens its covariance to match. The allowance is withdrawn as soon as they permit.
"""

import numpy as np

from ksepl_cli.estimators.base import Model
from ksepl_cli.estimators.forecast import Directions, Update
from ksepl_cli.estimators.sensitivity import Sensitivity, Tuning
from ksepl_cli.support.arrays import Complex, Real

PRIOR = 0.1  # the unknowns' prior standard deviation, as a share of their scales
FALL = 4.0  # e-foldings of the state's prior over the width of the observed band
HIDDEN, STANDS_OUT = 3.0, 4.5  # times the noise: a mode that it may hide, and one that chance does not reach
PROBES = 8
PERSISTENCE = 8.0  # the linearisation error repeats over several steps, so it adds up faster than noise would
# With nothing to damp short waves, errors last, and the filter would read the coefficients from the phases of noise.
UNDAMPED_FALL, UNDAMPED_PERSISTENCE = 12.0, 100.0
NEGLIGIBLE = 1e-3  # of the noise: a smaller standard deviation of the state earns no gain
HIGHEST_RANK = 512
SHARPEST = 1e-6  # one observation narrows the spread by at most this factor, which keeps the update well-conditioned
FIRST_ALLOWANCE = 5e-3  # of the first observation
ROUND_OFF = 1e-12  # of an observation: the least noise that the filter believes in


class Kalman(Sensitivity):
    """The first ``warmup`` observations go to the sensitivity estimator, which copes with far worse guesses."""

    block_size = 2
    kept = (*Sensitivity.kept, "root", "leftover", "allowance")

    def __init__(self, model: Model, scale: Real, tuning: Tuning, warmup: int) -> None:
        super().__init__(model, scale, tuning)
        self.warmup, self.n = warmup, len(model.unknown)
        # The covariance is root.T @ root. Columns: the unknowns in units of their scales, then the state's coordinates.
        self.root: Real = np.zeros((0, self.n + 2 * self.grid.modes))
        self.leftover = np.zeros(self.observer.size)  # the residual after the last update
        self.allowance = 0.0  # the noise that is assumed, where the stated one is less

    def begin(self, values: Real) -> Update:
        if self.taken < self.warmup:
            return super().begin(values)
        self.allowance = FIRST_ALLOWANCE * float(np.std(self.observer.reduce(self._deviation(values))))
        spread = np.concatenate([np.full(self.n, PRIOR), self._state_prior(values)])
        self.root = self._compress(np.diag(spread)[spread > 0], self._noise(values))
        self.leftover = np.zeros_like(self.leftover)
        if self.taken or self.model.initial is None:  # the state is made of this observation, which must count once
            self.state = self.state * (self.grid.shells == 0)
        row = self._update(values, interval=np.inf)
        return row._replace(innovation=self.leftover, autocorrelation=np.nan)

    def correct(self, time: float, values: Real) -> Update | None:
        if self.taken <= self.warmup:
            row = super().correct(time, values)
            if row is not None and self.taken == self.warmup:
                row = row._replace(std=self.begin(values).std)
            return row
        if not (self._predict(time, values, PROBES) or self._predict(time, values, probes=0)):
            return None
        return self._update(values, time - self.time)

    def _state_prior(self, values: Real) -> Real:
        """As large as the observation where that stands above its noise, and falling off beyond.

        A component that is not observed is taken to be like the largest that is.
        """
        grid, band, noise = self.grid, self.observer.band, self._noise(values)
        shells = grid.shells[: grid.waves]
        seen = np.abs(self.observer.field(self._deviation(values))).reshape(-1, grid.waves) * grid.weights[-1]
        fall, spreads = UNDAMPED_FALL if self.model.stepper.undamped(self.coefficients) else FALL, []
        for component, waves in enumerate(seen):
            amplitudes = np.zeros(shells.max() + 1)
            np.maximum.at(amplitudes, shells, waves if component in self.observer.components else seen.max(axis=0))
            amplitudes = np.maximum(amplitudes, HIDDEN * noise) * (np.arange(len(amplitudes)) < band)
            last = int(
                np.clip(np.flatnonzero(amplitudes > STANDS_OUT * noise).max(initial=0), band // 2, 3 * band // 4)
            )
            envelope = np.maximum.accumulate(amplitudes[::-1])[::-1]
            past = np.maximum(np.arange(len(envelope)) - last, 0)
            spreads.append(
                np.maximum(envelope * (envelope > STANDS_OUT * noise), envelope[last] * np.exp(-fall * past / band))[
                    shells
                ]
            )
        spread = np.repeat(np.concatenate(spreads), 2)
        spread[1 :: 2 * grid.waves] = 0  # a mean has no imaginary part
        return spread

    def _deviation(self, values: Real) -> Real:
        """Return an observation less the mean that the equation is centred on, which says nothing of its errors."""
        means = self.model.stepper.form.means
        if not means:
            return values
        constant = np.zeros((1, self.grid.modes), complex)
        constant[0, :: self.grid.waves] = means
        return np.asarray(values - self.observer.measure(constant)[0])

    def _noise(self, values: Real) -> float:
        round_off = ROUND_OFF * float(np.linalg.norm(self.observer.reduce(values)))
        return max(self.noise(values), self.allowance, round_off, 1e-100)

    def _states(self, rows: Real) -> Complex:
        return self.grid.states(rows[..., self.n :])

    def _predict(self, time: float, values: Real, probes: int) -> bool:
        n, rank = self.n, len(self.root)
        draws = np.random.default_rng(self.taken).choice([-1.0, 1.0], (probes, rank))
        rows = np.vstack([self.root, draws @ self.root])
        changes = self.forecast(time, values, Directions(self._states(rows), rows[:, :n] * self.scale), finite=probes)
        if changes is None:
            return False
        rows[:, n:] = self.grid.coordinates(changes)
        if probes:
            linearisation_errors = rows[rank:] - draws @ rows[:rank]
            linearisation_errors[:, :n] = 0
            self.state = self.state + self._states(linearisation_errors.mean(axis=0))
            rows[rank:] = linearisation_errors * np.sqrt(
                (UNDAMPED_PERSISTENCE if self.model.stepper.undamped(self.coefficients) else PERSISTENCE) / probes
            )
        self.root = self._compress(rows, self._noise(values))
        return True

    def _compress(self, root: Real, noise: float) -> Real:
        """The same covariance from fewer rows, of which only the first n involve the unknowns."""
        n = self.n
        if n:
            root = np.linalg.qr(root[:, :n], mode="complete")[0].T @ root
            root[n:, :n] = 0
        rest = root[n:]
        if not len(rest):
            return root
        variances, mixing = np.linalg.eigh(rest @ rest.T)
        significant = variances > max((NEGLIGIBLE * noise) ** 2, 1e-14 * variances[-1])
        return np.vstack([root[:n], mixing[:, significant][:, -HIGHEST_RANK:].T @ rest])

    def _update(self, values: Real, interval: float) -> Update:
        innovation, response = self.innovation(values), self.observer.respond(self._states(self.root), values)
        noise = max(self._noise(values), SHARPEST * float(np.linalg.norm(response)))
        whitened = response / noise
        # Rows are taken last to first, so that the triangular factor leaves the unknowns in the first n of them.
        narrowing = np.linalg.inv(np.linalg.cholesky((np.eye(len(response)) + whitened @ whitened.T)[::-1, ::-1]))
        narrowing = np.triu(narrowing[::-1, ::-1])
        weights = narrowing.T @ (narrowing @ (whitened @ innovation / noise))
        change = weights @ self.root
        slopes = np.linalg.solve(self.root[: self.n, : self.n], response[: self.n]) / self.scale[:, None]
        forecast_with = self.estimate
        self.move(change[: self.n] * self.scale, interval)
        prediction_error = innovation - (self.estimate - forecast_with) @ slopes
        white = _whitened(np.vstack([prediction_error, slopes]), whitened[self.n :], narrowing[self.n :, self.n :])
        self.state = self.state + self._states(change)
        self.root = narrowing @ self.root

        leftover = innovation - weights @ response
        sizes = np.linalg.norm(self.leftover) * np.linalg.norm(innovation)
        autocorrelation = float(self.leftover @ innovation / sizes) if sizes else 0.0
        self.leftover = leftover
        innovation_norm = float(np.sqrt(leftover @ leftover + noise**2 * (weights @ weights)))
        entries = np.sqrt(self.observer.degrees_of_freedom(values))
        surprise = float(innovation_norm / (noise * entries) / (1.2 + 3 / entries))  # chance keeps this below 1
        self.root, self.allowance = self.root * max(surprise, 1.0), noise * max(surprise, 0.5)
        expected = self.noise(values) * entries
        std = np.linalg.norm(self.root[:, : self.n], axis=0) * self.scale
        return Update(innovation, innovation_norm, expected, std, white[0], white[1:], autocorrelation)

    def centred_covariance(self, innovation_norm: float) -> Real:
        if self.taken <= self.warmup:
            return super().centred_covariance(innovation_norm)
        unknowns = self.root[:, : self.n] * self.scale
        return np.asarray(unknowns.T @ unknowns)


def _whitened(vectors: Real, spread: Real, narrowing: Real) -> Real:
    """Take the uncertainty of the forecast out of ``vectors (count, entries)``, by Andrews's square root.

    An innovation has the covariance ``I + spread.T @ spread``, in units of the noise. The result is multiplied by an
    inverse square root of that, which changes nothing where the forecast is certain. ``narrowing`` is the upper
    triangle U with ``U.T @ U = inv(I + spread @ spread.T)``.
    """
    directions = narrowing @ spread
    amounts = np.linalg.solve(np.eye(len(narrowing)) + narrowing.T, directions @ vectors.T)
    return np.asarray(vectors - amounts.T @ directions)
