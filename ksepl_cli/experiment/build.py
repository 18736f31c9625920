"""From a validated config to the parts that run it in time."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.expressions import Expression
from ksepl_cli.estimators.algorithm1 import Algorithm1
from ksepl_cli.estimators.base import Estimator, Model, Report
from ksepl_cli.estimators.held import Held
from ksepl_cli.estimators.kalman import Kalman
from ksepl_cli.estimators.sensitivity import Sensitivity, Tuning
from ksepl_cli.experiment.monitor import Monitor
from ksepl_cli.experiment.sources.base import Source
from ksepl_cli.experiment.sources.recorded import RecordedSource
from ksepl_cli.experiment.sources.simulated import Sampling, SimulatedSource
from ksepl_cli.observers.base import Observer
from ksepl_cli.observers.fourier import FourierObserver, SampledFourierObserver
from ksepl_cli.observers.lattice import LatticeObserver
from ksepl_cli.observers.points import PointObserver
from ksepl_cli.pde.grid import Grid, per_axis
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.recorded import snapshots_for
from ksepl_cli.spec.sections import ALGORITHM_1, default_mu
from ksepl_cli.support.arrays import Arrays, Complex, Real

LISTENER_PREFIX = "listener."  # of its keys in the restart data


class Listener(Protocol):
    """Something that hears of every block of observations, and is saved and restored with the run."""

    def watch(self, values: Real, report: Report) -> None:
        """Take in the observed ``values (rows, values)`` and the estimator's report on them."""

    def save(self) -> Arrays:
        """Return all that changes as observations arrive."""

    def restore(self, saved: Arrays) -> None:
        """Go back to what ``save`` returned."""


@dataclass(frozen=True)
class Parts:
    """The source makes observations through the observer. The estimator takes them in, and the monitor watches it."""

    grid: Grid
    observer: Observer
    source: Source
    estimator: Estimator
    monitor: Monitor
    listener: Listener | None = None

    def save(self) -> Arrays:
        """Return all that a restart needs, under keys of the form ``part.name``."""
        saved = {}
        for prefix, part in self._by_prefix().items():
            for name, value in part.save().items():
                saved[prefix + name] = value
        return saved

    def restore(self, saved: Arrays) -> None:
        """Go back to what ``save`` returned."""
        for prefix, part in self._by_prefix().items():
            part.restore({key.removeprefix(prefix): value for key, value in saved.items() if key.startswith(prefix)})

    def _by_prefix(self) -> dict[str, Source | Estimator | Monitor | Listener]:
        """Return the parts that change, by the prefix of their keys. Stored runs have these, so they must stay."""
        parts: dict[str, Source | Estimator | Monitor | Listener]
        parts = {"source.": self.source, "estimator.": self.estimator, "judge.": self.monitor}
        if self.listener:
            parts[LISTENER_PREFIX] = self.listener
        return parts


def build(spec: Experiment, record: Snapshots | None = None) -> Parts:
    """Make the parts of a run. ``record`` is what ``snapshots_for`` gives, if that is at hand."""
    source: Source
    fully_observed = False
    if spec.truth:
        assert spec.observer.interval
        source = simulation(spec)
        observer = source.observer
        interval = spec.observer.interval
    else:
        record = record or snapshots_for(spec)
        source = RecordedSource(record.t, record.u.reshape(len(record.t), -1))
        observer = _recorded_observer(spec, grid_for(spec, record), record)
        interval = record.interval
        fully_observed = record.full_grid and spec.estimator.initial is None and not np.isnan(record.u).any()
    model = _model(spec, observer)
    monitor = Monitor(model, list(spec.estimator.unknown), from_file=not spec.truth, fully_observed=fully_observed)
    return Parts(observer.grid, observer, source, _estimator(spec, model, interval), monitor)


def grid_for(spec: Experiment, record: Snapshots | None = None) -> Grid:
    """Return the solver's grid, over the period of the recorded data if there is any."""
    components = len(spec.form.components)
    if record is None:
        return Grid(spec.lengths, spec.shape, spec.form.degree, 0.0, components)
    return Grid(record.lengths, spec.shape, spec.form.degree, record.origins, components)


def make_stepper(spec: Experiment, grid: Grid) -> Stepper:
    """Return a solver for the config's equation."""
    return Stepper(grid, spec.form, spec.solver.scheme)


