"""Find where to start: a quasi-random sample of the likely ranges, and short descents from its best points.

All of it is done on coarse meshes. The search goes on, in ever wider ranges and with either sign, until several
descents have ended at the lowest optimum. It asks for more of them the less that optimum looks like the truth.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ksepl_cli.inference.significance import LARGE, SIGNIFICANT
from ksepl_cli.lines.setting import SolveFailed
from ksepl_cli.lines.solver import Resolution
from ksepl_cli.shooting.descent import Descent, Goal, descend
from ksepl_cli.shooting.objective import Objective
from ksepl_cli.shooting.unknowns import Scalar
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError, log

COARSE = Resolution(tolerance=1e-3, max_evaluations=3000)
COARSE_ACCURACY = 2e-3  # of the data's size: about the error of a coarse solve
SHORT = Goal(standard_errors=0.5, accuracy=COARSE_ACCURACY / 2, evaluations=25)
ROUNDS = 6
MOST_SOLVES = 800  # for each run: past this the search takes up no further start
FEWEST_POINTS, POINTS_PER_UNKNOWN = 6, 6  # of each round's sample
DESCENTS_PER_ROUND = 3
WIDENING = math.log(10) / 2  # of each end of a size's range, in each round
# How many descents must end at the lowest optimum: if it leaves only noise, if it leaves little else, or otherwise.
AGREEING_IF_NOISE, AGREEING_IF_CLOSE, AGREEING_OTHERWISE = 2, 3, 7
# Shares of the record that a descent fits in turn. Over many periods an oscillation has a false optimum for each period
# that it gains or loses, but over the first it has none.
HORIZONS = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
EARLY = SHORT._replace(evaluations=6)
SAMPLES_PER_UNKNOWN = 4  # that an early part must have
MOST_SWAPS = 3


@dataclass
class _Search:
    """The descents so far."""

    objective: Objective
    descents: list[Descent] = field(default_factory=list)
    failure: SolveFailed | None = None  # the first

    @property
    def best(self) -> Descent:
        """The descent with the lowest cost."""
        return min(self.descents, key=lambda descent: descent.cost)

    def ranked(self, points: Real, objective: Objective) -> list[Real]:
        """Return the points at which the model can be solved, the best first."""
        costs = np.full(len(points), math.inf)
        for index, point in enumerate(points):
            try:
                costs[index] = np.sum(objective.residuals(objective.predict(point)) ** 2)
            except SolveFailed as failure:
                self.failure = self.failure or failure
        return [points[index] for index in np.argsort(costs, kind="stable") if math.isfinite(costs[index])]

    def descend_from(self, point: Real, early_parts: list[Objective]) -> None:
        """Fit the early parts in turn and then all the samples, and keep the result if there is one."""
        try:
            at = self.objective.linearise(point)
        except SolveFailed as failure:
            self.failure = self.failure or failure
            return
        for part in early_parts:
            at = descend(part, at, EARLY).at
        descent = descend(self.objective, at, SHORT)
        values = self.objective.unknowns.scalar_values
        log.debug("from %s to %s: a cost of %.4g", values(point), values(descent.at.point), descent.cost)
        if math.isfinite(descent.cost):
            self.descents.append(descent)

    def is_as_good(self, cost: float) -> bool:
        """Return whether a cost is the lowest, to within the noise and the error of the coarse meshes."""
        return cost <= self.best.cost + cost_margin(self.objective, self.best.cost)

    def is_done(self) -> bool:
        """Return whether enough descents agree, or the work is spent."""
        if self.objective.tally.solves > MOST_SOLVES * len(self.objective.runs):
            return True
        if not self.descents:
            return False
        agreeing = sum(self.is_as_good(descent.cost) for descent in self.descents)
        return agreeing >= _agreement_needed(self.objective, self.best)


def find_optima(objective: Objective) -> list[Descent]:
    """Return where the descents ended, the best first. Among those that fit as well, one from the guesses is first."""
    search = _Search(objective)
    is_guessed = any(scalar.guess is not None for scalar in objective.unknowns.scalars)
    if is_guessed or not objective.unknowns.scalars:
        for point in search.ranked(_guessed_points(objective), objective)[:1]:
            search.descend_from(point, [])
    from_guesses = list(search.descents)

    for point, early_parts in _starts(search):
        search.descend_from(point, early_parts)
        if search.is_done():
            break
    if not search.descents:
        raise InputError(
            f"the model could not be solved at any of the {objective.tally.solves} sets of values that were tried. "
            f"{search.failure or 'Its predictions overflow.'} Check the signs of its terms, or give --guess."
        )
    for point in itertools.islice(_swapped(objective, search.best.at.point), MOST_SWAPS):
        search.descend_from(point, [])

    best = next((descent for descent in from_guesses if search.is_as_good(descent.cost)), search.best)
    others = sorted((descent for descent in search.descents if descent is not best), key=lambda descent: descent.cost)
    return [_with_positive_signs(search, best), *others]


def cost_margin(objective: Objective, cost: float) -> float:
    """Return by how much two costs near this one may differ by chance, or by the error of the coarse meshes."""
    samples = len(objective.measurements)
    mesh_error = samples * COARSE_ACCURACY**2
    return SIGNIFICANT**2 * objective.noise_variance(cost) + mesh_error


def _starts(search: _Search) -> Iterator[tuple[Real, list[Objective]]]:
    """Yield the best points of each round's sample. Every other round ranks and fits the start of the record first."""
    objective = search.objective
    scalars = objective.unknowns.scalars
    if not scalars:
        return
    count = _sample_size(scalars)
    for number in range(ROUNDS):
        shares = quasi_random(count, 2 * len(scalars), skipped=number * count)
        points = np.array([_point(scalars, row, number) for row in shares])
        early_parts = _early_parts(objective) if number % 2 else []
        ranked = search.ranked(points, early_parts[0] if early_parts else objective)
        for point in ranked[:DESCENTS_PER_ROUND]:
            yield point, early_parts


