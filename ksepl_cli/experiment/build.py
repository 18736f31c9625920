"""From a validated config to the parts that run it."""

from dataclasses import dataclass

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.expressions import Expression
from ksepl_cli.equation.terms import parse_term
from ksepl_cli.estimators.algorithm1 import Algorithm1
from ksepl_cli.estimators.base import Estimator, Model
from ksepl_cli.estimators.kalman import Kalman
from ksepl_cli.estimators.sensitivity import Sensitivity, Tuning
from ksepl_cli.experiment.sources.base import Source
from ksepl_cli.experiment.sources.recorded import RecordedSource
from ksepl_cli.experiment.sources.simulated import Schedule, SimulatedSource
from ksepl_cli.experiment.verdict import Judge
from ksepl_cli.observers.base import Observer
from ksepl_cli.observers.fourier import FourierObserver, SampledFourierObserver
from ksepl_cli.observers.points import PointObserver
from ksepl_cli.pde.grid import Grid, analyse
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spec.experiment import ALGORITHM_1, Experiment, default_mu
from ksepl_cli.spec.recorded import record_for
from ksepl_cli.support.arrays import Complex


@dataclass(frozen=True)
class Parts:
    grid: Grid
    observer: Observer
    source: Source
    estimator: Estimator
    judge: Judge

    def stateful(self) -> list[tuple[str, Source | Estimator | Judge]]:
        """The parts that a restart must save and restore, by name."""
        return [("source", self.source), ("estimator", self.estimator), ("judge", self.judge)]


def build(spec: Experiment, record: Snapshots | None = None) -> Parts:
    """``record`` saves reading the config's data file again."""
    source: Source
    if spec.truth:
        assert spec.domain.length and spec.observer.interval
        grid = Grid(spec.domain.length, spec.domain.points, spec.degree)
        observer = _simulated_observer(spec, grid)
        source, interval = _simulated_source(spec, grid, observer), spec.observer.interval
    else:
        record = record_for(spec, record)
        grid = Grid(record.length, spec.domain.points, spec.degree, origin=float(record.x[0]))
        observer = _recorded_observer(spec, grid, record)
        source, interval = RecordedSource(record.t, record.u), record.interval
    model = _model(spec, grid, observer)
    return Parts(grid, observer, source, _estimator(spec, model, interval), Judge(model, list(spec.estimator.unknown)))


def make_stepper(spec: Experiment, grid: Grid) -> Stepper:
    terms = [parse_term(name) for name in spec.first_guesses]
    return Stepper(grid, terms, spec.solver.scheme, Expression(spec.equation.forcing, ["x", "t"]))


def _profile(text: str, grid: Grid) -> Complex:
    return analyse(np.broadcast_to(Expression(text, ["x"])(x=grid.x), grid.x.shape), grid.modes)


def _simulated_observer(spec: Experiment, grid: Grid) -> Observer:
    wanted = spec.observer
    if wanted.modes:
        return FourierObserver(grid, wanted.modes)
    count = wanted.count or 1
    positions = np.array(wanted.positions) if wanted.positions else grid.length * np.arange(count) / count
    return PointObserver(grid, positions, str(wanted.interpolation))


def _recorded_observer(spec: Experiment, grid: Grid, record: Snapshots) -> Observer:
    if spec.observer.modes:
        return SampledFourierObserver(grid, spec.observer.modes, len(record.x))
    return PointObserver(grid, record.x, str(spec.observer.interpolation))


def _simulated_source(spec: Experiment, grid: Grid, observer: Observer) -> Source:
    assert spec.truth and spec.t_final and spec.observer.interval
    schedule = Schedule(
        dt=spec.solver.dt,
        spinup_steps=round(spec.truth.spinup / spec.solver.dt),
        steps_between=spec.steps_per_observation,
        observations=int(spec.t_final / spec.observer.interval * (1 + 1e-12)) + 1,
    )
    coefficients = np.array(list(spec.equation.terms.values()))
    initial, noise, seed = _profile(spec.truth.initial, grid), spec.observer.noise, spec.observer.seed
    return SimulatedSource(make_stepper(spec, grid), coefficients, initial, observer, schedule, noise, seed)


def _model(spec: Experiment, grid: Grid, observer: Observer) -> Model:
    """The estimator gets a stepper of its own, so that not even a work array holds anything of the truth."""
    wanted, names = spec.estimator, list(spec.first_guesses)
    return Model(
        stepper=make_stepper(spec, grid),
        observer=observer,
        dt=spec.solver.dt,
        coefficients=np.array(list(spec.first_guesses.values())),
        unknown=np.array([names.index(name) for name in wanted.unknown], np.int64),
        initial=None if wanted.initial is None else _profile(wanted.initial, grid),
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
    return (
        Kalman(model, scale, tuning, wanted.warmup) if wanted.method == "kalman" else Sensitivity(model, scale, tuning)
    )
