"""The state of a smoother's fit, which the search advances and finally returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ksepl_cli.smoother.gauss_newton import Point, SplineOptimum
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.scales import natural_scales
from ksepl_cli.smoother.splines import Scaled
from ksepl_cli.smoother.system import RunData, System
from ksepl_cli.smoother.work import Work, iteration_work
from ksepl_cli.support.arrays import Real


@dataclass(eq=False)
class Smoother:
    """A fit of splines and unknowns to some runs, as far as it has got.

    The unknowns are the model's, followed by the sensors' offsets. Samples, residuals and noise are in units of the
    samples' scales.
    """

    model: SplineModel
    runs: Sequence[RunData]
    presmoothed: list[Scaled]  # for each run, the smoothing spline that knows nothing of the equation
    hidden: list[int]  # the components that have no samples
    work: Work

    # The least-squares problem.
    systems: list[System]  # for each run, on its present mesh
    weight: float  # of the equation, against the samples
    prior: Real  # (rows, unknowns): a row for each offset, and then the unknown functions' roughness penalties

    # The estimates. Before the first solve, these are first guesses.
    point: Point
    noise: float  # the standard deviation of a sample
    freedom: float  # the residual degrees of freedom
    refinement_move: Real  # (unknowns,): how far the last refinement moved each, which estimates the mesh's error

    # Set by each solve.
    residual: Real = field(default_factory=lambda: np.zeros(0))  # (samples,): fitted minus measured, run after run
    weight_can_rise: bool = False  # whether a larger weight could still make a difference
    _solution: SplineOptimum | None = None
    _natural_scale: Real | None = None

    # Set when the search ends.
    refinement_change: float = 0.0  # the RMS change of the fitted values at the last refinement
    refinements: int = 0
    resolved: bool = False  # whether a finer mesh no longer moved the estimates
    # (parameters,): the natural scale on the smoothing splines, or 0 for a term with no derivative in space
    presmoothed_scale: Real = field(default_factory=lambda: np.zeros(0))

    @property
    def solution(self) -> SplineOptimum:
        """The result of the last solve."""
        assert self._solution is not None
        return self._solution

    def accept_solution(self, solution: SplineOptimum) -> None:
        """Move to the result of a solve."""
        self._solution = solution
        self._natural_scale = None
        self.point = solution.point

    def discard_solution(self) -> None:
        """Free the last solve's banded factors, so that they and the next are never in memory together."""
        self._solution = None

    @property
    def natural_scale(self) -> Real:
        """The change in each of the model's unknowns that would alter the equation by as much as its largest term.

        It is computed at most once for each solution.
        """
        if self._natural_scale is None:
            self._natural_scale = natural_scales(self.model, self.systems, self.point)
        return self._natural_scale

    @property
    def unknown_count(self) -> int:
        """The number of unknowns, with the offsets."""
        return len(self.point.unknowns)

    @property
    def all_directions(self) -> Real:
        """The directions that leave every unknown free to move: the identity matrix."""
        return np.eye(self.unknown_count)

    @property
    def sample_jacobian(self) -> Real:
        """The derivative of each sample's residual by each unknown, with the splines fitted again."""
        by_run = zip(self.systems, self.solution.linearised, strict=True)
        return np.vstack([linearised.jacobian[: system.sample_count] for system, linearised in by_run])

    def offsets_of(self, run: RunData) -> Real:
        """Return the estimated offset of each of a run's samples, or zeros if offsets are not fitted."""
        if run.sensors is None:
            return np.zeros(len(run.samples))
        return self.point.unknowns[run.sensors]

    def count_work(self, iterations: float) -> bool:
        """Count iterations on the costliest run's mesh, and return whether more can be afforded."""
        per_iteration = max(iteration_work(system.mesh, self.unknown_count) for system in self.systems)
        return self.work.spend(iterations * per_iteration)

    def residuals_of(self, samples: Real) -> Real:
        """Return the residuals of a linearised fit of the splines to made-up ``samples (samples, columns)``.

        That is ``(I - H) @ samples``, where ``H`` is the hat matrix with the unknowns held.
        """
        residuals = []
        start = 0
        for system, linearised in zip(self.systems, self.solution.linearised, strict=True):
            count = system.sample_count
            targets = np.pad(samples[start : start + count], ((0, linearised.solver.row_count - count), (0, 0)))
            residuals.append(linearised.solver.project(targets).residuals[:count])
            start += count
        return np.vstack(residuals)