def simulation(spec: Experiment) -> SimulatedSource:
    """Return the source that solves the config's truth and observes it."""
    assert spec.truth and spec.t_final and spec.observer.interval
    intervals = int(spec.t_final / spec.observer.interval * (1 + 1e-12))  # round-off must not lose the last one
    schedule = Sampling(
        dt=spec.solver.dt,
        spinup_steps=round(spec.truth.spinup / spec.solver.dt),
        steps_between=spec.steps_per_observation,
        observations=intervals + 1,
    )
    grid = grid_for(spec)
    true_values = spec.values(spec.equation.known)
    initial = _initial_state(spec, spec.truth.initial, grid)
    observer = _simulated_observer(spec, grid)
    return SimulatedSource(
        make_stepper(spec, grid), true_values, initial, observer, schedule, spec.observer.noise, spec.observer.seed
    )


def _initial_state(spec: Experiment, profiles: str | dict[str, str] | None, grid: Grid) -> Complex:
    """Return the Fourier modes of an initial condition. A field that has no expression is zero."""
    places = dict(zip("xyz", np.ix_(*grid.axes()), strict=False))
    texts = spec.profiles(profiles)
    fields = []
    for name, is_imaginary in spec.form.components:
        values = Expression(texts.get(name, "0"), [*places, "i"])(**places)
        part = np.imag(values) if is_imaginary else np.real(values)
        fields.append(np.broadcast_to(part, grid.shape))
    return grid.analyse(np.array(fields))


def _simulated_observer(spec: Experiment, grid: Grid) -> Observer:
    """Return the observer that the config places on a simulated truth."""
    wanted = spec.observer
    if wanted.modes:
        return FourierObserver(grid, wanted.modes, spec.observed)
    if grid.dimensions > 1:
        return LatticeObserver(grid, per_axis(wanted.count, grid.dimensions), str(wanted.interpolation), spec.observed)
    positions = np.array(wanted.positions) if wanted.positions else grid.axes([spec.sensors])[0]
    return PointObserver(grid, positions, str(wanted.interpolation), spec.observed)


def _recorded_observer(spec: Experiment, grid: Grid, record: Snapshots) -> Observer:
    """Return the observer that matches the positions and fields of recorded data."""
    components = [spec.form.components.index(component) for component in record.components]
    if spec.observer.modes:
        return SampledFourierObserver(grid, spec.observer.modes, record.shape, components)
    if grid.dimensions > 1:
        return LatticeObserver(grid, record.shape, str(spec.observer.interpolation), components)
    return PointObserver(grid, record.axes[0], str(spec.observer.interpolation), components)


def _model(spec: Experiment, observer: Observer) -> Model:
    """Return all that the estimator may know. It gets its own solver, so not even a work array holds the truth."""
    wanted = spec.estimator
    initial = None
    if wanted.initial is not None:
        initial = _initial_state(spec, wanted.initial, observer.grid)
    return Model(
        stepper=make_stepper(spec, observer.grid),
        observer=observer,
        dt=spec.solver.dt,
        coefficients=spec.values(spec.first_guesses),
        unknown=np.array([spec.pde.parameters.index(name) for name in wanted.unknown], np.int64),
        initial=initial,
        noise=spec.observer.noise,
        solver_error=np.array([wanted.solver_error.get(name, 0.0) for name in wanted.unknown]),
    )


def _estimator(spec: Experiment, model: Model, interval: float) -> Estimator:
    """Return the estimator that the config names. ``interval`` is the usual time between observations."""
    wanted = spec.estimator
    if wanted.method in ALGORITHM_1:
        basis = "terms" if wanted.method == "least_squares" else wanted.basis
        mu = wanted.mu or default_mu(spec.observer.kind, interval)
        return Algorithm1(model, interval, mu, wanted.alpha, wanted.difference_order, basis)
    scale = np.array([wanted.scale.get(name, np.nan) for name in wanted.unknown])
    tuning = Tuning(wanted.gain, wanted.forgetting, wanted.burn_in, wanted.trust)
    if wanted.method == "kalman":
        return Kalman(model, scale, tuning, wanted.warmup)
    if wanted.method == "held":
        return Held(model, scale, tuning)
    return Sensitivity(model, scale, tuning)
