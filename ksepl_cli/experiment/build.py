"""From a validated config to the parts that run it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.expressions import Expression
from ksepl_cli.estimators.algorithm1 import Algorithm1
from ksepl_cli.estimators.base import Estimator, Model
from ksepl_cli.estimators.held import Held
from ksepl_cli.estimators.kalman import Kalman
from ksepl_cli.estimators.sensitivity import Sensitivity, Tuning
from ksepl_cli.experiment.monitor import Monitor
from ksepl_cli.experiment.sources.base import Source
from ksepl_cli.experiment.sources.recorded import RecordedSource
from ksepl_cli.experiment.sources.simulated import Schedule, SimulatedSource
from ksepl_cli.observers.base import Observer
from ksepl_cli.observers.fourier import FourierObserver, SampledFourierObserver
from ksepl_cli.observers.lattice import LatticeObserver
from ksepl_cli.observers.points import PointObserver
from ksepl_cli.pde.grid import Grid, per_axis
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.recorded import snapshots_for
from ksepl_cli.spec.sections import ALGORITHM_1, default_mu
from ksepl_cli.support.arrays import Complex


@dataclass(frozen=True)
class Parts:
    grid: Grid
    observer: Observer
    source: Source
    estimator: Estimator
    monitor: Monitor

    def stateful(self) -> list[tuple[str, Source | Estimator | Monitor]]:
        """The parts that a restart must save and restore, by name."""
        return [("source", self.source), ("estimator", self.estimator), ("judge", self.monitor)]


def build(spec: Experiment, record: Snapshots | None = None) -> Parts:
    """``record`` is what ``snapshots_for`` gives, if that is at hand."""
    source: Source
    if spec.truth:
        assert spec.observer.interval
        source, interval = simulation(spec), spec.observer.interval
        observer = source.observer
    else:
        record = record or snapshots_for(spec)
        observer = _recorded_observer(spec, grid_for(spec, record), record)
        source, interval = RecordedSource(record.t, record.u.reshape(len(record.t), -1)), record.interval
    model = _model(spec, observer)
    whole = bool(record and record.full_grid and model.initial is None and not np.isnan(record.u).any())
    monitor = Monitor(model, list(spec.estimator.unknown), recorded=not spec.truth, whole=whole)
    return Parts(observer.grid, observer, source, _estimator(spec, model, interval), monitor)


def grid_for(spec: Experiment, record: Snapshots | None = None) -> Grid:
    lengths, origins = (record.lengths, record.origins) if record else (spec.lengths, 0.0)
    return Grid(lengths, spec.shape, spec.form.degree, origins, len(spec.form.components))


def make_stepper(spec: Experiment, grid: Grid) -> Stepper:
    return Stepper(grid, spec.form, spec.solver.scheme)


def _state(spec: Experiment, profiles: Any, grid: Grid) -> Complex:
    """A field that has no expression is zero."""
    places, texts = dict(zip("xyz", np.ix_(*grid.axes()), strict=False)), spec.profiles(profiles)
    values = [(Expression(texts.get(name, "0"), [*places, "i"])(**places), part) for name, part in spec.form.components]
    return grid.analyse(
        np.array([np.broadcast_to(np.imag(u) if part else np.real(u), grid.shape) for u, part in values])
    )


def _simulated_observer(spec: Experiment, grid: Grid) -> Observer:
    wanted = spec.observer
    if wanted.modes:
        return FourierObserver(grid, wanted.modes, spec.observed)
    if grid.dimensions > 1:
        return LatticeObserver(grid, per_axis(wanted.count, grid.dimensions), str(wanted.interpolation), spec.observed)
    positions = np.array(wanted.positions) if wanted.positions else grid.axes([spec.sensors])[0]
    return PointObserver(grid, positions, str(wanted.interpolation), spec.observed)


def _recorded_observer(spec: Experiment, grid: Grid, record: Snapshots) -> Observer:
    components = [spec.form.components.index(component) for component in record.components]
    if spec.observer.modes:
        return SampledFourierObserver(grid, spec.observer.modes, record.shape, components)
    if grid.dimensions > 1:
        return LatticeObserver(grid, record.shape, str(spec.observer.interpolation), components)
    return PointObserver(grid, record.axes[0], str(spec.observer.interpolation), components)


def simulation(spec: Experiment) -> SimulatedSource:
    assert spec.truth and spec.t_final and spec.observer.interval
    schedule = Schedule(
        dt=spec.solver.dt,
        spinup_steps=round(spec.truth.spinup / spec.solver.dt),
        steps_between=spec.steps_per_observation,
        observations=int(spec.t_final / spec.observer.interval * (1 + 1e-12)) + 1,
    )
    grid, values = grid_for(spec), spec.values(spec.equation.known)
    initial, observer = _state(spec, spec.truth.initial, grid), _simulated_observer(spec, grid)
    return SimulatedSource(
        make_stepper(spec, grid), values, initial, observer, schedule, spec.observer.noise, spec.observer.seed
    )


def _model(spec: Experiment, observer: Observer) -> Model:
    """The estimator gets a stepper of its own, so that not even a work array holds anything of the truth."""
    wanted, names = spec.estimator, spec.pde.parameters
    return Model(
        stepper=make_stepper(spec, observer.grid),
        observer=observer,
        dt=spec.solver.dt,
        coefficients=spec.values(spec.first_guesses),
        unknown=np.array([names.index(name) for name in wanted.unknown], np.int64),
        initial=None if wanted.initial is None else _state(spec, wanted.initial, observer.grid),
        noise=spec.observer.noise,
        solver_error=np.array([wanted.solver_error.get(name, 0.0) for name in wanted.unknown]),
    )


def _estimator(spec: Experiment, model: Model, interval: float) -> Estimator:
    wanted = spec.estimator
    if wanted.method in ALGORITHM_1:
        basis = "terms" if wanted.method == "least_squares" else wanted.basis
        mu = wanted.mu or default_mu(spec.observer.kind, interval)
        return Algorithm1(model, interval, mu, wanted.alpha, wanted.difference_order, basis)
    scale = np.array([wanted.scale.get(name, np.nan) for name in wanted.unknown])
    tuning = Tuning(wanted.gain, wanted.forgetting, wanted.burn_in, wanted.trust)
    if wanted.method == "kalman":
        return Kalman(model, scale, tuning, wanted.warmup)
    return (Held if wanted.method == "held" else Sensitivity)(model, scale, tuning)
