"""A set of choices for a fit, the config that it stands for, and trial runs of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.terms import highest_degree
from ksepl_cli.estimators.base import Report
from ksepl_cli.estimators.sensitivity import Sensitivity
from ksepl_cli.experiment.build import build
from ksepl_cli.experiment.runner import assimilate
from ksepl_cli.experiment.verdict import rms
from ksepl_cli.fitting.options import Options
from ksepl_cli.pde.grid import kept_modes, points_for
from ksepl_cli.spec.document import Document
from ksepl_cli.spec.experiment import METHOD_KEYS, Experiment
from ksepl_cli.spec.fields import validate
from ksepl_cli.spec.reading import Reading
from ksepl_cli.support.arrays import Complex, Real

SAMPLES = 6


@dataclass(frozen=True)
class Setup:
    options: Options
    guesses: dict[str, float]
    scale: dict[str, float]
    modes: int  # that the model keeps
    band: int | None  # the most modes to observe; None for sensors
    step: float
    method: str = "sensitivity"
    noise: float = 0.0
    gain: float = 1.0
    forgetting: float = 0.7
    tight: bool = False  # whether to keep no more modes than asked, though a fast grid has room for them
    every: int = 1
    solver_error: dict[str, float] = field(default_factory=dict)
    shift: float = math.nan  # what halving the step does to the estimates, as a share of the largest term
    stray: float = math.inf  # and to a forecast, at the step of the last trial

    @property
    def interpolation(self) -> str:
        return self.options.interpolation or "cubic"

    @property
    def degree(self) -> int:
        return highest_degree([*self.guesses, *self.options.fix])

    @property
    def points(self) -> int:
        """The next number at which transforms are fast."""
        needed = points_for(max(self.modes, self.options.modes or 0, 8), self.degree)
        if self.tight and not self.options.points:
            return needed
        return self.options.points or min(
            factor << max(0, math.ceil(math.log2(needed / factor))) for factor in (2, 3, 5)
        )

    @property
    def kept(self) -> int:
        return kept_modes(self.points, self.degree)

    @property
    def observed(self) -> int | None:
        return self.options.modes or (self.band and min(self.band, self.kept))

    def experiment(self, record: Snapshots, path: str = "-") -> Experiment:
        options = self.options
        observer: dict[str, Any] = {"kind": "points", "interpolation": self.interpolation}
        if self.observed:
            observer = {"kind": "fourier", "modes": self.observed}
        tuning = {"gain": self.gain, "forgetting": self.forgetting, "scale": self.scale, "warmup": 0}
        tuning["solver_error"] = self.solver_error
        tuning = {key: value for key, value in tuning.items() if key in METHOD_KEYS[self.method]}
        reading = {"field": options.field, "x": options.x_name, "t": options.t_name, "time_axis": options.time_axis}
        reading |= options.model_dump(include=set(Reading.model_fields))
        config = {
            "name": "stream" if path == "-" else Path(path).stem,
            "equation": {"terms": options.fix, "forcing": options.forcing},
            "domain": {"length": record.length, "points": self.points},
            "solver": {"scheme": "etdrk4", "dt": self.step},
            "data": {"path": path, **reading, "dt": options.dt, "every": self.every},
            "observer": observer | {"noise": self.noise},
            "estimator": {"method": self.method, "unknown": self.guesses, **tuning},
        }
        return validate(Experiment, Document(config, "the config for this fit"))


@dataclass(frozen=True)
class Outcome:
    """Of a trial, over its later half. Sizes are L2 norms."""

    estimates: dict[str, float]
    covariance: Real
    failed: bool  # forecasts blew up
    miss: float = math.inf
    motion: float = 0.0
    expected: float = 0.0
    tail: float = 0.0  # of the highest modes that the model keeps
    size: float = 0.0
    samples: Sequence[tuple[float, Complex]] = ()  # some times, and the state at each

    @property
    def share(self) -> float:
        return self.miss / max(self.motion, 1e-7 * self.size, 1e-300)

    @property
    def std(self) -> dict[str, float]:
        return dict(zip(self.estimates, np.sqrt(np.abs(np.diag(self.covariance))).tolist(), strict=True))


def trial(setup: Setup, record: Snapshots) -> Outcome:
    parts = build(replace(setup, every=1).experiment(record), record)
    estimator, scale = parts.estimator, np.array([setup.scale[name] for name in setup.guesses])
    assert isinstance(estimator, Sensitivity)
    reports: list[Report] = []
    while parts.source.position < parts.source.total:
        seen = parts.source.read(8)
        reports.append(report := assimilate(parts, seen))
        if len(report.miss) < len(seen.times) or estimator.blow_ups > 2 + estimator.taken // 16:
            return Outcome(setup.guesses, np.diag(scale**2), failed=True)
    whole = Report._make(map(np.concatenate, zip(*reports, strict=True)))
    late = whole.rows(slice(len(whole.miss) // 2, None))
    sampled = np.unique(np.linspace(len(whole.miss) // 5, len(whole.miss) - 1, SAMPLES).astype(int))
    top = late.state * (np.arange(parts.grid.modes) >= parts.grid.modes - max(2, parts.grid.modes // 20))
    return Outcome(
        estimates=dict(zip(setup.guesses, late.estimate[-1].tolist(), strict=True)),
        covariance=estimator.covariance(rms(late.miss)) if len(scale) else np.zeros((0, 0)),
        failed=False,
        miss=rms(late.miss),
        motion=rms(late.motion),
        expected=rms(late.expected),
        tail=rms(parts.grid.norm(top)),
        size=rms(parts.grid.norm(late.state)),
        samples=list(zip(record.t[sampled], whole.state[sampled], strict=True)),
    )
