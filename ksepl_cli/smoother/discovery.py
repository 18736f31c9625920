"""What discovery needs from the smoother: its weak form, quick fits, and a linear step with every candidate in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ksepl_cli.inference.collinearity import WeakestCombination
from ksepl_cli.inference.discovery import MIN_TERM_SHARE, MIN_Z_SCORE, CandidateFit, JointEstimate
from ksepl_cli.inference.least_squares import Reduced, reduced
from ksepl_cli.inference.noise_model import estimate_noise
from ksepl_cli.inference.significance import PLAINLY_WORSE, TINY
from ksepl_cli.smoother.collinearity import compare_terms
from ksepl_cli.smoother.fit import residuals_of_samples, sample_rows, term_columns
from ksepl_cli.smoother.search import search
from ksepl_cli.smoother.setup import guesses_in, prepare
from ksepl_cli.smoother.start import START_ACCURACY, presmooth_runs
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.weak_start import SplineWeakForm
from ksepl_cli.smoother.work import ShareDone
from ksepl_cli.spec.problem import Problem
from ksepl_cli.support.errors import InputError

WEAK_ERROR = 1e-3  # of the time derivative: the weak form is no more exact than this
CLEAN_MISFIT = 10 * MIN_TERM_SHARE  # of the field: a quick fit of clean data leaves about this much, whatever its terms


@dataclass(frozen=True)
class SmootherEngine:
    """Discovery's ``Engine`` for the smoother. Make one with ``smoother_engine``."""

    problem: Problem
    progress: ShareDone
    form: SplineWeakForm  # of the whole library
    regression: Reduced  # of the time derivative on the library, in that form
    # The weak form has few equations, which enough terms will meet exactly. So no misfit counts as less than its noise.
    least_weak_misfit: float

    def weak_misfit(self, names: Sequence[str]) -> float:
        """Return the size of the residual of a weak-form regression on these terms."""
        columns = self.regression.columns[:, self._places(names)]
        _, cost = self.regression._replace(columns=columns).step()
        return math.sqrt(cost + self.least_weak_misfit**2)

    def fit(self, names: Sequence[str], guesses: dict[str, float] | None = None) -> CandidateFit:
        """Fit these terms by a quick search. The misfit is the noise that its residuals imply."""
        spec = self.problem.smoother_config(names, guesses)
        try:
            model, runs = prepare(spec, self.problem.records)
            smoother = search(model, runs, guesses_in(spec), self.progress, thorough=False)
        except (InputError, FloatingPointError, np.linalg.LinAlgError):
            return CandidateFit(dict.fromkeys(names, 0.0), math.inf, 0.0, True, False, None)
        misfit, noise = smoother.noise, runs[0].samples.noise
        return CandidateFit(
            estimates=dict(zip(model.unknown, smoother.point.unknowns.tolist(), strict=False)),
            misfit=misfit,
            misfit_limit=max(misfit * (1 + MIN_Z_SCORE**2 / smoother.freedom), CLEAN_MISFIT),
            exceeds_noise=misfit > PLAINLY_WORSE * max(noise, CLEAN_MISFIT),
            noise_limited=misfit > START_ACCURACY or noise / 2 < misfit < 2 * noise,
            result=smoother,
        )

    def weakest_combination(self, fitted: CandidateFit, candidates: Sequence[str]) -> WeakestCombination:
        """Return the combination of the fitted terms and these candidates that comes nearest to vanishing."""
        smoother: Smoother = fitted.result
        terms = smoother.model.expressions(candidates)
        return compare_terms(smoother, {name: [term] for name, term in terms.items()}).weakest

    def joint_estimate(self, fitted: CandidateFit, library: Sequence[str]) -> JointEstimate:
        """Take one Gauss-Newton step from a fit, in which the library's other terms join at zero."""
        smoother: Smoother = fitted.result
        count = len(fitted.estimates)
        others = [name for name in library if name not in fitted.estimates]
        new_columns = term_columns(smoother, list(smoother.model.expressions(others).values()))
        rows = []  # for each run: the residual, and its derivative by each term
        for linearised, columns in zip(smoother.solution.linearised, new_columns, strict=True):
            rows.append(np.hstack([linearised.projected[:, : 1 + count], columns]))
        joint = reduced(np.vstack(rows))
        step, _ = joint.step()
        covariance = joint.covariance()

        # The whole covariance is scaled for the term that autocorrelated noise affects most.
        jacobian = sample_rows(smoother, rows)[:, 1:]
        residuals = residuals_of_samples(smoother, smoother.residual + jacobian @ step, jacobian, covariance)
        noise = estimate_noise(residuals)
        worst_variance = np.max(noise.variances(residuals.influence) / np.maximum(np.diag(covariance), TINY))
        mesh_error = np.pad(smoother.refinement_move[:count], (0, len(others)))
        covariance = max(worst_variance, noise.variance) * covariance + np.diag(mesh_error**2)

        start = fitted.estimates | dict.fromkeys(others, 0.0)
        places = self._places(list(start))
        values = np.zeros(self.form.model.size)
        values[places] = list(start.values())
        natural_scale = self.form.natural_scale(values)[places]
        estimates = dict(zip(start, (values[places] + step).tolist(), strict=True))
        return JointEstimate(estimates, covariance, np.where(natural_scale > 0, natural_scale, 1.0))

    def _places(self, names: Sequence[str]) -> list[int]:
        """Return where these terms are in the library."""
        return [self.form.model.unknown.index(name) for name in names]


def smoother_engine(problem: Problem, progress: ShareDone) -> SmootherEngine:
    """Smooth the data, and set up the weak form of the whole library on it."""
    model, runs = prepare(problem.smoother_config(problem.unknown), problem.records)
    presmoothing = presmooth_runs(model, runs)
    form, zero = presmoothing.form, np.zeros(model.size)
    regression = reduced(np.column_stack([form.residuals(zero), form.columns(zero)]))
    relative_error = max(WEAK_ERROR, *(fit.noise for fit in presmoothing.fits))
    least_misfit = relative_error * float(np.linalg.norm(regression.residual))
    return SmootherEngine(problem, progress, form, regression, least_misfit)
