"""The least-squares problem: the scaled residuals of all runs as a function of the unknowns, and their derivatives."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from ksepl_cli.inference.least_squares import Reduced, reduced
from ksepl_cli.lines.model import LineModel
from ksepl_cli.lines.setting import SampledFunction, SolveFailed, Values
from ksepl_cli.lines.solver import Resolution, solve
from ksepl_cli.shooting.measurements import Measurements
from ksepl_cli.shooting.runs import PosedRun
from ksepl_cli.shooting.unknowns import Role, Unknowns
from ksepl_cli.shooting.weighting import Weighting
from ksepl_cli.support.arrays import Real

# Of a coordinate, for forward differences. The solver takes the same steps for all sets of one call, so its tolerance
# does not enter the differences.
DIFFERENCE_STEP = 1e-6
LARGEST = 1e100  # of a prediction, so that sums of squares stay finite
TYPICAL_SOLVES = 400  # of a fit, by which its progress is measured


@dataclass
class Tally:
    """The number of solves so far. Limits on the work are set in solves, so that no result depends on a clock."""

    progress: Callable[[float], None]
    solves: int = 0

    def count(self) -> None:
        """Count one solve, and report the progress."""
        self.solves += 1
        self.progress(self.solves / TYPICAL_SOLVES)


class Linearisation(NamedTuple):
    """The predictions at a point, and their derivatives, in the data's units."""

    point: Real  # (unknowns,)
    predictions: Real  # (samples,)
    derivatives: Real  # (samples, unknowns)

    def moved(self, step: Real) -> "Linearisation":
        """Return the linear extrapolation to a nearby point."""
        return Linearisation(self.point + step, self.predictions + self.derivatives @ step, self.derivatives)


@dataclass(frozen=True, eq=False)
class Objective:
    """The cost ``|residuals|^2 + |prior @ point|^2``, with the solver at a held resolution."""

    model: LineModel
    runs: Sequence[PosedRun]
    measurements: Measurements
    unknowns: Unknowns
    weighting: Weighting
    resolutions: Sequence[Resolution]  # one for each run
    tally: Tally
    prior: Real | None = None  # (rows, unknowns): the roughness penalties of the unknown functions
    # What a finer solve adds to the predictions near the optimum. It makes a coarse solve about as accurate there.
    correction: Real | float = field(default=0.0)

    def values(self, point: Real, number: int) -> Values:
        """Return what the solver is given for one run."""
        run = self.runs[number]
        parameters = {**run.known, **self.unknowns.by_symbol(point, Role.PARAMETER, number)}
        initial_values = self.unknowns.by_symbol(point, Role.INITIAL_VALUE, number)
        profiles = {name: profile_through(snapshot) for name, snapshot in run.first_snapshots.items()}
        return Values(parameters, self.unknowns.tables(point, number), {**initial_values, **profiles})

    def solve_run(self, number: int, sets: Sequence[Values]) -> Real:
        """Return one run's predictions ``(sets, its samples)``, or raise SolveFailed."""
        self.tally.count()
        setting = self.runs[number].setting
        by_quantity: Mapping[str, Real] = solve(self.model, setting, sets, self.resolutions[number])
        predictions = np.hstack([by_quantity[name] for name in setting.samples])
        if not np.all(np.abs(predictions) < LARGEST):
            raise SolveFailed("What is observed overflows, or is not a number.")
        return predictions

    def predict(self, point: Real) -> Real:
        """Return the predictions ``(samples,)``, or raise SolveFailed."""
        by_run = [self.solve_run(number, [self.values(point, number)])[0] for number in range(len(self.runs))]
        return np.concatenate(by_run) + self.correction + self.offsets(point)

    def linearise(self, point: Real) -> Linearisation:
        """Return the predictions and their forward differences, from one solve of each run, or raise SolveFailed."""
        predictions = np.zeros(len(self.measurements))
        derivatives = np.zeros((len(self.measurements), self.unknowns.size))
        steps = np.where(point + DIFFERENCE_STEP > self.unknowns.bounds[1], -DIFFERENCE_STEP, DIFFERENCE_STEP)
        for number in range(len(self.runs)):
            acting = np.array(self.unknowns.acting_in(number), int)
            points = [point, *(point + np.diag(steps)[acting])]
            solved = self.solve_run(number, [self.values(one, number) for one in points])
            rows = np.flatnonzero(self.measurements.run == number)
            predictions[rows] = solved[0]
            derivatives[np.ix_(rows, acting)] = (solved[1:] - solved[0]).T / steps[acting]
        for sensor, unit in enumerate(self.unknowns.offset_units):
            derivatives[self.measurements.sensor == sensor, self.unknowns.model_size + sensor] = unit
        return Linearisation(point, predictions + self.correction + self.offsets(point), derivatives)

    def offsets(self, point: Real) -> Real:
        """Return the offset of each sample's sensor."""
        if not self.unknowns.offset_units:
            return np.zeros(len(self.measurements))
        return self.unknowns.offsets(point)[self.measurements.sensor]

    def residuals(self, predictions: Real) -> Real:
        """Return the scaled residuals ``(samples,)``."""
        return self.weighting.scaled(predictions) - self.weighting.scaled(self.measurements.values)

    def jacobian(self, at: Linearisation) -> Real:
        """Return the derivatives of the scaled residuals: ``(samples, unknowns)``."""
        return at.derivatives / self.weighting.in_data_units(at.predictions)[:, None]

    def rows(self, at: Linearisation) -> Real:
        """Return each residual, and each of the prior's, followed by its derivatives: ``(rows, 1 + unknowns)``."""
        rows = np.column_stack([self.residuals(at.predictions), self.jacobian(at)])
        if self.prior is None:
            return rows
        return np.vstack([rows, np.column_stack([self.prior @ at.point, self.prior])])

    def problem(self, at: Linearisation) -> Reduced:
        """Return the linearised problem."""
        return reduced(self.rows(at))

    def cost(self, at: Linearisation) -> float:
        """Return the sum of squares, with the prior's. It is infinite if it overflows."""
        cost = float(np.sum(self.rows(at)[:, 0] ** 2))
        return cost if math.isfinite(cost) else math.inf

    @property
    def freedom(self) -> int:
        """The degrees of freedom that a fit leaves. A function counts as one unknown."""
        unknowns = self.unknowns
        fitted_values = len(unknowns.scalars) + len(unknowns.curves) + len(unknowns.offset_units)
        return max(len(self.measurements) - fitted_values, 1)

    def noise_variance(self, cost: float) -> float:
        """Return the variance of a scaled sample that a cost implies."""
        return cost / self.freedom


def profile_through(snapshot: SampledFunction) -> Callable[[Real], Real]:
    """Return the monotone cubic through a snapshot's samples, which does not ring at a step. It is constant outside."""
    cubic = PchipInterpolator(snapshot.at, snapshot.values)
    return lambda positions: cubic(np.clip(positions, snapshot.at[0], snapshot.at[-1]))