def quasi_random(count: int, dimensions: int, skipped: int = 0) -> Real:
    """Return points ``(count, dimensions)`` that fill the unit cube evenly, beginning with its centre.

    This is the Kronecker sequence ``frac(1/2 + n * alpha)``, with the square roots of the primes for alpha. It serves
    as well as Sobol's here, and spares the slow import of scipy.stats.
    """
    primes = (n for n in itertools.count(2) if all(n % factor for factor in range(2, math.isqrt(n) + 1)))
    alpha = np.sqrt(list(itertools.islice(primes, dimensions)))
    return np.asarray((0.5 + np.outer(np.arange(skipped, skipped + count), alpha)) % 1)


def _sample_size(scalars: tuple[Scalar, ...]) -> int:
    """Return how many points a sample has. An initial value that the data shows needs none of its own."""
    symbols = {scalar.symbol for scalar in scalars if scalar.is_size or scalar.run is None}
    return FEWEST_POINTS + POINTS_PER_UNKNOWN * len(symbols)


def _point(scalars: tuple[Scalar, ...], shares: Real, round_number: int) -> Real:
    """Return the point that ``shares (2 * scalars,)`` pick: first a place in each range, and then each sign."""
    places, signs = shares.reshape(2, -1)
    point = []
    for scalar, place, sign in zip(scalars, places, signs, strict=True):
        low, high = (scalar.coordinate(end) for end in scalar.likely)
        coordinate = low + place * (high - low)
        if scalar.is_size and scalar.likely.low * scalar.likely.high > 0:
            value = scalar.value(coordinate) * math.exp(round_number * WIDENING * (2 * place - 1))
            # Most parameters are written so as to be positive, so about one at a time is tried as negative.
            if round_number > 0 and sign < 1 / (1 + len(scalars)) and scalar.bounds.low < -value < scalar.bounds.high:
                value = -value
            coordinate = scalar.coordinate(float(np.clip(value, *scalar.bounds)))
        point.append(coordinate)
    return np.array(point)


