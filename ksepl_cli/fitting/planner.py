"""Chooses everything that a fit needs, by trial runs on a stretch of the data."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ksepl_cli import limits
from ksepl_cli.arrays import Real
from ksepl_cli.errors import InputError
from ksepl_cli.estimators.kalman import PRIOR
from ksepl_cli.fitting.options import Options
from ksepl_cli.fitting.step_check import halve_step
from ksepl_cli.fitting.survey import CLEAN, Survey, survey
from ksepl_cli.fitting.trials import Outcome, Setup, trial
from ksepl_cli.fitting.weak_form import weak_form
from ksepl_cli.pde.grid import evaluate, kept_modes, points_for
from ksepl_cli.pde.terms import highest_degree, parse_term
from ksepl_cli.readers.record import Record

ROUNDS = 6
START_WIDTH = 6.0  # a trial's standard deviations
DAMPED = 3.0  # e-foldings between snapshots
RESOLVED = 1e-9  # of the field: the model's highest modes may hold this much
STEADY = 2e-9  # of a coefficient's reach: how far halving the step may move it
AFFORDABLE = 2**17  # steps times points for each snapshot. More is spent only while errors pass ROUGH,
ROUGH = 1e-6
FAINTEST_NOISE = 1e-5  # of the field: what the filter allows for in data that shows none
UNAFFORDABLE = 2**21  # and never more than this.


class Planner:
    def __init__(self, record: Record, options: Options) -> None:
        self.record, self.options = record, options
        self.sensors = not record.full_grid or options.interpolation is not None
        degree = highest_degree([*options.unknown, *options.fix])
        if options.points and (options.modes or 0) > kept_modes(options.points, degree):
            raise InputError(
                f"--modes needs --points of at least {points_for(options.modes or 0, degree)}. Raise that."
            )
        if options.every and len(record.t) <= 2 * options.every:
            raise InputError(f"--every leaves too few of the {len(record.t)} snapshots. Lower it.")
        self.survey: Survey = survey(record.rows(every=options.every or 1), every=options.every and 1)
        if options.noise is not None:
            self.survey = replace(self.survey, noise=options.noise)
        self.weak = weak_form(self.survey, [*options.unknown, *options.fix], options.forcing)
        self.shift = math.nan  # what halving the step did at the last check, as a share of the largest term
        self.stray = math.inf  # how far it moved a forecast, at the step of the last trial

    # First choices

    def first_guesses(self, names: list[str]) -> dict[str, float]:
        given = {name: value for name, value in self.options.guess.items() if name in names}
        free, fixed = [name for name in names if name not in given], self.options.fix
        while True:
            guesses = dict.fromkeys(names, 0.0) | self.weak.solve(free, fixed | given)[0] | given
            if (culprit := self._ill_posed(fixed | guesses, free)) is None:
                return guesses
            free.remove(culprit)

    def _growth(self, coefficients: dict[str, float], modes: int) -> dict[str, Real]:
        """For each linear term, the e-foldings that it adds to each mode between two snapshots."""
        waves = 2j * np.pi / self.record.length * np.arange(modes)
        terms = {name: parse_term(name) for name in coefficients}
        return {
            name: -coefficients[name] * (waves ** term.orders[0]).real * self.survey.stretch.interval
            for name, term in terms.items()
            if term.degree == 1
        }

    def _ill_posed(self, coefficients: dict[str, float], free: list[str]) -> str | None:
        """The free term that most makes the shortest waves explode, if one does."""
        shortest = {name: growth[-1] for name, growth in self._growth(coefficients, 2 * self._first_modes()).items()}
        culprits = [name for name in free if shortest.get(name, 0) > 0]
        return max(culprits, key=shortest.__getitem__) if culprits and sum(shortest.values()) > 2 else None

    def _band(self, coefficients: dict[str, float]) -> int | None:
        """Modes that die out between snapshots follow from the rest, and hold the worst of a file's own errors."""
        seen = self.survey
        if self.sensors:
            return None
        if seen.noise is None or len(self.record.t) < 20:
            return seen.ceiling
        least = math.ceil(1.2 * seen.signal) + 1 if seen.noisy else max(self._holding(0.999), seen.harmonic, 8)
        return min(seen.ceiling, max(self._lasting(coefficients, seen.ceiling), least + 1))

    def _lasting(self, coefficients: dict[str, float], modes: int) -> int:
        """How many of these modes reach up to the last one that is not strongly damped."""
        growth = sum(self._growth(coefficients, modes).values(), np.zeros(modes))
        return int(np.flatnonzero(growth > -DAMPED).max(initial=0)) + 1

    def _undamped(self, setup: Setup) -> bool:
        """Whether even the model's shortest wave outlasts a trial."""
        growth = self._growth(self.options.fix | setup.guesses, setup.kept)
        return bool(sum(rates[-1] for rates in growth.values()) * len(self.survey.window.t) > -DAMPED)

    def _holding(self, share: float) -> int:
        """The mode up to which the data has this share of its variance."""
        power = np.mean(np.abs(self.survey.states[:, 1 : self.survey.signal + 1]) ** 2, axis=0)
        power = np.maximum(power - self.survey.floor**2, 0)
        return int(np.searchsorted(np.cumsum(power), share * power.sum())) + 1

    def _first_modes(self) -> int:
        seen = self.survey
        if seen.noise is None:
            return math.ceil(max(1.2 * seen.signal, 2.4 * min(seen.signal, len(self.record.x) // 2))) + 2
        return math.ceil(seen.signal * (1.25 if seen.floor > CLEAN * seen.size / 100 else 1.0)) + 2

    def first_setup(self, guesses: dict[str, float]) -> Setup:
        seen, options = self.survey, self.options
        setup = Setup(
            options,
            guesses,
            self.scales(guesses),
            modes=self._first_modes(),
            band=self._band(options.fix | guesses),
            step=options.step or self._first_step(options.fix | guesses),
            interpolation=options.interpolation or "cubic",
        )
        if seen.noisy and self._undamped(setup):  # modes that hold only noise would pass for waves, and mislead
            setup = replace(setup, modes=math.ceil(1.15 * seen.signal) + 1, tight=True)
        if seen.noisy:
            return replace(setup, noise=seen.noise or 0.0, gain=0.5, forgetting=0.95)
        rounded = (seen.noise or 0.0) > 1e-3 * CLEAN * seen.size  # which a longer memory averages out
        return replace(setup, forgetting=0.88) if rounded and len(seen.stretch.t) > 150 else setup

    def _first_step(self, coefficients: dict[str, float]) -> float:
        """Half the time in which the nonlinear terms turn over a wave of the data's typical length."""
        typical, interval = self._holding(0.99), self.survey.stretch.interval
        amplitude = float(np.abs(evaluate(self.survey.states[:, : typical + 1], 4 * typical)).max())
        wavenumber, rate = 2 * np.pi * typical / self.record.length, 0.0
        for name, value in coefficients.items():
            if (term := parse_term(name)).degree > 1:
                rate += abs(value) * term.degree * amplitude ** (term.degree - 1) * wavenumber ** sum(term.orders)
        return interval / min(max(2, math.ceil(2 * rate * interval)), 64)

    def reach(self, guesses: dict[str, float]) -> dict[str, float]:
        return self.weak.reach(self.options.fix | guesses)

    def scales(self, guesses: dict[str, float]) -> dict[str, float]:
        reach = self.reach(guesses)
        return {name: max(abs(value), 0.2 * reach[name]) for name, value in guesses.items()}

    # Trials

    def plan(self, guesses: dict[str, float]) -> tuple[Setup, Outcome]:
        """Choices that fit these terms as well as they can be, from these guesses."""
        setup, seen, method = self.first_setup(guesses), self.survey, self.options.estimator
        may_filter = method in (None, "kalman")
        # A spline can lose the field in the widest gap between sensors at any time. The filter does not.
        if may_filter and not self.record.full_grid and len(self.record.x) < 2 * setup.kept:
            return self._filtered(
                self._best_start(replace(setup, method="kalman", noise=seen.noise or 0.1 * seen.size))
            )
        setup, outcome = self.settle(setup)
        if may_filter and seen.noise is None:
            if outcome.share < 1e-3:
                setup, outcome = self._polish(setup, outcome)
                if outcome.share < FAINTEST_NOISE and not method:
                    return setup, outcome
            crowding = 1.0 if setup.observed is None else len(self.record.x) / (2 * setup.observed)
            noise = min(outcome.miss / math.sqrt(2 * self.record.length), 0.3 * seen.size) * math.sqrt(crowding)
            setup = replace(setup, method="kalman", noise=noise)
            return self._filtered(setup if outcome.share < 0.1 else self._best_start(setup, guesses))
        return (
            self._filtered(setup) if method == "kalman" or (may_filter and seen.noisy) else self._polish(setup, outcome)
        )

    def _filtered(self, setup: Setup) -> tuple[Setup, Outcome]:
        noise = max(setup.noise, FAINTEST_NOISE * self.survey.size)
        return self._polish(*self.settle(replace(setup, method="kalman", noise=noise)))

    def _best_start(self, setup: Setup, *others: dict[str, float]) -> Setup:
        """From few positions, the weak form gets the terms' ratios about right and their size too small."""
        sizes = [setup.modes]
        if self._undamped(setup):
            sizes.append(min(setup.modes, len(self.record.x) // 3))  # undamped modes that no sensor sees only fit noise
        tried = []
        for guesses, factor, modes in itertools.product([setup.guesses, *others], (1.0, 2.0, 4.0), sizes):
            scaled = {name: value * (1 if name in self.options.guess else factor) for name, value in guesses.items()}
            wide = {name: 2 * scale for name, scale in self.scales(scaled).items()}
            start = replace(setup, guesses=scaled, scale=wide, modes=modes)
            tried.append((start, outcome := trial(start, self.survey.window.rows(0, 40))))
            if outcome.share < 0.2:
                break
        start, outcome = min(tried, key=lambda pair: pair[1].miss)
        return setup if outcome.failed else self._adapt(start, outcome)

    def settle(self, setup: Setup) -> tuple[Setup, Outcome]:
        """Run trials, each from the last one's estimates, until they call for no change of grid, guesses or noise."""
        best: tuple[Setup, Outcome] | None = None
        for attempt in range(ROUNDS):
            outcome = trial(setup, self.survey.window)
            if outcome.failed:
                if best or attempt == 2 or not self._may_refine(setup, UNAFFORDABLE):
                    break
                setup = replace(setup, step=setup.step / 3)
                continue
            tried, setup = setup, self._adapt(setup, outcome)
            usual = self.scales(tried.guesses)
            moved = any(abs(value - tried.guesses[name]) > 0.1 * usual[name] for name, value in setup.guesses.items())
            improving = not best or outcome.miss < 0.95 * best[1].miss
            best = setup, outcome
            noise_known = (
                0.7 * tried.noise <= setup.noise <= 1.4 * tried.noise
                or setup.noise == FAINTEST_NOISE * self.survey.size
            )
            narrowed = any(scale < 0.2 * tried.scale[name] for name, scale in setup.scale.items())
            unsure = narrowed and outcome.share > 1e-2  # a filter that started wide may have been biased by it
            if noise_known and setup.points == tried.points and not (moved and improving) and not unsure:
                break
        return best or (setup, outcome)

    def _adapt(self, setup: Setup, outcome: Outcome) -> Setup:
        seen, coefficients = self.survey, self.options.fix | outcome.estimates
        setup = replace(setup, guesses=outcome.estimates, scale=self.scales(outcome.estimates))
        if setup.method != "kalman":
            setup = replace(setup, band=self._band(coefficients))
        elif seen.noise is None:
            noise = setup.noise * outcome.miss / (outcome.expected or math.inf)
            setup = replace(setup, noise=max(noise, FAINTEST_NOISE * seen.size))
        if setup.method == "kalman" and outcome.miss < 1.3 * outcome.expected:
            # A narrower start keeps the filter's first steps linear. This one still leaves the answer to the data.
            scale = {name: min(setup.scale[name], START_WIDTH * std / PRIOR) for name, std in outcome.std.items()}
            setup = replace(setup, scale=scale)

        # The model needs more modes if its highest ones hold something that is neither noise nor the mark of a misfit.
        floor = 3 * (seen.noise or 0) * math.sqrt(max(4, setup.kept // 10) * self.record.length / len(self.record.x))
        allowed = max(RESOLVED * outcome.size, floor, 0.1 * outcome.miss)
        if (seen.noise is None or seen.noisy) and self._undamped(setup):
            allowed = max(allowed, outcome.miss) if outcome.share < 1e-3 else math.inf  # undamped, they keep any error
        most = limits.KALMAN_POINTS if seen.noisy or seen.noise is None else 4 * max(1024, len(self.record.x))
        if outcome.tail > allowed and 1.6 * setup.points <= min(most, limits.GRID_POINTS) and outcome.share < 1:
            setup = replace(setup, modes=math.ceil(setup.kept * (1.45 if outcome.tail > 30 * allowed else 1.15)))
        return setup

    def _polish(self, setup: Setup, outcome: Outcome) -> tuple[Setup, Outcome]:
        """Choose the step. Where the noise is not known, its errors may have passed for noise, so look again."""
        for _ in range(3):
            coarser, setup = setup, self._choose_step(setup, outcome)
            if setup.step > 0.7 * coarser.step or self.survey.noise is not None:
                break
            if setup.method == "kalman" and self.stray < 0.2 * outcome.miss:
                break
            setup, outcome = self.settle(setup)
        return setup, outcome

    def _may_refine(self, setup: Setup, budget: int) -> bool:
        rows = 8 if setup.method == "kalman" else 1  # as many times more
        return not self.options.step and 1.5 * rows * setup.points * self.survey.stretch.interval / setup.step <= budget

    def _choose_step(self, setup: Setup, outcome: Outcome) -> Setup:
        """Shorten the step until halving it moves neither the estimates nor the forecasts by anything that matters."""
        seen, reach, interval = self.survey, self.reach(setup.guesses), self.survey.stretch.interval
        tolerance = max(STEADY, 0.01 * (seen.noise or 0.0) / (seen.size or 1.0) / len(self.record.t) ** 0.5)
        if setup.method == "kalman":
            spread = min((std / reach[name] for name, std in outcome.std.items()), default=1.0)
            tolerance = max(0.1 * spread * math.sqrt(len(seen.window.t) / len(self.record.t)), 0.3 * ROUGH)
        harmless = max(ROUGH * 10 * outcome.motion, 0.1 * outcome.expected, 1e-12 * outcome.size, 1e-300)
        if outcome.miss > 2 * outcome.expected:  # no step makes a wrong model right
            tolerance, harmless = max(tolerance, 1e-3 * min(outcome.share, 1) ** 2), max(harmless, 0.01 * outcome.miss)
        earlier = math.inf
        for attempt in range(ROUNDS if outcome.samples else 0):
            shifts, stray = halve_step(setup, seen.window, outcome.samples)
            self.shift = max((abs(shift) / reach[name] for name, shift in shifts.items()), default=0.0)
            self.stray = self.stray if attempt else stray
            excess = max(self.shift / tolerance, stray / harmless)
            stalled, earlier = earlier < 1.5 * excess < math.inf and self.shift < ROUGH, excess
            if (
                excess <= 1
                or stalled
                or not self._may_refine(setup, UNAFFORDABLE if self.shift > ROUGH else AFFORDABLE)
            ):
                break
            steps = interval / setup.step
            steps = min(steps * min(1.1 * excess**0.25, 4.0), max(1.5 * steps, AFFORDABLE / setup.points))
            setup = replace(setup, step=interval / math.ceil(steps))
        return setup
