"""Trial runs of an estimator on part of a record, and what is measured on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.estimators.base import Report
from ksepl_cli.estimators.held import Held
from ksepl_cli.estimators.kalman import PROBES, Kalman
from ksepl_cli.estimators.sensitivity import Sensitivity
from ksepl_cli.experiment.build import Parts, build
from ksepl_cli.experiment.in_time import assimilate
from ksepl_cli.pde.grid import Grid
from ksepl_cli.spectral.setup import Setup
from ksepl_cli.support.arrays import Complex, Mask, Real, rms
from ksepl_cli.support.errors import log

SAMPLED_STATES = 16  # that a trial keeps, for the checks of the step and of collinearity
SPIN_UP_SHARE = 1 / 6  # of a trial: its states are not sampled, as the model does not yet follow the data
TAIL_SHARE = 1 / 20  # of a model's modes: the highest, whose size shows whether the grid is fine enough
MAX_BLOW_UP_SHARE = 1 / 8  # of a trial's forecasts: with more, it has failed
SMALL_INNOVATION = 0.1  # of the change between snapshots: a model with less predicts the data, if roughly
NOISE_MARGIN = 2.0  # times the innovation that noise alone would give: a larger one shows an error in the model
MIN_CHANGE = 1e-7  # of the field: keeps a field at rest from making every innovation look large


class TrialState(NamedTuple):
    """The estimated state at one observation of a trial."""

    time: float
    state: Complex  # (modes,)
    innovation_norm: float


@dataclass(frozen=True)
class Outcome:
    """What a trial run showed. Norms are L2 norms, and each is the RMS over the later half of the trial."""

    estimates: dict[str, float]
    covariance: Real  # (unknowns, unknowns)
    failed: bool  # whether forecasts blew up; the fields below are then not measured
    innovation_norm: float = math.inf  # the one score by which starts and models are compared
    change: float = 0.0  # the norm of the change in the observations between snapshots
    expected_norm: float = 0.0  # of the innovation that noise alone would give
    tail_norm: float = 0.0  # of the highest modes that the model keeps
    field_norm: float = 0.0  # of the state without its mean
    samples: Sequence[TrialState] = ()
    std: dict[str, float] = field(default_factory=dict)  # the standard errors
    centred_std: dict[str, float] = field(default_factory=dict)  # those of the centred parameters
    observer: Any = None  # whose grid the samples are on
    filter_rows: int = 0  # that a Kalman filter stepped
    cost: float = math.inf  # the sum of squared innovations over the whole trial, at its best estimates
    report: Report | None = None  # on all of the trial's observations
    entries: int = 1  # in one innovation

    @property
    def relative_innovation(self) -> float:
        """The innovation over the change between snapshots. A forecast of no change would score 1."""
        return self.innovation_norm / max(self.change, MIN_CHANGE * self.field_norm, 1e-300)

    @property
    def exceeds_noise(self) -> bool:
        """Whether the innovation is plainly larger than noise alone would make it."""
        return self.innovation_norm > NOISE_MARGIN * self.expected_norm

    @property
    def fails_to_predict(self) -> bool:
        """Whether the model is so far from predicting the data that no finer grid or step would mend it."""
        return self.failed or (self.relative_innovation > SMALL_INNOVATION and self.exceeds_noise)


class Trial(NamedTuple):
    """A set of choices, with what a trial run of them showed."""

    setup: Setup
    outcome: Outcome


def trial(setup: Setup, record: Snapshots) -> Outcome:
    """Run the estimator of ``setup`` over every snapshot of ``record``, and measure how well it follows them."""
    parts = build(replace(setup, every=1).experiment(record), record)
    estimator = parts.estimator
    assert isinstance(estimator, Sensitivity)
    label = f"{setup.method} on {setup.points}, step {setup.step:.3g}"

    reports = []
    while parts.source.position < parts.source.total:
        block = parts.source.read(estimator.block_size)
        report = assimilate(parts, block)
        has_diverged = len(report.innovation_norm) < len(block.times)
        if has_diverged or estimator.blow_ups > 1 + MAX_BLOW_UP_SHARE * estimator.taken:
            log.debug("%s: blew up from %s", label, setup.guesses)
            scale = np.array([setup.scale[name] for name in setup.guesses])
            return Outcome(setup.guesses, np.diag(scale**2), failed=True)
        reports.append(report)

    columns = [np.concatenate(pieces) for pieces in zip(*reports, strict=True)]
    outcome = _measure(list(setup.guesses), record, parts, Report._make(columns))
    log.debug("%s: %s", label, _summary(outcome))
    return outcome


def _measure(names: list[str], record: Snapshots, parts: Parts, report: Report) -> Outcome:
    """Return the outcome of a trial that reached the end of ``record``. ``names`` are those of the unknowns."""
    estimator = parts.estimator
    assert isinstance(estimator, Sensitivity)
    grid = parts.grid
    late = report.rows(slice(len(report.innovation_norm) // 2, None))
    assert late.std is not None
    innovation_norm = rms(late.innovation_norm)

    filter_rows = 0
    if isinstance(estimator, Kalman):
        filter_rows = len(estimator.root) + PROBES
    cost = report.innovation_norm @ report.innovation_norm
    if isinstance(estimator, Held):  # its innovations are those of the guesses, before its Gauss-Newton step
        cost -= estimator.pull @ estimator.step

    return Outcome(
        estimates=dict(zip(names, late.estimate[-1].tolist(), strict=True)),
        covariance=estimator.covariance(innovation_norm),
        failed=False,
        innovation_norm=innovation_norm,
        change=rms(late.change),
        expected_norm=rms(late.expected_norm),
        tail_norm=rms(grid.norm(late.state * _tail_of(grid))),
        field_norm=rms(grid.norm(late.state * (grid.shells > 0))),
        samples=_sample_states(record.t, report, parts.monitor.fully_observed),
        std=dict(zip(names, late.std[-1].tolist(), strict=True)),
        centred_std=dict(zip(names, estimator.centred_std.tolist(), strict=True)),
        observer=parts.observer,
        filter_rows=filter_rows,
        cost=float(cost),
        report=report,
        entries=parts.observer.degrees_of_freedom(record.u[-1].ravel()),
    )


def _tail_of(grid: Grid) -> Mask:
    """Return which of a state's modes ``(modes,)`` are among the highest along some axis."""
    is_tail = np.zeros(grid.waves, bool)
    for indices, kept in zip(grid.indices, grid.kept, strict=True):
        width = max(2, int(TAIL_SHARE * kept))
        is_tail |= np.abs(indices) >= kept - width
    return np.tile(is_tail, grid.components)


def _sample_states(times: Real, report: Report, fully_observed: bool) -> list[TrialState]:
    """Return evenly spaced states from after the spin-up, and the first state too if it was observed in full."""
    count = len(report.innovation_norm)
    rows = set(np.linspace(int(SPIN_UP_SHARE * count), count - 1, SAMPLED_STATES).astype(int))
    if fully_observed:  # what decays fast shows only at first
        rows.add(0)
    return [TrialState(times[row], report.state[row], report.innovation_norm[row]) for row in sorted(rows)]


def _summary(outcome: Outcome) -> str:
    """Return a line for the debugging log."""
    estimates = ", ".join(f"{name} {value:.6g}" for name, value in outcome.estimates.items())
    return (
        f"innovation {outcome.innovation_norm:.2g}, expected {outcome.expected_norm:.2g}, "
        f"change {outcome.change:.2g}, tail {outcome.tail_norm:.2g}; {estimates}"
    )
