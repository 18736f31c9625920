"""Where a fit starts from: its guesses, observed modes, grid and step."""

import math
from dataclasses import replace

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.terms import growth_rates, highest_degree, parse_term
from ksepl_cli.fitting.options import Options
from ksepl_cli.fitting.survey import CLEAN, Survey, survey
from ksepl_cli.fitting.trials import Setup
from ksepl_cli.fitting.weak_form import weak_form
from ksepl_cli.pde.grid import evaluate, kept_modes, points_for
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

DAMPED = 3.0  # e-foldings


class FirstChoices:
    """Made from the survey and the weak form, with no run of a model."""

    def __init__(self, record: Snapshots, options: Options) -> None:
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
        rates = growth_rates(coefficients, self.record.length, modes)
        return {name: rate * self.survey.stretch.interval for name, rate in rates.items()}

    def _ill_posed(self, coefficients: dict[str, float], free: list[str]) -> str | None:
        """The free term that most makes the shortest waves explode, if one does."""
        shortest = {name: growth[-1] for name, growth in self._growth(coefficients, 2 * self._first_modes()).items()}
        culprits = [name for name in free if shortest.get(name, 0) > 0]
        return max(culprits, key=shortest.__getitem__) if culprits and sum(shortest.values()) > 2 else None

    def band(self, coefficients: dict[str, float]) -> int | None:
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

    def undamped(self, setup: Setup) -> bool:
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
            band=self.band(options.fix | guesses),
            step=options.step or self._first_step(options.fix | guesses),
        )
        if seen.noisy and self.undamped(setup):  # modes that hold only noise would pass for waves, and mislead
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
