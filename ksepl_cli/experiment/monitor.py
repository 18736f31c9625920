"""Watches an estimator that follows the observations in time, and gathers what its verdict needs in constant memory."""

import numpy as np

from ksepl_cli.estimators.base import Model, Report
from ksepl_cli.experiment.thinned import Thinned
from ksepl_cli.inference.collinearity import own_shares
from ksepl_cli.inference.significance import TINY
from ksepl_cli.inference.tracking import FEWEST_OBSERVATIONS, ROUND_OFF, Terms, Track, tracking_evidence, while_moving
from ksepl_cli.inference.verdict import Verdict, weigh
from ksepl_cli.support.arrays import Arrays, Complex, Real, rms

ROWS_KEPT = 2048
STATES_KEPT = 16
FAINT = 1e-9  # of the field: a mode that is weaker than this, or than the noise, does not tell terms apart
# The columns of the table of rows. The estimates follow them, and then their standard errors.
TIME, INNOVATION, CHANGE, EXPECTED, AUTOCORRELATION, FIRST_ESTIMATE = range(6)


class Monitor:
    """Keeps a sample of an estimator's reports and states. It sees the observations only, and never a truth.

    ``names`` are those of the unknowns. ``from_file`` says that the data is recorded, not simulated. ``fully_observed``
    says that each observation gives the whole state, so that no time passes before the model follows the data.
    """

    def __init__(self, model: Model, names: list[str], from_file: bool, fully_observed: bool) -> None:
        self.model = model
        self.grid = model.stepper.grid
        self.names = names
        self.from_file = from_file
        self.fully_observed = fully_observed
        self.rows = Thinned(ROWS_KEPT, FIRST_ESTIMATE + 2 * len(names))
        self.states = Thinned(STATES_KEPT, 2 * self.grid.modes)

    def watch(self, times: Real, report: Report) -> None:
        """Take in the report on the observations at these times."""
        if len(times) == 0:
            return
        std = np.zeros_like(report.estimate) if report.std is None else report.std
        sizes = [report.innovation_norm, report.change, report.expected_norm, report.autocorrelation]
        self.rows.add(np.column_stack([times, *sizes, report.estimate, std]))
        self.states.add(report.state.view(float))

    def first_innovation_norm(self, report: Report) -> float:
        """Return the norm of the very first innovation, which is in ``report`` if none has been watched yet."""
        if len(self.rows.kept):
            return float(self.rows.kept[0, INNOVATION])
        return float(report.innovation_norm[:1].sum())

    def save(self) -> Arrays:
        """Return all that changes as reports arrive."""
        return self.rows.save("rows") | self.states.save("states")

    def restore(self, saved: Arrays) -> None:
        """Go back to what ``save`` returned."""
        self.rows.restore("rows", saved)
        self.states.restore("states", saved)

    def explained(self) -> float | None:
        """Return the share of the observations' variance that the forecasts explain, over the later half."""
        rows = self.rows.table()
        if len(rows) < FEWEST_OBSERVATIONS:
            return None
        observer, states = self.model.observer, self._estimated_states()
        with np.errstate(all="ignore"):
            mean_state = states.mean(axis=0, keepdims=True) * (self.grid.shells == 0)
            variation = observer.reduce(observer.measure(states)) - observer.reduce(observer.measure(mean_state))
            unexplained = rms(rows[len(rows) // 2 :, INNOVATION]) ** 2
            share = 1 - unexplained / (np.mean(np.sum(variation**2, axis=1)) + unexplained)
        return float(share) if np.isfinite(share) else None

    def verdict(self) -> Verdict:
        """Return the verdict on the observations so far."""
        if len(self.rows.table()) < FEWEST_OBSERVATIONS:
            return Verdict("unsettled", f"It takes at least {FEWEST_OBSERVATIONS} observations to judge a fit.")
        with np.errstate(all="ignore"):
            states = self._estimated_states()
            track = while_moving(self._track(), float(self.grid.norm(states).max()))
            return weigh(tracking_evidence(track, self._terms(states, track), self.from_file))

    def _track(self) -> Track:
        """Return the kept rows, but for the first observation, which had no forecast."""
        rows = self.rows.table()[1:]
        estimate, std = np.hsplit(rows[:, FIRST_ESTIMATE:], 2)
        return Track(rows[:, INNOVATION], rows[:, CHANGE], rows[:, EXPECTED], rows[:, AUTOCORRELATION], estimate, std)

    def _estimated_states(self) -> Complex:
        """Return the kept states. The first is left out if it is only a guess."""
        states = self.states.table()
        if not self.fully_observed:
            states = states[1:]
        return np.ascontiguousarray(states).view(complex)

    def _terms(self, states: Complex, track: Track) -> Terms:
        """Evaluate the equation's terms on the kept states, for the unknowns' natural scales and their collinearity."""
        model, grid = self.model, self.grid
        field_norm = float(grid.norm(states).max())
        variation_norm = float(grid.norm(states * (grid.shells > 0)).max())
        if not self.names:
            return Terms([], np.ones(0), np.ones(0), field_norm, variation_norm)

        start, end = self.rows.table()[[0, -1], TIME]
        coefficients = model.coefficients.copy()
        coefficients[model.unknown] = track.estimate[-1]
        states = self._without_faint_modes(states, track, field_norm)
        times = np.linspace(start, end, len(states))  # roughly those of the states, which is enough for sizes
        evaluated = grid.coordinates(model.stepper.terms(states, times, coefficients))
        is_observed_part = np.repeat(grid.shells < model.observer.band, 2)  # a mode has a real and an imaginary part
        observed = evaluated[..., is_observed_part]
        terms = observed[1:]  # the first is the time derivative
        sizes = _rms_norms(terms)

        # Only a plain factor times its term is a part of the equation. The w of sin(w*t) times its derivative is not.
        is_factor = model.stepper.form.plain_factors()
        slowest_rate = field_norm / (end - start)  # that would show over the record
        largest = max(np.max(np.abs(coefficients) * sizes * is_factor), _rms_norms(observed)[0], slowest_rate)
        natural_scale = largest / sizes[model.unknown]

        own_share: Real = np.ones(len(self.names))
        if np.isfinite(sizes).all():
            is_observed = sizes > ROUND_OFF * _rms_norms(evaluated[1:])
            weighted = terms * self._weights(len(states), field_norm)[:, None] * is_observed[:, None, None]
            own_share = own_shares(weighted[model.unknown].reshape(len(self.names), -1))
        return Terms(self.names, natural_scale, own_share, field_norm, variation_norm)

    def _without_faint_modes(self, states: Complex, track: Track, field_norm: float) -> Complex:
        """Zero the modes that hold only noise or round-off, on which any two terms would differ."""
        # Both are L2 norms, by Parseval's identity. A mode takes two of the observation's real values.
        amplitudes = np.sqrt(np.mean(np.abs(states) ** 2, axis=0)) * self.grid.weights[-1]
        noise_in_a_mode = rms(track.late().expected_norm) * np.sqrt(2 / self.model.observer.size)
        return np.asarray(states * (amplitudes > max(noise_in_a_mode, FAINT * field_norm)))

    def _weights(self, count: int, field_norm: float) -> Real:
        """Return weights for the last ``count`` states, in inverse proportion to their innovations.

        Until the model follows the data, its own errors would pass for variety in the data.
        """
        if self.fully_observed:
            return np.ones(count)
        innovations = self.rows.table()[:, INNOVATION]
        observation_numbers = np.arange(len(self.states.table())) * self.states.stride
        row_numbers = np.minimum(observation_numbers // self.rows.stride, len(innovations) - 1)
        errors = np.maximum(innovations[row_numbers[-count:]], max(ROUND_OFF * field_norm, TINY))
        return np.asarray(errors.min() / errors)


def _rms_norms(terms: Real) -> Real:
    """Return the RMS over the states of the norm of each of ``terms (terms, states, coordinates)``."""
    return np.asarray(np.linalg.norm(terms, axis=(1, 2)) / np.sqrt(terms.shape[1]))
