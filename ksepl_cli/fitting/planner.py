"""Improves a fit's first choices, by trial runs on a stretch of the data."""

import itertools
import math
from dataclasses import replace

from ksepl_cli.estimators.kalman import PRIOR
from ksepl_cli.fitting.first_choices import FirstChoices
from ksepl_cli.fitting.step_check import UNAFFORDABLE, choose_step, may_refine
from ksepl_cli.fitting.trials import Outcome, Setup, trial
from ksepl_cli.support import limits

ROUNDS = 6
START_WIDTH = 6.0  # a trial's standard deviations
RESOLVED = 1e-9  # of the field: the model's highest modes may hold this much
FAINTEST_NOISE = 1e-5  # of the field: what the filter allows for in data that shows none


class Planner(FirstChoices):
    def plan(self, guesses: dict[str, float]) -> tuple[Setup, Outcome]:
        """Choices that fit these terms as well as they can be, from these guesses."""
        setup, seen, method = self.first_setup(guesses), self.survey, self.options.estimator
        may_filter = method in (None, "kalman")
        # A spline can lose the field in the widest gap between sensors at any time. The filter does not.
        if may_filter and not self.record.full_grid and len(self.record.x) < 2 * setup.kept:
            setup = replace(setup, method="kalman", noise=seen.noise or 0.1 * seen.size)
            return self._filtered(self._best_start(setup))
        setup, outcome = self._settle(setup)
        if may_filter and seen.noise is None:
            if outcome.share < 1e-3:
                setup, outcome = self._polish(setup, outcome)
                if outcome.share < FAINTEST_NOISE and not method:
                    return setup, outcome
            crowding = 1.0 if setup.observed is None else len(self.record.x) / (2 * setup.observed)
            noise = min(outcome.miss / math.sqrt(2 * self.record.length), 0.3 * seen.size) * math.sqrt(crowding)
            setup = replace(setup, method="kalman", noise=noise)
            return self._filtered(setup if outcome.share < 0.1 else self._best_start(setup, guesses))
        if method == "kalman" or (may_filter and seen.noisy):
            return self._filtered(setup)
        return self._polish(setup, outcome)

    def _filtered(self, setup: Setup) -> tuple[Setup, Outcome]:
        noise = max(setup.noise, FAINTEST_NOISE * self.survey.size)
        return self._polish(*self._settle(replace(setup, method="kalman", noise=noise)))

    def _best_start(self, setup: Setup, *others: dict[str, float]) -> Setup:
        """From few positions, the weak form gets the terms' ratios about right and their size too small."""
        sizes = [setup.modes]
        if self.undamped(setup):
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

    def _settle(self, setup: Setup) -> tuple[Setup, Outcome]:
        """Run trials, each from the last one's estimates, until they call for no change of grid, guesses or noise."""
        best: tuple[Setup, Outcome] | None = None
        for attempt in range(ROUNDS):
            outcome = trial(setup, self.survey.window)
            if outcome.failed:
                if best or attempt == 2 or not may_refine(setup, self.survey, UNAFFORDABLE):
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
            setup = replace(setup, band=self.band(coefficients))
        elif seen.noise is None:
            noise = setup.noise * outcome.miss / (outcome.expected or math.inf)
            setup = replace(setup, noise=max(noise, FAINTEST_NOISE * seen.size))
        if setup.method == "kalman" and outcome.miss < 1.3 * outcome.expected:
            # A narrower start keeps the filter's first steps linear. This one still leaves the answer to the data.
            scale = {name: min(setup.scale[name], START_WIDTH * std / PRIOR) for name, std in outcome.std.items()}
            setup = replace(setup, scale=scale)
        return self._resolve(setup, outcome)

    def _resolve(self, setup: Setup, outcome: Outcome) -> Setup:
        """Add modes if the model's highest ones hold something that is neither noise nor the mark of a misfit."""
        seen = self.survey
        floor = 3 * (seen.noise or 0) * math.sqrt(max(4, setup.kept // 10) * self.record.length / len(self.record.x))
        allowed = max(RESOLVED * outcome.size, floor, 0.1 * outcome.miss)
        if (seen.noise is None or seen.noisy) and self.undamped(setup):
            allowed = max(allowed, outcome.miss) if outcome.share < 1e-3 else math.inf  # undamped, they keep any error
        most = limits.KALMAN_POINTS if seen.noisy or seen.noise is None else 4 * max(1024, len(self.record.x))
        if outcome.tail > allowed and 1.6 * setup.points <= min(most, limits.GRID_POINTS) and outcome.share < 1:
            setup = replace(setup, modes=math.ceil(setup.kept * (1.45 if outcome.tail > 30 * allowed else 1.15)))
        return setup

    def _polish(self, setup: Setup, outcome: Outcome) -> tuple[Setup, Outcome]:
        """Choose the step. Where the noise is not known, its errors may have passed for noise, so look again."""
        for _ in range(3):
            coarser, setup = setup, choose_step(self, setup, outcome)
            if setup.step > 0.7 * coarser.step or self.survey.noise is not None:
                break
            if setup.method == "kalman" and setup.stray < 0.2 * outcome.miss:
                break
            setup, outcome = self._settle(setup)
        return setup, outcome
