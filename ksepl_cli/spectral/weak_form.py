"""First guesses for periodic data, by regression on the equation's weak form.

Each Fourier mode of the equation is integrated against smooth windows in time, so no derivative of the data is taken.
It is good to a per cent or so, which is all that an estimator needs to start from.

A series that has been integrated so is called tested, and has the shape ``(windows, entries)``. On a full grid the
entries are modes. Sensors show the field well in some places and badly in others, so their entries are places.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.equation.centring import centred_basis
from ksepl_cli.equation.form import Form
from ksepl_cli.inference.starts import search_nonlinear
from ksepl_cli.pde.grid import Grid, points_for
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spectral.survey import Survey
from ksepl_cli.support.arrays import Complex, Real

MAX_WAVES = 256  # in the regression, which bounds its work
MIN_GRID_MODES = 8  # along each axis of the grid on which the terms are evaluated
WINDOW_INTERVALS = 8  # between snapshots, in one window
REWEIGHTINGS = 6
# No entry is believed to fit better than this, or one that fits by chance would take all the weight.
MIN_SCATTER_OF_OWN_CHANGE = 1e-3
MIN_SCATTER_OF_LARGEST_CHANGE = 1e-4
MAX_NOISE_SHARE = 0.8  # of any combination of terms: taking out all of it would leave a singular normal matrix
RANK_TOLERANCE = 1e-10  # of the normal matrix: a combination of terms with less is left at zero
MAX_PRODUCT = 1e150  # an entry of the normal matrix that is larger would overflow when it is squared
ROUND_OFF = 1e-14  # of the strongest mode: derivatives would make terms of anything less
MIN_POWER_FOR_RATE = 1e-6  # of the strongest mode's: the rate of a weaker mode is not used


class Regression(NamedTuple):
    """The result of a regression on the weak form."""

    estimates: dict[str, float]
    residual: float  # of a typical entry


class _Terms(NamedTuple):
    """The equation on the data. Row 0 is its residual, and the others are its derivatives by each parameter."""

    tested: Complex  # (1 + parameters, windows, entries)
    noise: Complex  # what a draw of the noise adds to ``tested``
    untested: Complex  # (1 + parameters, snapshots, modes); here row 0 lacks the time derivative


@dataclass
class FourierWeakForm:
    """An equation's weak form on the surveyed stretch of a record. ``fixed`` has the parameters that are known."""

    survey: Survey
    form: Form
    fixed: dict[str, float]
    _last_terms: dict[bytes, _Terms] = field(default_factory=dict)  # by the parameters' values

    @cached_property
    def grid(self) -> Grid:
        """The grid on which the terms are evaluated."""
        record = self.survey.stretch
        points = points_for(max(self._signal_modes, MIN_GRID_MODES), self.form.degree)
        return Grid(record.lengths, points, self.form.degree, record.origins, len(self.form.components))

    @cached_property
    def stepper(self) -> Stepper:
        """The solver on that grid."""
        return Stepper(self.grid, self.form, "etdrk4")

    @cached_property
    def states(self) -> Complex:
        """The data's signal on that grid, ``(snapshots, modes)``."""
        states = self.grid.carried(self.survey.states, self.survey.grid) * (self.grid.shells < self._signal_modes)
        return np.where(np.abs(states) < ROUND_OFF * np.abs(states).max(), 0, states)

    def values(self, given: dict[str, float]) -> Real:
        """Return the values ``(parameters,)`` of all the parameters. One that is neither given nor fixed is zero."""
        known = self.fixed | given
        return np.array([known.get(name, 0.0) for name in self.form.parameters])

    def basis(self, unknowns: dict[str, float]) -> Real:
        """Return the matrix that takes centred parameters to these ``unknowns``, near their given values."""
        places = [self.form.parameters.index(name) for name in unknowns]
        return self._basis(self.values(unknowns), places)

    def centred_values(self, values: dict[str, float], at: dict[str, float]) -> dict[str, float]:
        """Return the centred parameters for ``values`` of the unknowns, or for changes of them, in ``basis(at)``."""
        if not self.form.means:
            return values
        centred = np.linalg.solve(self.basis(at), [values[name] for name in at])
        return dict(zip(at, centred.tolist(), strict=True))

    def uncentred_sizes(self, sizes: dict[str, float], at: dict[str, float]) -> dict[str, float]:
        """Return the most that each unknown moves when the centred parameters of ``basis(at)`` move by ``sizes``."""
        if not self.form.means:
            return {name: sizes[name] for name in at}
        moves = np.abs(self.basis(at)) @ [sizes[name] for name in at]
        return dict(zip(at, moves.tolist(), strict=True))

    def solve(self, names: Sequence[str], given: dict[str, float], offsetting: Sequence[str] = ()) -> Regression:
        """Estimate the parameters ``names``, with the others as ``values(given)`` has them.

        The method is variable projection: a search over those that enter nonlinearly, and a regression for the rest.
        Of the given parameters ``offsetting``, it is the centred values that are held. They are in the result too.
        """
        parameters = self.form.parameters
        others = [name for name in parameters if name not in names]
        linear = [parameters.index(name) for name in self._jointly_linear([*names, *others])]
        unknown = [parameters.index(name) for name in names]
        regressed = [index for index in unknown if index in linear]
        searched = [index for index in unknown if index not in linear]
        offsets = [parameters.index(name) for name in offsetting]

        regress = partial(self._regress, free=regressed, linear=linear, offsets=offsets)
        start = self.values(dict.fromkeys(names, 1.0) | given)
        if searched:
            start = search_nonlinear(regress, self._jacobian, start, searched, len(self.states))
        values, residual = regress(start)
        estimates = dict(zip([*names, *offsetting], values[unknown + offsets].tolist(), strict=True))
        return Regression(estimates, residual)

    def from_rates(self, names: Sequence[str], given: dict[str, float]) -> dict[str, float]:
        """Estimate the linear terms among ``names`` from the rate at which each strong mode grows and turns.

        The rates come from a first-order autoregression of each mode. Unlike the weak form, that holds however much a
        mode changes between snapshots. The result is empty if there are no such terms or modes.
        """
        is_tested = self.grid.shells < self._tested_modes
        shells = self.grid.shells[is_tested]
        power = np.sum(np.abs(self.states[:-1, is_tested]) ** 2, axis=0)
        lagged_products = np.sum(self.states[1:] * self.states[:-1].conj(), axis=0)[is_tested]
        amplification = lagged_products / np.maximum(power, 1e-300)
        min_power = MIN_POWER_FOR_RATE * power[1:].max() + len(self.states) * (2 * self.survey.noise_floor) ** 2
        is_strong = (power > min_power) & (amplification != 0) & (shells > 0)
        strong_modes = np.flatnonzero(is_tested)[is_strong]

        values = self.values(given)
        known_rates = self.stepper.linear_rates(values)[strong_modes]
        columns = {}
        linear = self._jointly_linear(names)
        places = [self.form.parameters.index(name) for name in linear]
        for name, direction in zip(linear, self._basis(values, places).T, strict=True):
            raised = values.copy()
            raised[places] += direction
            column = self.stepper.linear_rates(raised)[strong_modes] - known_rates
            is_cancelled = np.count_nonzero(direction) > 1  # other unknowns then stand for its linear part
            if column.any() and not is_cancelled:
                columns[name] = column
        if not columns or not np.isfinite(known_rates).all():
            return {}

        growth = np.log(np.abs(amplification[is_strong]))
        phases = _unwrapped(np.angle(amplification[is_strong]), shells[is_strong])
        rates = (growth + 1j * phases) / self.survey.stretch.interval - known_rates
        weights = np.sqrt(power[is_strong])
        design = (np.array(list(columns.values())) * weights).view(float)
        target = (rates * weights).view(float)
        sizes = np.linalg.norm(design, axis=1)
        solution = np.linalg.lstsq(design.T / sizes, target)[0] / sizes
        return dict(zip(columns, solution.tolist(), strict=True))

    def natural_scale(self, given: dict[str, float]) -> dict[str, float]:
        """Return, for each parameter, the change that would alter the equation by as much as its largest term.

        The keys of ``given`` are the unknowns. Their scales are those of the centred parameters.
        """
        values = self.values(given)
        linear = self._jointly_linear(self.form.parameters)
        point = np.where(np.isin(self.form.parameters, linear), 0.0, values)
        if point.any():  # otherwise the terms do not depend on the values, and one evaluation serves for all
            point = values
        terms = self._terms(point).untested
        sizes = np.nan_to_num(self._rms_norm(terms))
        term_sizes = sizes[1:]
        if self.form.means:
            places = [self.form.parameters.index(name) for name in given]
            centred_terms = np.tensordot(self.basis(given).T, terms[1:][places], 1)
            term_sizes[places] = np.nan_to_num(self._rms_norm(centred_terms))
            largest_term = self._largest_piece(values)
        else:
            is_factor = self.form.plain_factors()  # a frequency times the derivative by it is no term of the equation
            largest_term = float(np.max(np.abs(values) * term_sizes, where=is_factor, initial=sizes[0]))
        largest = max(self._time_derivative_size, largest_term)

        scales = dict.fromkeys(self.form.parameters, 1.0)
        for name, size in zip(self.form.parameters, term_sizes, strict=True):
            if size > 0 and largest > 0:
                scales[name] = float(largest / size)
        return scales

    def _basis(self, values: Real, places: list[int]) -> Real:
        """Return the matrix that takes centred parameters to those at ``places``; the identity if not centred."""
        if not self.form.means:
            return np.eye(len(places))
        return centred_basis(self.form, values, places)

    def _largest_piece(self, values: Real) -> float:
        """Return the RMS norm of the centred equation's largest piece, without its mean over space.

        The parameters' own terms would not do, as they have large parts that cancel each other.
        """
        coefficients = self.form.coefficients(values)
        count = len(self.form.pieces)
        pieces = self._piece_stepper.terms(self.states, self.survey.stretch.t, coefficients)[1 : 1 + count]
        sizes = np.abs(coefficients[:count]) * self._rms_norm(pieces * (self.grid.shells > 0))
        return float(np.nan_to_num(sizes).max())

    @cached_property
    def _piece_stepper(self) -> Stepper:
        """A solver that evaluates each piece of the equation as a term of its own."""
        return Stepper(self.grid, self.form.by_coefficient(), "etdrk4")

    @cached_property
    def _signal_modes(self) -> int:
        """The number of shells of the data that enter the terms."""
        dimensions = len(self.survey.stretch.shape)
        return max(2, min(self.survey.signal, round(MAX_WAVES ** (1 / dimensions))))

    @cached_property
    def _tested_modes(self) -> int:
        """The number of shells in which the equation is tested."""
        record = self.survey.stretch
        if self.survey.noise_is_measured or not record.full_grid:
            reliable = max(record.shape) // 2
        else:  # the top of the spectrum may hold aliases
            reliable = max(record.shape) // 3
        return max(2, min(self._signal_modes, reliable))

    @cached_property
    def _noisier_states(self) -> Complex:
        """The states with one more draw of noise, which shows what noise does to the terms."""
        draws = np.random.default_rng(0).standard_normal((len(self.states), 2 * self.grid.modes)).view(complex)
        return self.states + self.survey.noise_floor / np.sqrt(2) * draws * (self.grid.shells < self._signal_modes)

    @cached_property
    def _intervals(self) -> Real:
        """The times between snapshots, ``(intervals, 1)``."""
        return np.diff(self.survey.stretch.t)[:, None]

    @cached_property
    def _windows(self) -> Real:
        """The test functions ``(windows, intervals)``: overlapping bumps of the shape sin^2."""
        intervals = len(self._intervals)
        width = max(1, min(WINDOW_INTERVALS, intervals // 4))
        starts = np.arange(0, intervals - width + 1, max(1, width // 3))
        phase = (np.arange(intervals) - starts[:, None] + 1) / (width + 1)
        return np.where((phase > 0) & (phase < 1), np.sin(np.pi * phase) ** 2, 0.0)

    @cached_property
    def _tested_time_derivative(self) -> Any:
        """The time derivative of the data, tested."""
        return self._tested(np.diff(self.states, axis=0))

    @cached_property
    def _time_derivative_size(self) -> float:
        """The RMS norm of the time derivative; at least the rate that would change the field over the stretch."""
        derivative = self._windows @ np.diff(self.states, axis=0) / (self._windows @ self._intervals)
        slowest = self._rms_norm(self.states * (self.grid.shells > 0)) / self._intervals.sum()
        return max(float(self._rms_norm(derivative)), float(slowest))

    def _tested(self, integrals: Complex) -> Any:
        """Return the sums ``(..., windows, entries)`` of ``integrals (..., intervals, modes)`` under each window."""
        is_tested = self.grid.shells < self._tested_modes
        if self.survey.stretch.full_grid:
            return self._windows @ integrals[..., is_tested]
        taper = np.cos(np.pi / 2 * self.grid.shells / self._tested_modes)
        tapered = self._windows @ (integrals * is_tested * taper)
        return self.grid.evaluate(tapered, [2 * self._tested_modes]).reshape(*tapered.shape[:-1], -1)

    def _integrated(self, terms: Complex) -> Complex:
        """Return the integrals of ``terms (rows, snapshots, modes)`` over each interval, by the trapezoidal rule."""
        return self._intervals * (terms[:, 1:] + terms[:, :-1]) / 2

    def _rms_norm(self, series: Any) -> Real:
        """Return the RMS over time of the L2 norm of ``series (..., times, modes)``, in the tested shells."""
        norms = self.grid.norm(series * (self.grid.shells < self._tested_modes))
        return np.sqrt(np.mean(norms**2, axis=-1))

    def _terms(self, values: Real) -> _Terms:
        """Evaluate the equation on the data at ``values (parameters,)``. The last result is remembered."""
        key = values.tobytes()
        if key not in self._last_terms:
            times = self.survey.stretch.t
            untested = self.stepper.terms(self.states, times, values)
            noisier = self.stepper.terms(self._noisier_states, times, values)
            tested = self._tested(self._integrated(untested))
            tested[0] += self._tested_time_derivative
            noise = self._tested(self._integrated(noisier - untested))
            self._last_terms = {key: _Terms(tested, noise, untested)}
        return self._last_terms[key]

    def _jacobian(self, values: Real) -> Any:
        """Return the derivative ``(windows * entries, parameters)`` of the tested residual."""
        return self._terms(values).tested[1:].reshape(len(values), -1).T

    def _jointly_linear(self, names: Sequence[str]) -> list[str]:
        """Return those of ``names`` that the equation is linear in, all at once. Earlier names take precedence."""
        linear: list[str] = []
        for name in names:
            if not self.form.nonlinear([*linear, name]):
                linear.append(name)
        return linear

    def _regress(self, values: Real, free: list[int], linear: list[int], offsets: list[int]) -> tuple[Real, float]:
        """Return ``values`` with the parameters at ``free`` fitted, and the residual of a typical entry.

        ``linear`` has the places of all the parameters that the equation is linear in, which include the free ones.
        The regression is on the centred parameters, whose terms differ. Those at ``offsets`` move with the free ones.
        """
        origin = values.copy()
        origin[linear] = 0.0
        terms = self._terms(origin)
        known = values - origin
        known[free] = 0.0
        known_weights = np.append(1.0, known)

        moving = offsets + free
        directions = self._basis(values, moving)[:, len(offsets) :].T  # (free, moving)
        rows = [1 + index for index in moving]
        sizes = self._rms_norm(np.tensordot(directions, terms.untested[rows], 1))
        sizes = np.where(sizes > 0, sizes, 1.0)

        def as_system(tested: Complex) -> Complex:
            """Return the free terms at unit size, and then minus the sum of the known ones."""
            columns = np.tensordot(directions, tested[rows], 1) / sizes[:, None, None]
            target = -np.tensordot(known_weights, tested, 1)
            return np.array([*columns, target])

        change = np.sqrt(np.mean(np.abs(self._tested_time_derivative) ** 2, axis=0))
        solution, residual = _reweighted_least_squares(as_system(terms.tested), as_system(terms.noise), change)
        if solution is None:
            return values, residual
        fitted = values.copy()
        fitted[free] = 0.0
        fitted[moving] += (solution / sizes) @ directions
        return fitted, residual


def _reweighted_least_squares(system: Complex, noise: Complex, change: Real) -> tuple[Real | None, float]:
    """Return the solution of a tested system by iteratively reweighted least squares, and a typical entry's residual.

    ``system (terms + 1, windows, entries)`` has the terms and then their target. ``noise`` is what noise adds to it,
    and ``change (entries,)`` is the size of the time derivative. Entries are weighted by how well they fit, which
    leaves out the modes that are too fast for the sampling. There is no solution if the terms overflow, as they may
    while a nonlinear parameter is searched for.
    """
    products = np.einsum("iwm,jwm->mij", system, system.conj()).real
    noise_products = np.einsum("iwm,jwm->mij", noise, noise.conj()).real
    if not np.abs([products, noise_products]).max() < MAX_PRODUCT:
        return None, np.inf

    min_scatter = MIN_SCATTER_OF_OWN_CHANGE * change + MIN_SCATTER_OF_LARGEST_CHANGE * change.max() + 1e-150
    scatter = np.ones_like(change)
    for _ in range(REWEIGHTINGS):
        weights = (scatter.min() / scatter) ** 2
        solution = _corrected_solution(np.tensordot(weights, products, 1), np.tensordot(weights, noise_products, 1))
        residuals = np.tensordot(np.append(solution, -1.0), system, 1)
        scatter = np.sqrt(np.mean(np.abs(residuals) ** 2, axis=0)) + min_scatter
    geometric_mean = np.exp(np.average(np.log(scatter), weights=change / min_scatter + 1e-9))
    return solution, float(geometric_mean)


def _corrected_solution(normal: Real, from_noise: Real) -> Real:
    """Solve normal equations by corrected least squares, as noise in the terms would shrink every coefficient.

    Both matrices are ``(terms + 1, terms + 1)``, with the target last. ``from_noise`` is subtracted from ``normal``.
    """
    if len(normal) == 1:
        return np.zeros(0)
    inverse = np.linalg.pinv(normal[:-1, :-1], RANK_TOLERANCE)
    noise_share = np.linalg.eigvals(inverse @ from_noise[:-1, :-1]).real.max()
    corrected = normal - from_noise * MAX_NOISE_SHARE / max(noise_share, MAX_NOISE_SHARE)
    return np.linalg.lstsq(corrected[:-1, :-1], corrected[:-1, -1], rcond=RANK_TOLERANCE)[0]


def _unwrapped(phases: Real, shells: Any) -> Real:
    """Add whole turns to ``phases (modes,)``, so that each continues the phase speed of the mode before it."""
    phases = phases.copy()
    for index in range(1, len(phases)):
        trend = phases[index - 1] * shells[index] / max(shells[index - 1], 1)
        phases[index] += 2 * np.pi * np.round((trend - phases[index]) / (2 * np.pi))
    return phases
