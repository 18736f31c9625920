"""A set of choices for a periodic fit, the config that it stands for, and trial runs of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.form import Form
from ksepl_cli.estimators.base import Report
from ksepl_cli.estimators.held import Held
from ksepl_cli.estimators.kalman import PROBES, Kalman
from ksepl_cli.estimators.sensitivity import Sensitivity
from ksepl_cli.experiment.build import build
from ksepl_cli.experiment.in_time import assimilate
from ksepl_cli.pde.grid import kept_modes, points_for
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.options import Options
from ksepl_cli.spec.sections import METHOD_KEYS
from ksepl_cli.support.arrays import Complex, Real, rms
from ksepl_cli.support.errors import log

SAMPLES, SPIN_UP = 16, 1 / 6  # states that a trial keeps for the checks; and its share that comes before them
FEWEST_MODES = 8
TOP = 1 / 20  # of a model's modes: its tail
BLOW_UPS = 1 / 8  # of a trial's forecasts: with more, it has failed
PROMISING = 0.1  # of the change between snapshots: a model whose forecasts miss by less is on the right track
STILL = 1e-7  # of the field: a smaller change between snapshots is none


@dataclass(frozen=True)
class Setup:
    options: Options
    shape: tuple[int, ...]  # of the data
    guesses: dict[str, float]
    scale: dict[str, float]
    modes: int  # that the model keeps along the longest axis
    band: int | None  # the most modes to observe; None for sensors
    step: float
    noise: float
    method: str = "sensitivity"
    tuning: dict[str, float] = field(default_factory=dict)
    tight: bool = False  # whether to keep no more modes than asked, though a fast grid has room for them
    rows: int = 32  # that the filter carries: the usual number, until a trial shows it
    every: int = 1
    solver_error: dict[str, float] = field(default_factory=dict)
    shift: float = math.nan  # what halving the step does to the estimates, as a share of the largest term

    @property
    def interpolation(self) -> str:
        return self.options.interpolation or "cubic"

    @property
    def form(self) -> Form:
        return form_of(self.options.pde(list(self.guesses)), "xyz"[: len(self.shape)])

    @property
    def points(self) -> list[int]:
        """Along each axis, the next number at which transforms are fast."""
        modes, degree = max(self.modes, self.options.modes or 0), self.form.degree
        needed = [
            points_for(max(math.ceil(modes * count / max(self.shape)), FEWEST_MODES), degree) for count in self.shape
        ]
        fast = [min(factor << max(0, math.ceil(math.log2(count / factor))) for factor in (2, 3, 5)) for count in needed]
        return [self.options.points] * len(needed) if self.options.points else needed if self.tight else fast

    @property
    def kept(self) -> int:
        return kept_modes(max(self.points), self.form.degree)

    @property
    def values(self) -> int:
        return math.prod(self.points) * len(self.form.components)

    def work(self, interval: float) -> float:
        """For each snapshot: values, times steps, times rows."""
        rows = self.rows if self.method == "kalman" else 1 + len(self.guesses)
        return rows * self.values * math.ceil(interval / self.step)

    @property
    def observed(self) -> int | None:
        return self.options.modes or (self.band and min(self.band, self.kept))

    def experiment(self, record: Snapshots, paths: Sequence[str] = ("-",), **data: Any) -> Experiment:
        observer: dict[str, Any] = {"kind": "points", "interpolation": self.interpolation}
        if self.observed:
            observer = {"kind": "fourier", "modes": self.observed}
        tuning = {**self.tuning, "scale": self.scale, "solver_error": self.solver_error, "warmup": 0}
        length, points = ([*values] if len(self.shape) > 1 else values[0] for values in (record.lengths, self.points))
        return self.options.experiment(
            paths,
            {"every": self.every, **data},
            domain={"length": length, "points": points},
            solver={"scheme": "etdrk4", "dt": self.step},
            observer=observer | {"noise": self.noise},
            estimator={"method": self.method, "unknown": self.guesses}
            | {key: tuning[key] for key in tuning if key in METHOD_KEYS[self.method]},
        )


class TrialState(NamedTuple):
    time: float
    state: Complex
    innovation_norm: float


@dataclass(frozen=True)
class Outcome:
    """Of a trial, over its later half. Sizes are L2 norms."""

    estimates: dict[str, float]
    covariance: Real
    failed: bool  # forecasts blew up
    innovation_norm: float = math.inf  # the innovation: the one score by which starts and models are compared
    change: float = 0.0
    expected_norm: float = 0.0
    tail: float = 0.0  # of the highest modes that the model keeps
    size: float = 0.0
    samples: Sequence[TrialState] = ()
    std: dict[str, float] = field(default_factory=dict)
    observer: Any = None  # whose grid those states are on
    rows: int = 0  # that a filter carried
    cost: float = math.inf  # the squared innovations of the whole trial, at its best estimates
    report: Report | None = None  # on all of the trial's observations
    entries: int = 1  # in one innovation

    @property
    def hopeless(self) -> bool:
        """Whether the model is far from predicting the data. No finer grid or step would mend that."""
        return self.failed or (self.share > PROMISING and self.innovation_norm > 2 * self.expected_norm)

    @property
    def share(self) -> float:
        return self.innovation_norm / max(self.change, STILL * self.size, 1e-300)


def _summary(outcome: Outcome) -> str:
    sizes = ", ".join(
        f"{name} {getattr(outcome, name):.2g}" for name in ("innovation_norm", "expected_norm", "change", "tail")
    )
    return f"{sizes}; " + ", ".join(f"{name} {value:.6g}" for name, value in outcome.estimates.items())


def trial(setup: Setup, record: Snapshots) -> Outcome:
    parts = build(replace(setup, every=1).experiment(record), record)
    estimator, scale = parts.estimator, np.array([setup.scale[name] for name in setup.guesses])
    assert isinstance(estimator, Sensitivity)
    reports: list[Report] = []
    while parts.source.position < parts.source.total:
        seen = parts.source.read(estimator.block_size)
        reports.append(report := assimilate(parts, seen))
        if len(report.innovation_norm) < len(seen.times) or estimator.blow_ups > 1 + BLOW_UPS * estimator.taken:
            log.debug("%s on %s, step %.3g: blew up from %s", setup.method, setup.points, setup.step, setup.guesses)
            return Outcome(setup.guesses, np.diag(scale**2), failed=True)
    whole = Report._make(map(np.concatenate, zip(*reports, strict=True)))
    late, grid = whole.rows(slice(len(whole.innovation_norm) // 2, None)), parts.grid
    spread = np.linspace(int(SPIN_UP * len(whole.innovation_norm)), len(whole.innovation_norm) - 1, SAMPLES).astype(int)
    sampled: list[int] = sorted({*spread, *[0] * parts.monitor.fully_observed})  # what decays fast shows only at first
    top = np.any(np.abs(grid.indices) >= np.array([[kept - max(2, int(TOP * kept))] for kept in grid.kept]), axis=0)
    assert late.std is not None
    outcome = Outcome(
        estimates=dict(zip(setup.guesses, late.estimate[-1].tolist(), strict=True)),
        covariance=estimator.covariance(rms(late.innovation_norm)) if len(scale) else np.zeros((0, 0)),
        failed=False,
        innovation_norm=rms(late.innovation_norm),
        change=rms(late.change),
        expected_norm=rms(late.expected_norm),
        tail=rms(grid.norm(late.state * np.tile(top, grid.components))),
        size=rms(grid.norm(late.state * (grid.shells > 0))),
        samples=[TrialState(record.t[row], whole.state[row], whole.innovation_norm[row]) for row in sampled],
        std=dict(zip(setup.guesses, late.std[-1].tolist(), strict=True)),
        observer=parts.observer,
        rows=len(estimator.root) + PROBES if isinstance(estimator, Kalman) else 0,
        cost=float(
            whole.innovation_norm @ whole.innovation_norm
            - (estimator.pull @ estimator.step if isinstance(estimator, Held) else 0)
        ),
        report=whole,
        entries=parts.observer.degrees_of_freedom(seen.values[-1]),
    )
    log.debug("%s on %s, step %.3g: %s", setup.method, setup.points, setup.step, _summary(outcome))
    return outcome
