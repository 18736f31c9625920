"""The test for collinear terms, on the states of a trial run."""

import numpy as np

from ksepl_cli.inference.collinearity import CLEAN_STATE_ERROR, WeakestCombination, weakest_combination
from ksepl_cli.pde.grid import Grid, points_for
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spectral.planner import Planner
from ksepl_cli.spectral.setup import Setup
from ksepl_cli.spectral.survey import FAINT
from ksepl_cli.spectral.trials import Outcome
from ksepl_cli.support.arrays import Complex, Real

# On a record of more than this many samples, a Kalman filter's state keeps at most this share of their noise. Charged
# with all of it, a long chaotic record whose noise equals its signal would have its terms called collinear.
LONG_RECORD = 16_000
FILTERED_SHARE = 0.5


def weakest_on_trial(names: list[str], planner: Planner, setup: Setup, outcome: Outcome) -> WeakestCombination:
    """Return the combination of these parameters' terms that comes nearest to vanishing on a trial's states.

    Those states bridge the gaps in the data. In the modes that are observed, they may be wrong by the noise. In the
    others, they may be wrong by all that they differ from the data's signal.
    """
    survey, degree = planner.survey, planner.form.degree
    own = outcome.observer.grid
    grid = Grid(own.lengths, [points_for(kept, degree) for kept in own.kept], degree, own.origins, own.components)
    times = np.array([sample.time for sample in outcome.samples])
    states = np.array([sample.state for sample in outcome.samples])
    innovation_norms = np.array([sample.innovation_norm for sample in outcome.samples])

    # The noise in one mode of each state, as its own innovation implies it.
    implied_noise = setup.noise * np.maximum(innovation_norms, outcome.innovation_norm) / outcome.expected_norm
    noise = implied_noise[:, None] / np.sqrt(np.prod(setup.shape))
    if setup.method == "kalman" and planner.record.u.size > LONG_RECORD:
        noise *= FILTERED_SHARE
    least_error = FAINT if planner.record.full_grid else CLEAN_STATE_ERROR / np.sqrt(np.prod(setup.shape))
    noise = np.maximum(noise, least_error * survey.size)
    draws = np.random.default_rng(0).standard_normal((len(states), 2 * grid.modes)).view(complex) / np.sqrt(2)
    data = grid.carried(survey.states[np.searchsorted(survey.stretch.t, times)], survey.grid)
    is_observed = grid.shells < outcome.observer.band
    perturbed = np.where(is_observed, states + noise * draws, data * (grid.shells < survey.signal))

    stepper = Stepper(grid, planner.form, "etdrk4")
    values = planner.weak.values(outcome.estimates)
    rows = [1 + planner.form.parameters.index(name) for name in names]  # row 0 is the time derivative
    entries = np.repeat(is_observed, 2)  # a real and an imaginary part for each mode
    # About a large mean, a product is nearly a multiple of its linear part, so the centred terms are compared.
    centring = planner.weak.basis({name: outcome.estimates.get(name, 0.0) for name in names}).T

    def terms_on(some_states: Complex) -> Real:
        weighted = stepper.terms(some_states, times, values)[rows] * (noise.min() / noise)
        return np.tensordot(centring, grid.coordinates(weighted)[..., entries], axes=1)

    terms, perturbed_terms = terms_on(states), terms_on(perturbed)
    if not np.isfinite([terms, perturbed_terms]).all():
        return WeakestCombination(np.inf, [])
    return weakest_combination(names, terms, perturbed_terms - terms, np.repeat(grid.shells, 2)[entries])
