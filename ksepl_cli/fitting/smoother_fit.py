"""A fit by the smoother: its config, and discovery."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.batch import Smoothed, smooth_run, solve
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.inference.checks import FAILED, Mixture
from ksepl_cli.inference.discovery import (
    MIN_TERM_SHARE,
    MIN_Z_SCORE,
    CandidateFit,
    JointEstimate,
    describe_support,
    discover,
)
from ksepl_cli.inference.least_squares import reduced
from ksepl_cli.inference.noise_model import noise_in
from ksepl_cli.smoother.collinearity import mixture_of
from ksepl_cli.smoother.review import columns_for, linearisation
from ksepl_cli.smoother.setup import prepare
from ksepl_cli.smoother.start import START_ACCURACY, presmooth_runs
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.options import Options
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.numerics import searching

WEAK_ERROR = 1e-3  # of the time derivative: the weak form is no more exact than this


class SmootherFit:
    """``data`` holds the config's keys that were chosen, such as the ends."""

    def __init__(
        self, records: list[Record], options: Options, paths: Sequence[str], progress: Progress | None, **data: Any
    ) -> None:
        self.records, self.options, self.paths, self.progress = records, options, paths, progress
        self.data = {"every": options.every or 1, **data}

    def spec(self, names: Sequence[str], guesses: dict[str, float] | None = None) -> Experiment:
        options = self.options
        unknown = {name: (options.guess | (guesses or {})).get(name) for name in names}
        return options.experiment(
            self.paths,
            self.data,
            domain={"length": options.length},
            estimator={"method": "smoother", "unknown": unknown},
        )

    def run(self, guesses: dict[str, float] | None = None) -> Smoothed:
        """``guesses`` may come from another estimator. Discovery does without, as that may have been misled."""
        options, objection = self.options, None
        names = [
            name for name in options.unknown if name in options.pde().with_inputs(self.records[0].inputs).parameters
        ]
        if options.discover:
            with searching():
                self._regress(names)
                fitted, objection = discover(self, names, bool(options.fix))
            names, guesses = list(fitted.estimates), None
        found = smooth_run(self.spec(names, guesses), self.records, self.progress)
        found.notes += [describe_support(options.unknown, list(found.estimates))] * options.discover
        return replace(found, verdict=found.verdict.unless(objection))

    def _regress(self, library: list[str]) -> None:
        """The weak form has few equations, which enough terms will meet exactly. Its noise is the least that counts."""
        self.form, smoothed = presmooth_runs(*prepare(self.spec(library), self.records))
        zero = np.zeros(self.form.model.size)
        self.weak = reduced(np.column_stack([self.form.residuals(zero), self.form.columns(zero)]))
        self.floor = max(WEAK_ERROR, *(one.noise for one in smoothed)) * float(np.linalg.norm(self.weak.residual))

    def weak_misfit(self, names: Sequence[str]) -> float:
        columns = self.weak.columns[:, list(map(self.form.model.unknown.index, names))]
        return math.sqrt(self.weak._replace(columns=columns).step()[1] + self.floor**2)

    def fit(self, names: Sequence[str], guesses: dict[str, float] | None = None) -> CandidateFit:
        try:
            smoother = solve(self.spec(names, guesses), self.records, self.progress, thorough=False)
        except InputError:
            return CandidateFit(dict.fromkeys(names, 0.0), math.inf, 0.0, True, False, None)
        estimates = dict(zip(smoother.model.unknown, smoother.point.unknowns[: len(names)].tolist(), strict=False))
        at_noise = (
            smoother.noise > START_ACCURACY or 1 / 2 < smoother.noise / max(smoother.runs[0].samples.noise, 1e-300) < 2
        )
        tolerance = max(smoother.noise * (1 + MIN_Z_SCORE**2 / smoother.freedom), 10 * MIN_TERM_SHARE)
        loud = smoother.noise > FAILED * max(smoother.runs[0].samples.noise, 10 * MIN_TERM_SHARE)
        return CandidateFit(estimates, smoother.noise, tolerance, loud, at_noise, smoother)

    def mixture(self, fitted: CandidateFit, candidates: Sequence[str]) -> Mixture:
        terms = fitted.result.model.expressions(candidates)
        return mixture_of(fitted.result, {name: [term] for name, term in terms.items()})[0]

    def joint_estimate(self, fitted: CandidateFit, library: Sequence[str]) -> JointEstimate | None:
        smoother, others = fitted.result, [name for name in library if name not in fitted.estimates]
        extra = columns_for(smoother, list(smoother.model.expressions(others).values()))
        fit = linearisation(smoother, {})
        own = slice(1 + len(fitted.estimates))
        rows = [
            np.hstack([part.projected[:, own], more])
            for part, more in zip(smoother.solution.linearised, extra, strict=True)
        ]
        problem = reduced(np.vstack(rows))
        step, white = problem.step()[0], problem.covariance()
        samples = np.vstack([part[: system.sample_count] for part, system in zip(rows, smoother.systems, strict=True)])
        noise = noise_in(
            fit.residual + samples[:, 1:] @ step, samples[:, 1:] @ white, fit.cells, fit.fitted, fit.leftover
        )
        widening = max(np.max(np.diag(noise.covariance) / np.diag(white)), noise.variance)
        numerical = np.pad(smoother.refinement_move[: own.stop - 1], (0, len(others)))
        start = fitted.estimates | dict.fromkeys(others, 0.0)
        places, values = list(map(self.form.model.unknown.index, start)), np.zeros(self.form.model.size)
        values[places] = list(start.values())
        natural_scale = self.form.natural_scale(values)[places]
        estimates = dict(zip(start, (values[places] + step).tolist(), strict=True))
        return JointEstimate(
            estimates, widening * white + np.diag(numerical**2), np.where(natural_scale > 0, natural_scale, 1.0)
        )
