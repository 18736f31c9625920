"""First guesses for periodic data, by regression on the equation's weak form.

Each Fourier mode of the equation is integrated against smooth windows in time, so no derivative of the data is taken.
It is good to a per cent or so, which is all that an estimator needs to start from.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ksepl_cli.equation.form import Form
from ksepl_cli.inference.starts import search_nonlinear
from ksepl_cli.pde.grid import Grid, points_for
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spectral.survey import Survey
from ksepl_cli.support.arrays import Complex, Real

MOST_WAVES, FEWEST_MODES = 256, 8  # that the regression looks at; and that its grid keeps along an axis
INTERVALS = 8  # in a window
REWEIGHTINGS = 6
BEST_FIT = (1e-3, 1e-4)  # of a mode's own change, and of the largest: no mode is believed to fit better
DROWNED = 0.8  # the largest share of a term that is put down to noise
DEPENDENT = 1e-10  # of the normal matrix
HUGE = 1e150  # an entry of that matrix which would overflow when it is squared
ROUND_OFF = 1e-14  # of the strongest mode: derivatives would make terms of anything less


class FourierWeakForm:
    def __init__(self, survey: Survey, form: Form, fixed: dict[str, float]) -> None:
        record, self.form, self.survey, self.fixed = survey.stretch, form, survey, fixed
        modes = max(2, min(survey.signal, round(MOST_WAVES ** (1 / len(record.shape)))))
        grid = self.grid = Grid(
            record.lengths,
            points_for(max(modes, FEWEST_MODES), form.degree),
            form.degree,
            record.origins,
            len(form.components),
        )
        states = grid.carried(survey.states, survey.grid) * (grid.shells < modes)
        self.states = np.where(np.abs(states) < ROUND_OFF * np.abs(states).max(), 0, states)
        draws = np.random.default_rng(0).standard_normal((len(states), 2 * grid.modes)).view(complex)
        self.noisier = self.states + survey.floor / np.sqrt(2) * draws * (grid.shells < modes)
        # Aliases and interpolation fill the top of the spectrum, unless it is known to hold only noise.
        self.used = max(2, min(modes, max(record.shape) // (2 if survey.measured or not record.full_grid else 3)))
        self.stepper, self.windows = Stepper(grid, form, "etdrk4"), _windows(len(states) - 1)
        self.rate = self._tested(np.diff(self.states, axis=0))
        self.steps = np.diff(record.t)[:, None]
        self._cache: dict[bytes, tuple[Complex, Complex, Real]] = {}

    def values(self, given: dict[str, float]) -> Real:
        """Of all the parameters. One that is neither given nor fixed is zero."""
        return np.array([(self.fixed | given).get(name, 0.0) for name in self.form.parameters])

    def _tested(self, series: Complex) -> Any:
        """Sensors show the field well in some places and badly in others, so there the parts are places, not modes."""
        low = self.grid.shells < self.used
        if self.survey.stretch.full_grid:
            return self.windows @ series[..., low]
        tapered = self.windows @ (series * low * np.cos(np.pi / 2 * self.grid.shells / self.used))
        return self.grid.evaluate(tapered, [2 * self.used]).reshape(*tapered.shape[:-1], -1)

    def _size(self, series: Any) -> Real:
        return np.sqrt(np.mean(self.grid.norm(series * (self.grid.shells < self.used)) ** 2, axis=-1))

    def _terms(self, values: Real) -> tuple[Complex, Complex, Real]:
        """The tested residual and its derivative by each parameter; what noise adds to them; and their sizes."""
        if (key := values.tobytes()) not in self._cache:
            clean, noisier = (
                self.stepper.terms(states, self.survey.stretch.t, values) for states in (self.states, self.noisier)
            )
            tested = [self._tested(self.steps * (part[:, 1:] + part[:, :-1]) / 2) for part in (clean, noisier - clean)]
            tested[0][0] += self.rate
            self._cache = {key: (tested[0], tested[1], self._size(clean))}
        return self._cache[key]

    def _columns(self, values: Real) -> Any:
        return self._terms(values)[0][1:].reshape(len(values), -1).T

    def _linear_among(self, names: Sequence[str]) -> list[str]:
        linear: list[str] = []
        for name in names:
            linear += [] if self.form.nonlinear([*linear, name]) else [name]
        return linear

    def _regress(self, values: Real, free: list[int], linear: list[int]) -> tuple[Real, float]:
        """Modes are weighted by how well they fit, which leaves out those that are too fast for the sampling.

        Noise in the terms would shrink every coefficient, so its share of their products is taken out.
        """
        base = values.copy()
        base[linear] = 0.0
        tested, spurious, sizes = self._terms(base)
        held = np.append(1.0, np.where(np.isin(np.arange(len(base)), free), 0.0, values - base))
        sizes = np.where(sizes[1:][free] > 0, sizes[1:][free], 1.0)
        clean, noise = (
            np.array([*(part[1:][free] / sizes[:, None, None]), -np.tensordot(held, part, 1)])
            for part in (tested, spurious)
        )
        products, extra = (np.einsum("iwm,jwm->mij", part, part.conj()).real for part in (clean, noise))
        if not np.abs([products, extra]).max() < HUGE:  # a search passes through such values
            return values, np.inf
        motion = np.sqrt(np.mean(np.abs(self.rate) ** 2, axis=0))
        least = BEST_FIT[0] * motion + BEST_FIT[1] * motion.max() + 1e-150
        scatter, solution = np.ones_like(motion), np.zeros(0)
        for _ in range(REWEIGHTINGS):
            weights = (scatter.min() / scatter) ** 2
            total, excess = np.tensordot(weights, products, 1), np.tensordot(weights, extra, 1)
            if free:
                drowned = np.linalg.eigvals(np.linalg.pinv(total[:-1, :-1], DEPENDENT) @ excess[:-1, :-1]).real.max()
                system = total - excess * DROWNED / max(drowned, DROWNED)
                solution = np.linalg.lstsq(system[:-1, :-1], system[:-1, -1], rcond=DEPENDENT)[0]
            scatter = np.sqrt(np.mean(np.abs(np.tensordot(np.append(solution, -1.0), clean, 1)) ** 2, axis=0)) + least
        values = values.copy()
        values[free] = solution / sizes
        return values, float(np.exp(np.average(np.log(scatter), weights=motion / least + 1e-9)))

    def solve(self, names: Sequence[str], given: dict[str, float]) -> tuple[dict[str, float], float]:
        """The values of ``names``, and the typical residual of a mode."""
        parameters = self.form.parameters
        linear = [
            parameters.index(name) for name in self._linear_among([*names, *(n for n in parameters if n not in names)])
        ]
        own = [parameters.index(name) for name in names]
        regress = partial(self._regress, free=[index for index in own if index in linear], linear=linear)
        start = self.values(dict.fromkeys(names, 1.0) | given)
        nonlinear = [index for index in own if index not in linear]
        best = search_nonlinear(regress, self._columns, start, nonlinear, len(self.states)) if nonlinear else start
        values, residual = regress(best)
        return dict(zip(names, values[own].tolist(), strict=True)), residual

    def from_rates(self, names: Sequence[str], given: dict[str, float]) -> dict[str, float]:
        """The linear terms that give each mode its change from one snapshot to the next, however large that is."""
        low, states = self.grid.shells < self.used, self.states
        turned = np.sum(states[1:] * states[:-1].conj(), axis=0)[low] / np.maximum(
            power := np.sum(np.abs(states[:-1, low]) ** 2, axis=0), 1e-300
        )
        floor = BEST_FIT[0] ** 2 * power[1:].max() + len(states) * (2 * self.survey.floor) ** 2
        strong = np.flatnonzero((power > floor) & (turned != 0) & (self.grid.shells[low] > 0))
        values = self.values(given)
        base, columns = self.stepper.linear_rates(values)[low][strong], {}
        for name in self._linear_among(names):
            unit = np.array([other == name for other in self.form.parameters])
            if (column := self.stepper.linear_rates(values + unit)[low][strong] - base).any():
                columns[name] = column
        if not columns or not len(strong) or not np.isfinite(base).all():
            return {}
        shells, phases = self.grid.shells[low][strong], np.angle(turned[strong])
        for index in range(1, len(phases)):  # a phase is known up to whole turns: take those that continue its trend
            trend = phases[index - 1] * shells[index] / max(shells[index - 1], 1)
            phases[index] += 2 * np.pi * np.round((trend - phases[index]) / (2 * np.pi))
        rates = (np.log(np.abs(turned[strong])) + 1j * phases) / self.survey.stretch.interval - base
        system = (np.array([*columns.values(), rates]) * np.sqrt(power[strong])).view(float)
        sizes = np.linalg.norm(system[:-1], axis=1)
        return dict(zip(columns, (np.linalg.lstsq(system[:-1].T / sizes, system[-1])[0] / sizes).tolist(), strict=True))

    def natural_scale(self, given: dict[str, float]) -> dict[str, float]:
        """For each parameter, the change that would alter the equation by as much as its largest term."""
        values = self.values(given)
        base = np.where(
            [name in self._linear_among(self.form.parameters) for name in self.form.parameters], 0.0, values
        )
        sizes = np.nan_to_num(self._terms(values if base.any() else base)[2])
        change = self._size(self.windows @ np.diff(self.states, axis=0) / (self.windows @ self.steps))
        drift = self._size(self.states * (self.grid.shells > 0)) / self.steps.sum()
        largest = max(change, drift, sizes[0], np.max(np.abs(values) * sizes[1:], initial=0.0))
        return {
            name: float(largest / size) if size > 0 and largest > 0 else 1.0
            for name, size in zip(self.form.parameters, sizes[1:], strict=True)
        }


def _windows(intervals: int) -> Real:
    """(windows, intervals): overlapping bumps."""
    width = max(1, min(INTERVALS, intervals // 4))
    starts = np.arange(0, intervals - width + 1, max(1, width // 3))
    phase = (np.arange(intervals) - starts[:, None] + 1) / (width + 1)
    return np.where((phase > 0) & (phase < 1), np.sin(np.pi * phase) ** 2, 0.0)
