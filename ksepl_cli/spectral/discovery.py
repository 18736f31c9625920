"""The engine through which discovery fits sets of terms to periodic data, by trial runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ksepl_cli.inference.collinearity import WeakestCombination
from ksepl_cli.inference.discovery import MIN_TERM_SHARE, MIN_Z_SCORE, CandidateFit, JointEstimate
from ksepl_cli.inference.significance import EXACT, PLAINLY_WORSE
from ksepl_cli.spectral.collinearity import weakest_on_trial
from ksepl_cli.spectral.planner import DISCOVERY_SEARCHES, MIN_SCALE, Planner
from ksepl_cli.spectral.search import search
from ksepl_cli.spectral.setup import Setup
from ksepl_cli.spectral.starts import starts
from ksepl_cli.spectral.trials import Outcome

# The sensitivity estimator remembers only its last few snapshots, so its joint trial is cut short to save work.
JOINT_BUDGET_SHARE = 1 / 4
MIN_JOINT_SNAPSHOTS = 40


@dataclass(frozen=True)
class TrialEngine:
    """The spectral method's ``inference.discovery.Engine``. The ``result`` of each of its fits is a ``Trial``."""

    planner: Planner

    def weak_misfit(self, names: Sequence[str]) -> float:
        """Return the residual of a weak-form regression on these terms."""
        return self.planner.weak.solve(names, {}).residual

    def fit(self, names: Sequence[str], guesses: dict[str, float] | None = None) -> CandidateFit:
        """Fit these terms by a search, from ``guesses`` or else from the usual starts. The misfit is the innovation."""
        if guesses is None:
            found = search(self.planner, starts(self.planner, list(names)))
        else:
            found = search(self.planner, [guesses])
        outcome = found.outcome
        within_chance = (1 + MIN_Z_SCORE**2 / self.planner.survey.window.u.size) * outcome.innovation_norm
        noise_limit = max(PLAINLY_WORSE * outcome.expected_norm, EXACT * outcome.change)
        return CandidateFit(
            estimates=found.setup.guesses,
            misfit=math.inf if outcome.fails_to_predict else outcome.innovation_norm,
            misfit_limit=max(within_chance, MIN_TERM_SHARE * outcome.change),
            exceeds_noise=outcome.innovation_norm > noise_limit,
            noise_limited=found.setup.is_for_noise,
            result=found,
        )

    def weakest_combination(self, fitted: CandidateFit, candidates: Sequence[str]) -> WeakestCombination:
        """Return the combination of the fitted terms and the candidates that comes nearest to vanishing."""
        names = [*fitted.estimates, *candidates]
        return weakest_on_trial(names, self.planner, fitted.result.setup, fitted.result.outcome)

    def joint_estimate(self, fitted: CandidateFit, library: Sequence[str]) -> JointEstimate | None:
        """Estimate the fitted terms together with the library's others; None if that fails or the budget is spent."""
        planner = self.planner
        if planner.work > DISCOVERY_SEARCHES * planner.budget:
            return None
        setup = fitted.result.setup
        outcome = self._trial_with(setup, library)
        if outcome.failed:  # then some candidate is ill-posed even near zero
            usable = []
            for name in library:
                if name in fitted.estimates or not self._trial_with(setup, [name]).failed:
                    usable.append(name)
            outcome = self._trial_with(setup, usable)
        if outcome.failed:
            return None
        natural_scale = planner.weak.natural_scale(outcome.estimates)
        scales = np.array([natural_scale[name] for name in outcome.estimates])
        return JointEstimate(outcome.estimates, outcome.covariance, scales)

    def _trial_with(self, setup: Setup, candidates: Sequence[str]) -> Outcome:
        """Make a trial run of ``setup`` with further unknown terms, which start from zero."""
        planner = self.planner
        guesses = dict.fromkeys(candidates, 0.0) | setup.guesses
        natural_scale = planner.weak.natural_scale(guesses)
        usual_scale = planner.scales(guesses)
        scale = {name: MIN_SCALE * max(natural_scale[name], usual_scale[name]) for name in guesses}
        joint = replace(setup, guesses=guesses, scale=scale, modes=setup.kept_modes)

        record = planner.survey.stretch
        if not joint.is_for_noise:
            affordable = int(JOINT_BUDGET_SHARE * planner.budget / joint.work(record.interval))
            record = record.rows(0, max(MIN_JOINT_SNAPSHOTS, affordable))
        return planner.trial(joint, record)