def _guessed_points(objective: Objective) -> Real:
    """Return a sample in which the guessed unknowns have their guesses."""
    scalars = objective.unknowns.scalars
    open_scalars = tuple(scalar for scalar in scalars if scalar.guess is None)
    count = _sample_size(open_scalars) if open_scalars else 1
    points = np.array([_point(scalars, shares, 0) for shares in quasi_random(count, 2 * len(scalars))])
    for index, scalar in enumerate(scalars):
        if scalar.guess is not None:
            points[:, index] = scalar.coordinate(scalar.guess)
    return points


def _early_parts(objective: Objective) -> list[Objective]:
    """Return the objective with only the earliest samples counted, for each horizon that leaves enough of them."""
    measurements, weighting = objective.measurements, objective.weighting
    elapsed = measurements.time - np.array([run.start for run in objective.runs])[measurements.run]
    parts = []
    for horizon in HORIZONS:
        is_early = elapsed <= np.quantile(elapsed, horizon)
        if SAMPLES_PER_UNKNOWN * objective.unknowns.size <= is_early.sum() < len(is_early):
            sigma = np.where(is_early, weighting.sigma, np.inf)
            parts.append(replace(objective, weighting=replace(weighting, sigma=sigma)))
    return parts


def _agreement_needed(objective: Objective, best: Descent) -> int:
    """Return how many descents must agree on an optimum, by how much of its residuals is not independent noise.

    Half the mean square of successive differences measures the independent noise, as in von Neumann's ratio.
    """
    measurements = objective.measurements
    along_sensors = np.lexsort((measurements.time, measurements.sensor))
    residuals = objective.residuals(best.at.predictions)[along_sensors]
    independent = float(np.sum(np.diff(residuals) ** 2)) / 2
    systematic = (best.cost - independent) / len(residuals)
    if systematic > LARGE:
        return AGREEING_OTHERWISE
    if systematic <= max(independent / len(residuals), COARSE_ACCURACY**2):
        return AGREEING_IF_NOISE
    # A false optimum that fits closely is usually a simpler model, in which some unknown has lost its effect.
    variances = np.diag(objective.problem(best.at).covariance()) * objective.noise_variance(best.cost)
    all_have_effect = np.all(variances < 1)  # each is then known to about a factor of e
    return AGREEING_IF_CLOSE if all_have_effect else AGREEING_OTHERWISE


def _swapped(objective: Objective, point: Real) -> Iterator[Real]:
    """Yield the point with two sizes of one kind exchanged, as two rates of a chain of reactions often can be."""
    scalars = objective.unknowns.scalars
    values = objective.unknowns.scalar_values(point)
    for (one, first), (other, second) in itertools.combinations(enumerate(scalars), 2):
        # Ranges of the same width in decades have the same powers of time and length, and so the same unit.
        is_alike = math.isclose(first.likely.low * second.likely.high, second.likely.low * first.likely.high)
        overlap = max(first.likely.low, second.likely.low) < min(first.likely.high, second.likely.high)
        if first.is_size and second.is_size and is_alike and overlap and first.run == second.run:
            swapped = point.copy()
            swapped[one], swapped[other] = first.coordinate(values[other]), second.coordinate(values[one])
            yield np.clip(swapped, *objective.unknowns.bounds)


def _with_positive_signs(search: _Search, descent: Descent) -> Descent:
    """Make each negative size positive if that changes no prediction, as for a length that is only squared."""
    objective = search.objective
    for index, scalar in enumerate(objective.unknowns.scalars):
        value = scalar.value(descent.at.point[index])
        if not scalar.is_size or value >= 0 or scalar.guess is not None or -value > scalar.bounds.high:
            continue
        mirrored = descent.at.point.copy()
        mirrored[index] *= -1
        with contextlib.suppress(SolveFailed):
            at = objective.linearise(mirrored)
            if math.isclose(objective.cost(at), descent.cost, rel_tol=1e-6):
                descent = descent._replace(at=at)
    return descent
