"""First guesses, by regression on the equation's weak form.

Each Fourier mode of the equation is integrated against smooth windows in time, so no derivative of the data is taken.
It is good to a per cent or so, which is all that an estimator needs to start from.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ksepl_cli.equation.expressions import Expression
from ksepl_cli.equation.terms import highest_degree, parse_term
from ksepl_cli.fitting.survey import Survey
from ksepl_cli.pde.grid import Grid, analyse, evaluate, points_for
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.support.arrays import Complex, Real

MOST_MODES = 256
INTERVALS = 8  # in a window


@dataclass(frozen=True)
class WeakForm:
    """``rate + sum(coefficient * terms[name]) = 0``, where each array is (windows, modes)."""

    rate: Complex
    terms: dict[str, Complex]
    noise: dict[str, Complex]  # what a made-up sample of the data's noise adds to each term
    sizes: dict[str, float]  # the root mean square of each term in the data
    slowest: float  # that of u_t or the forcing: the least that the largest term can be

    def solve(self, names: list[str], fixed: dict[str, float]) -> tuple[dict[str, float], float]:
        """The coefficients of ``names``, and the misfit: the mean logarithm of each mode's residual.

        Modes are weighted by how well they fit, which leaves out those that are too fast for the sampling. Noise in
        the terms would shrink every coefficient, so its share of their products is taken out.
        """
        sizes = np.array([self.sizes[name] or 1.0 for name in names])
        clean, noise = (
            np.array([*(table[name] / size for name, size in zip(names, sizes, strict=True)), -known])
            for table, known in (
                (self.terms, self.rate + sum(value * self.terms[name] for name, value in fixed.items())),
                (self.noise, 0 * self.rate + sum(value * self.noise[name] for name, value in fixed.items())),
            )
        )
        products, spurious = (np.einsum("iwm,jwm->mij", part, part.conj()).real for part in (clean, noise))
        motion = np.sqrt(np.mean(np.abs(self.rate) ** 2, axis=0))
        least = 1e-3 * motion + 1e-4 * motion.max() + 1e-150
        scatter, solution = np.ones_like(motion), np.zeros(0)
        for _ in range(6):
            weights = (scatter.min() / scatter) ** 2
            total, excess = np.tensordot(weights, products, 1), np.tensordot(weights, spurious, 1)
            if names:
                drowned = np.linalg.eigvals(np.linalg.pinv(total[:-1, :-1], 1e-10) @ excess[:-1, :-1]).real.max()
                system = total - excess * min(1.0, 0.8 / max(drowned, 1e-9))
                solution = np.linalg.lstsq(system[:-1, :-1], system[:-1, -1], rcond=1e-10)[0]
            residual = np.tensordot(np.append(solution, -1.0), clean, 1)
            scatter = np.sqrt(np.mean(np.abs(residual) ** 2, axis=0)) + least
        values = dict(zip(names, (solution / sizes).tolist(), strict=True))
        return values, float(np.average(np.log(scatter), weights=motion / least + 1e-9))

    def reach(self, coefficients: dict[str, float]) -> dict[str, float]:
        """For each term, the coefficient at which it would rival the largest."""
        largest = max([self.slowest, *(abs(value) * self.sizes[name] for name, value in coefficients.items())])
        return {name: largest / size if size > 0 and largest > 0 else 1.0 for name, size in self.sizes.items()}


def weak_form(survey: Survey, names: list[str], forcing: str) -> WeakForm:
    record, degree = survey.stretch, highest_degree(names)
    modes = max(2, min(survey.signal, MOST_MODES))
    grid = Grid(record.length, points_for(max(modes, 8), degree), degree, origin=float(record.x[0]))
    states = np.zeros((len(record.t), grid.modes), complex)
    states[:, :modes] = survey.states[:, :modes]
    states[np.abs(states) < 1e-14 * np.abs(states).max()] = 0  # or derivatives would make terms of round-off

    draws = np.random.default_rng(0).standard_normal((len(states), 2 * grid.modes)).view(complex)
    noisier = states + survey.floor / np.sqrt(2) * draws * (np.arange(grid.modes) < modes)
    force = Expression(forcing, ["x", "t"])
    stepper = Stepper(grid, [parse_term(name) for name in names], "etdrk4", force)
    values = stepper.term_values(states)
    spurious = stepper.term_values(noisier) - values
    forced = analyse(np.broadcast_to(force(x=grid.x, t=record.t[:, None]), (len(states), grid.points)), grid.modes)
    forced = np.nan_to_num(forced, nan=0.0, posinf=0.0, neginf=0.0)

    # Spurious modes fill the top of an aliased or interpolated spectrum.
    strong = np.flatnonzero(np.mean(np.abs(states) ** 2, axis=0) > 4 * survey.floor**2)
    used = max(
        2,
        min(
            max(strong.max(initial=0) + 1, survey.harmonic),
            modes,
            len(record.x) // (3 if survey.noise is None and record.full_grid else 2),
        ),
    )
    steps, windows = np.diff(record.t)[:, None], _windows(len(states) - 1)

    def tested(series: Complex) -> Any:
        """Sensors show the field well in some places and badly in others, so there the parts are places, not modes."""
        series = windows @ series[:, :used]
        return series if record.full_grid else evaluate(series * np.cos(np.pi / 2 * np.arange(used) / used), 2 * used)

    def integral(series: Complex) -> Complex:
        return tested(steps * (series[1:] + series[:-1]) / 2)

    def size(series: Any) -> float:
        return float(np.sqrt(np.mean(grid.norm(series[:, :used]) ** 2)))

    change = np.zeros((len(windows), grid.modes), complex)
    change[:, :used] = windows @ np.diff(states[:, :used], axis=0)
    drift = size(states * (grid.wavenumbers > 0)) / (record.t[-1] - record.t[0])
    return WeakForm(
        rate=tested(np.diff(states, axis=0)) - integral(forced),
        terms={name: integral(series) for name, series in zip(names, values, strict=True)},
        noise={name: integral(series) for name, series in zip(names, spurious, strict=True)},
        sizes={name: size(series) for name, series in zip(names, values, strict=True)},
        slowest=max(size(change / (windows @ steps)), size(forced), drift),
    )


def _windows(intervals: int) -> Real:
    """(windows, intervals): overlapping bumps."""
    width = max(1, min(INTERVALS, intervals // 4))
    starts = np.arange(0, intervals - width + 1, max(1, width // 3))
    phase = (np.arange(intervals) - starts[:, None] + 1) / (width + 1)
    return np.where((phase > 0) & (phase < 1), np.sin(np.pi * phase) ** 2, 0.0)
