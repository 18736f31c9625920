"""The steps of discovery, with an engine that only counts its fits."""

import math

import numpy as np

from ksepl_cli.inference.collinearity import WeakestCombination
from ksepl_cli.inference.discovery import CandidateFit, JointEstimate, discover


class CountingEngine:
    """The weak form likes u best, but its fit fails. It then comes up again as a swap for u_xx."""

    def __init__(self):
        self.fitted = []

    def weak_misfit(self, names):
        return 1.0 if names == ["u"] else 2.0

    def fit(self, names, guesses=None):
        self.fitted.append(names)
        misfit = math.inf if names == ["u"] else 1.0
        return CandidateFit(dict.fromkeys(names, 1.0), misfit, 1.01 * misfit, False, True, None)

    def joint_estimate(self, fitted, library):
        estimates = {"u": 0.0, "u_xx": 1.0}
        return JointEstimate(estimates, 1e-6 * np.eye(2), np.ones(2))

    def weakest_combination(self, fitted, candidates):
        return WeakestCombination(100.0, [])


def test_a_set_is_fitted_without_guesses_only_once():
    engine = CountingEngine()
    best, objection = discover(engine, ["u", "u_xx"], may_be_empty=False)
    assert list(best.estimates) == ["u_xx"]
    assert objection is None
    assert engine.fitted.count(["u"]) == 1
