"""Whether the estimates can be trusted, judged from the observations alone."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.arrays import Arrays, Real
from ksepl_cli.estimators.base import Estimator, Model, Report

CAPACITY = 2048  # rows of evidence, thinned evenly to stay below this
FEWEST = 6  # observations
EXACT = 1e-4  # a forecast that misses by less than this share of the data's change predicts the data
ROUND_OFF = 1e-11  # of the field: a miss this small is nothing, even where the data stands still
SETTLED = 1e-4  # of a coefficient's reach
WANDER = 6.0  # standard deviations that an estimate may stray under noise
VAGUE = 0.05  # of a coefficient's reach: a standard deviation past this determines nothing
COLLINEAR = 1e9  # a variance inflated this much by the other unknowns is round-off


class Verdict(NamedTuple):
    name: str  # converged, unsettled, misfit or unidentifiable
    reason: str


class Fit(NamedTuple):
    """How well the forecasts did over the last quarter of the evidence."""

    miss: float
    motion: float
    expected: float
    echo: float
    predicts: bool


class Judge:
    """Keeps a thinned history, in constant memory, and gives the verdict on it."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.evidence = np.zeros((0, 4 + 2 * len(names)))  # miss, motion, expected, echo, estimates, std
        self.latest = np.zeros(4 + 2 * len(names))
        self.state = np.zeros(0, complex)
        self.activity = np.zeros(0)  # the largest size that each term has had in the states sampled
        self.seen, self.stride = 0, 1

    def watch(self, report: Report, model: Model) -> None:
        """Arrays are replaced here and never changed, so ``save`` need not copy them."""
        if not (count := len(report.miss)):
            return
        std = np.zeros_like(report.estimate) if report.std is None else report.std
        rows = np.column_stack([report.miss, report.motion, report.expected, report.echo, report.estimate, std])
        self.evidence = np.vstack([self.evidence, rows[-self.seen % self.stride :: self.stride]])
        while len(self.evidence) > CAPACITY:
            self.evidence, self.stride = self.evidence[::2], 2 * self.stride
        self.latest, self.state, self.seen = rows[-1], report.state[-1].copy(), self.seen + count

    def save(self) -> Arrays:
        counters = np.array([self.seen, self.stride])
        return {"evidence": self.evidence, "latest": self.latest, "state": self.state, "counters": counters}

    def restore(self, saved: Arrays) -> None:
        self.evidence, self.latest, self.state = saved["evidence"], saved["latest"], saved["state"]
        self.seen, self.stride = map(int, saved["counters"])
