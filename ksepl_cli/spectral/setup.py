"""A set of choices for a periodic fit, and the config that it stands for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.centring import centred
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.form import Form
from ksepl_cli.pde.grid import kept_modes, points_for
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.options import Options
from ksepl_cli.spec.sections import METHOD_KEYS

MIN_MODES = 8  # along an axis: the fewest that a model keeps, and that a narrowed band observes


@dataclass(frozen=True)
class Setup:
    """All that the planner chooses. The user's ``options`` take precedence wherever they say anything."""

    options: Options
    shape: tuple[int, ...]  # of the data
    guesses: dict[str, float]
    scale: dict[str, float]  # of each centred parameter, for the estimator's trust region and prior
    modes: int  # the fewest that the model must keep along the longest axis
    band: int | None  # the most modes to observe; None to observe the samples as sensors
    step: float
    noise: float  # the standard deviation on a sample
    means: dict[str, float]  # by field: the large means that the equation is centred on
    method: str = "sensitivity"
    tuning: dict[str, float] = field(default_factory=dict)  # further keys of the config's estimator
    minimal_grid: bool = False  # whether to keep no more modes than asked, though a fast grid has room for them
    filter_rows: int = 32  # that the Kalman filter steps: the usual number, until a trial shows it
    every: int = 1  # one snapshot in this many is used
    solver_error: dict[str, float] = field(default_factory=dict)
    step_error: float = math.nan  # the most that halving the step moves an estimate, over its natural scale

    @property
    def is_for_noise(self) -> bool:
        """Whether the estimator is one of those for noisy data, which average over the whole record."""
        return self.method != "sensitivity"

    @property
    def interpolation(self) -> str:
        """The kind of spline between sensors."""
        return self.options.interpolation or "cubic"

    @property
    def form(self) -> Form:
        """The equation, with only the terms that are fixed or have a guess."""
        return centred(form_of(self.options.pde(list(self.guesses)), "xyz"[: len(self.shape)]), self.means)

    @property
    def points(self) -> list[int]:
        """The number of points of the model's grid along each axis."""
        if self.options.points:
            return [self.options.points] * len(self.shape)
        modes = max(self.modes, self.options.modes or 0)
        degree = self.form.degree
        needed = []
        for samples in self.shape:
            axis_modes = max(math.ceil(modes * samples / max(self.shape)), MIN_MODES)
            needed.append(points_for(axis_modes, degree))
        if self.minimal_grid:
            return needed
        return [_next_grid_size(count) for count in needed]

    @property
    def kept_modes(self) -> int:
        """The number of modes that the grid keeps along its longest axis, after dealiasing."""
        return kept_modes(max(self.points), self.form.degree)

    @property
    def observed_modes(self) -> int | None:
        """The number of modes that are observed along an axis; None for sensors."""
        if self.options.modes:
            return self.options.modes
        if self.band is None:
            return None
        return min(self.band, self.kept_modes)

    @property
    def grid_values(self) -> int:
        """The number of grid points times the number of real components."""
        return math.prod(self.points) * len(self.form.components)

    def work(self, interval: float) -> float:
        """Return the work of one forecast over ``interval``: grid values, times steps, times rows that are stepped."""
        rows = self.filter_rows if self.method == "kalman" else 1 + len(self.guesses)
        return rows * self.grid_values * math.ceil(interval / self.step)

    def experiment(self, record: Snapshots, paths: Sequence[str] = ("-",), **data: Any) -> Experiment:
        """Return the config of a run with these choices. ``data`` has further keys of its data section."""
        domain: dict[str, Any] = {"length": list(record.lengths), "points": self.points}
        if len(self.shape) == 1:
            domain = {"length": record.lengths[0], "points": self.points[0]}

        observer: dict[str, Any] = {"kind": "points", "interpolation": self.interpolation, "noise": self.noise}
        if self.observed_modes:
            observer = {"kind": "fourier", "modes": self.observed_modes, "noise": self.noise}

        estimator: dict[str, Any] = {"method": self.method, "unknown": self.guesses}
        settings = {**self.tuning, "scale": self.scale, "solver_error": self.solver_error, "warmup": 0}
        for key, value in settings.items():
            if key in METHOD_KEYS[self.method]:
                estimator[key] = value

        solver = {"scheme": "etdrk4", "dt": self.step, "mean": self.means or None}
        data = {"every": self.every, **data}
        return self.options.experiment(
            paths, data, domain=domain, solver=solver, observer=observer, estimator=estimator
        )


def _next_grid_size(count: int) -> int:
    """Return the least number from ``count`` on that is 2, 3 or 5 times a power of two.

    ``fft.fast_size`` allows any product of those primes, and so would give other grids, with fewer spare modes: 36
    points where this gives 40, or 108 for 128. The planner's refinement goes by these wider steps.
    """
    sizes = []
    for size in (2, 3, 5):
        while size < count:
            size *= 2
        sizes.append(size)
    return min(sizes)
