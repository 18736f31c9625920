"""The choices of a periodic fit. Try, measure, refine what the measure calls for, and stop when that is nothing."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.pde.grid import Grid, kept_modes, points_for
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spec.options import Options
from ksepl_cli.spectral.step_size import choose_step, may_refine
from ksepl_cli.spectral.survey import NOISY, survey
from ksepl_cli.spectral.trials import FEWEST_MODES, PROMISING, Outcome, Setup, trial
from ksepl_cli.spectral.weak_form import FourierWeakForm
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

ROUNDS = 8
GLIMPSE = 40  # snapshots that a start is tried on
SHRUNK = (2.0, 4.0)  # coarse sampling shrinks the weak form's values, so these multiples are tried as well
EXPLAINED = 1.5  # times the innovation that noise alone would give
ROUND_OFF = 1e-14  # of the field: the least noise that is assumed
SMALLEST_SCALE = 0.2  # of a parameter's natural_scale
MOVED = 0.1  # of its scale: an estimate that moves less in a trial has settled
STRAYED = {"kalman": 5.0, "held": 1.0}  # standard deviations: from further off, a trial's linearisation tells
RESOLVED, NEGLIGIBLE = 1e-9, 0.1  # of the field, and of the innovation: what the model's highest modes may hold
MORE_MODES = 1.25  # for each refinement, and beyond the signal at first
FINEST = 4  # times the data's points: the most that a large model's grid has
DAMPED = 3.0  # e-foldings between snapshots: a mode that decays by more follows from the rest, and is not observed
STEPS_PER_TURNOVER, MOST_FIRST_STEPS = 2, 64
NUDGING = {"gain": 0.5, "forgetting": 0.95}  # for a sensitivity run on noisy data
HELD = {"gain": 0.3, "burn_in": 8}
WORK, WORK_A_SAMPLE = 3e8, 1500  # values times steps, for the trials and again for the fit: about five seconds
PLANS = 4  # that discovery spends that work on, before it tries no further sets
FILTER_VALUES = 2048  # a larger model takes passes with its parameters held


class Planner:
    def __init__(self, record: Snapshots, options: Options) -> None:
        self.record, self.options = record, options
        self.form = form_of(options.pde(), "xyz"[: len(record.shape)])
        if options.points and (options.modes or 0) > kept_modes(options.points, self.form.degree):
            raise InputError(
                f"--modes needs --points of at least {points_for(options.modes or 0, self.form.degree)}. Raise that."
            )
        if options.every and len(record.t) <= 2 * options.every:
            raise InputError(f"--every leaves too few of the {len(record.t)} snapshots. Lower it.")
        self.survey = survey(record.rows(every=options.every or 1), options.every and 1, options.noise)
        self.weak = FourierWeakForm(self.survey, self.form, options.fix)
        least = WORK / PLANS if options.discover else WORK
        self.budget, self.work = max(least, WORK_A_SAMPLE * self.survey.stretch.u.size), 0.0
        self.allowed = self.budget / len(self.survey.stretch.t)  # for a snapshot
        self.sensors = not record.full_grid or options.interpolation is not None

    def scales(self, guesses: dict[str, float]) -> dict[str, float]:
        natural_scale = self.weak.natural_scale(guesses)
        return {name: max(abs(value), SMALLEST_SCALE * natural_scale[name]) for name, value in guesses.items()}

    def _growth(self, guesses: dict[str, float], modes: int) -> Real:
        """For each shell, the most e-foldings that the linear terms add between two snapshots."""
        grid = Grid(self.record.lengths, 2 * modes, 1)
        growth, rates = np.full(modes, -np.inf), self.form.rates(self.weak.values(guesses), grid.wavenumbers)
        np.maximum.at(growth, grid.shells, rates.real.max(axis=0) * self.survey.stretch.interval)
        return growth

    def _well_posed(self, names: list[str], given: dict[str, float]) -> dict[str, float]:
        """The weak form's values, with any term left out that makes short waves explode."""
        free, modes = [name for name in names if name not in given], 2 * self._first_modes()
        while True:
            guesses = dict.fromkeys(names, 0.0) | self.weak.solve(free, given)[0] | given
            without = {
                name: self._growth(guesses | {name: 0.0}, modes)[-1] for name in free if not self.form.nonlinear([name])
            }
            if (growth := self._growth(guesses, modes)[-1]) < DAMPED or min(without.values(), default=growth) >= growth:
                return guesses
            free.remove(min(without, key=without.__getitem__))

    def starts(self, names: list[str]) -> Iterator[dict[str, float]]:
        given = {name: value for name, value in self.options.guess.items() if name in names}
        yield (first := self._well_posed(names, given))
        if rates := self.weak.from_rates([name for name in names if name not in given], given):
            yield self._well_posed(names, given | rates)
        for factor in SHRUNK if len(given) < len(names) else ():
            yield {name: factor * value for name, value in first.items()} | given

    def _first_modes(self) -> int:
        """The field has modes below its noise, and more still where its spectrum has no end in sight."""
        seen = self.survey
        return (
            math.ceil(seen.signal * MORE_MODES ** (0 if seen.noise < NOISY * seen.size else 1 if seen.measured else 2))
            + 2
        )

    def _band(self, guesses: dict[str, float], noisy: bool) -> int | None:
        """Modes that die out between snapshots follow from the rest, and hold the worst of a file's own errors."""
        seen = self.survey
        if self.sensors or len(self.record.t) < GLIMPSE // 2:
            return None if self.sensors else seen.ceiling
        lasting = int(np.flatnonzero(self._growth(guesses, seen.ceiling) > -DAMPED).max(initial=0)) + 1
        least = math.ceil(MORE_MODES * seen.signal) if noisy else max(seen.holding(1 - NEGLIGIBLE**3), FEWEST_MODES)
        unaliased = (
            max(self.record.shape) // 4
        )  # the upper half of a grid's modes holds aliases, and its maker's errors
        return min(seen.ceiling, max(min(lasting, unaliased), least + 1))

    def _first_step(self, guesses: dict[str, float]) -> float:
        """A share of the time in which the explicit terms answer a small change in a wave of typical length."""
        weak, interval = self.weak, self.survey.stretch.interval
        states, times = weak.states[:: len(weak.states) // 4 + 1], self.survey.stretch.t[:: len(weak.states) // 4 + 1]
        shell = min(self.survey.holding(1 - NEGLIGIBLE**2), weak.grid.shells.max())
        change = (weak.grid.shells == shell) * RESOLVED**0.5 * self.survey.size + 0j
        before, after = (
            weak.stepper.terms(states + amount, times, self.weak.values(guesses))[0] for amount in (0, change)
        )
        explicit = (
            after - before + weak.stepper.linear_rates(self.weak.values(guesses)) * change * (not self.form.coupled)
        )
        rate = float(np.nan_to_num(weak.grid.norm(explicit).max() / weak.grid.norm(change)))
        return interval / min(
            max(2, math.ceil(2 * STEPS_PER_TURNOVER * min(rate * interval, MOST_FIRST_STEPS))), MOST_FIRST_STEPS
        )

    def undamped(self, setup: Setup) -> bool:
        grid = Grid(self.record.lengths, setup.points, self.form.degree, components=len(self.form.components))
        return Stepper(grid, self.form, "etdrk4").undamped(self.weak.values(setup.guesses))

    def keeps_errors(self, setup: Setup) -> bool:
        """Whether the model's shortest waves outlast the record."""
        return bool(self._growth(setup.guesses, setup.kept)[-1] * len(self.survey.stretch.t) > -DAMPED)

    def first_setup(self, guesses: dict[str, float]) -> Setup:
        if not np.isfinite([*guesses.values(), *self.scales(guesses).values()]).all():
            raise FloatingPointError
        seen = self.survey
        noise, noisy = (
            min(seen.noise, NEGLIGIBLE * seen.size) if not seen.measured else seen.noise,
            seen.measured and seen.noise > NOISY * seen.size,
        )
        step = self.options.step or self._first_step(guesses)
        setup = Setup(
            self.options,
            self.record.shape,
            guesses,
            self.scales(guesses),
            self._first_modes(),
            self._band(guesses, noisy),
            step,
            max(noise, ROUND_OFF * seen.size),
        )
        if noisy:  # undamped modes that hold only noise would pass for waves, and mislead
            setup = replace(setup, tuning=NUDGING, tight=self.undamped(setup))
        # A spline can lose the field in the widest gap between sensors at any time. The filter does not.
        sparse = not self.record.full_grid and self.record.shape[0] < 2 * setup.kept
        return self._filtering(setup) if sparse and self.options.estimator in (None, "kalman") else setup

    def _filtering(self, setup: Setup) -> Setup:
        """The estimator for noisy data. Gaps make sensors of a grid, whose noise is then independent again."""
        noise = max(setup.noise, NOISY / 2 * self.survey.size)
        if self.options.estimator == "held" or (setup.values > FILTER_VALUES and not self.options.estimator):
            # Noise in an observed mode enters the state and biases the fit, so those that hold less than it are left
            # out.
            strong = max(self.survey.holding(1 - (noise / self.survey.size) ** 2), FEWEST_MODES)
            band = setup.band and min(setup.band, strong)
            return replace(setup, method="held", noise=noise, band=band, tuning=HELD)
        gaps = np.isnan(self.record.u).any() and len(setup.shape) == 1 and setup.shape[0] <= FILTER_VALUES // 4
        band = None if gaps else self._band(setup.guesses, noisy=True)
        return replace(setup, method="kalman", noise=noise, band=band, tuning={})

    def _explained(self, outcome: Outcome) -> bool:
        return outcome.share < PROMISING or (
            self.survey.measured and outcome.innovation_norm < EXPLAINED * outcome.expected_norm
        )

    def _attempt(self, setup: Setup, record: Snapshots) -> tuple[Setup, Outcome]:
        """A trial, with a shorter step if it blows up."""
        for _ in range(2):
            if not (outcome := self.trial(setup, record)).failed or not may_refine(
                setup, record.interval, self.allowed
            ):
                return setup, outcome
            setup = replace(setup, step=setup.step / 3)
        return setup, self.trial(setup, record)

    def tried_on(self, setup: Setup) -> Snapshots:
        return self.survey.stretch if setup.method == "held" else self.survey.window

    def trial(self, setup: Setup, record: Snapshots) -> Outcome:
        self.work += setup.work(record.interval) * len(record.t)
        return trial(setup, record)

    def plan(self, starts: Iterator[dict[str, float]]) -> tuple[Setup, Outcome]:
        """Choices that fit these terms as well as they can be, from the best of these starts."""
        tried, begun = [], self.work
        for guesses in starts:
            tried.append(self._attempt(self.first_setup(guesses), self.survey.window.rows(0, GLIMPSE)))
            if self._explained(tried[-1][1]) or self.work - begun > self.budget / 2:
                break
        setup, outcome = min(tried, key=lambda pair: pair[1].innovation_norm)
        for attempt in range(0 if outcome.failed else ROUNDS):
            better = self._adapted(setup, outcome, check_step=attempt > 0)
            if attempt and (self._settled(setup, better, outcome) or self.work - begun > self.budget):
                return better, outcome
            if attempt > 1 and outcome.hopeless:
                break
            later = self._attempt(better, self.tried_on(better))
            clean = attempt and setup.method == better.method == "sensitivity"  # so the two scores compare
            if later[1].failed or (clean and later[1].innovation_norm > outcome.innovation_norm / NEGLIGIBLE):
                break
            setup, outcome = later
        return replace(setup, guesses=outcome.estimates), outcome

    def implied_noise(self, setup: Setup, outcome: Outcome) -> float:
        return setup.noise * outcome.innovation_norm / (outcome.expected_norm or math.inf)

    def _settled(self, setup: Setup, better: Setup, outcome: Outcome) -> bool:
        """Whether a trial of the better choices would show nothing new."""
        for name, value in better.guesses.items():
            strayed = STRAYED[setup.method] * outcome.std[name] if setup.method in STRAYED else math.inf
            if abs(value - setup.guesses[name]) > min(MOVED * better.scale[name], strayed):
                return False
        explained = self.survey.measured and outcome.innovation_norm < EXPLAINED * outcome.expected_norm
        if (
            better.step < setup.step / EXPLAINED
            and not explained
            and outcome.innovation_norm > NOISY * outcome.size / 2
        ):
            return False
        same_noise = 1 / EXPLAINED < better.noise / setup.noise < EXPLAINED
        return same_noise and (better.points, better.method) == (setup.points, setup.method)

    def _noise(self, setup: Setup, outcome: Outcome) -> float:
        """What was measured with no model, unless the model leaves less."""
        seen, implied = self.survey, self.implied_noise(setup, outcome)
        stands = seen.measured and (implied > seen.noise / EXPLAINED or self.options.noise)
        least = (ROUND_OFF if setup.method == "sensitivity" else NOISY / 2) * seen.size
        return max(seen.noise if stands else min(seen.noise, implied), least)

    def _is_too_coarse(self, setup: Setup, outcome: Outcome, noise: float, precision: float) -> bool:
        """Whether the highest modes hold something that is neither noise nor the mark of a misfit."""
        seen, allowed = self.survey, max(RESOLVED * outcome.size, NEGLIGIBLE * outcome.innovation_norm)
        if setup.method != "sensitivity":  # a bias does not average out as noise does
            allowed = min(allowed, max(precision, NOISY) * outcome.size)
        elif seen.measured:
            allowed = max(allowed, outcome.expected_norm / 2)
        if noise > NOISY * seen.size and self.undamped(setup):  # undamped, they keep any error
            allowed = max(allowed, outcome.innovation_norm)
        return outcome.tail > allowed and outcome.share < 1

    def _adapted(self, setup: Setup, outcome: Outcome, check_step: bool) -> Setup:
        """The choices that a trial calls for: of the noise, the modes, the step and the estimator, in that order."""
        seen, estimates, noise = self.survey, outcome.estimates, self._noise(setup, outcome)
        filtering, noisy = setup.method != "sensitivity", noise > NOISY * seen.size
        natural_scale, rows = self.weak.natural_scale(estimates), len(self.record.t) / len(seen.window.t)
        precision = min((outcome.std[name] / natural_scale[name] for name in estimates), default=1.0) / math.sqrt(rows)
        better = replace(
            setup,
            guesses=estimates,
            rows=max(outcome.rows, setup.rows),
            scale=self.scales(estimates),
            noise=noise if filtering or seen.measured else setup.noise,
            band=setup.band if filtering else self._band(estimates, noisy and seen.measured),
        )

        finer = replace(better, modes=math.ceil(MORE_MODES * setup.kept))
        room = 0 if setup.method == "kalman" else FINEST * math.prod(setup.shape) * len(self.form.components)
        if self._is_too_coarse(setup, outcome, noise, precision) and finer.values <= max(limits.KALMAN_POINTS, room):
            better = finer

        ill_posed = self._growth(estimates, setup.kept)[-1] > DAMPED  # then the shortest waves explode at any step
        if (check_step or not seen.measured) and not (outcome.hopeless or ill_posed):
            plain = NEGLIGIBLE * seen.noise * seen.measured / seen.size / math.sqrt(len(self.record.t))
            spreads = {name: max(plain, NEGLIGIBLE * NOISY * filtering) * natural_scale[name] for name in estimates}
            spreads = {
                name: max(least, (filtering or noisy) * outcome.std[name] / math.sqrt(rows))
                for name, least in spreads.items()
            }
            better = choose_step(better, outcome, seen.window, natural_scale, spreads, self.allowed)

        # What is left once the solver is fine enough is noise, unless the data shows that it has less.
        solver_settled = better.points == setup.points and better.step > setup.step / EXPLAINED
        noisy &= self.implied_noise(setup, outcome) < 2 * EXPLAINED * seen.noise and (seen.measured or solver_settled)
        if not filtering and (self.options.estimator in ("kalman", "held") or (noisy and not self.options.estimator)):
            better = self._filtering(replace(better, noise=noise))
        return better
