"""What `ksepl fit` is asked: the data, the equation with its conditions, and what is known or guessed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from ksepl_cli.data.record import Record
from ksepl_cli.equation.description import Equation
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.options import Options
from ksepl_cli.support.errors import InputError, log


@dataclass(frozen=True)
class Problem:
    """One fitting problem. Every method takes it as it is."""

    records: list[Record]  # one for each run, without its outliers
    paths: list[str]  # of the files that they came from
    options: Options  # the equation, its conditions, the known values, the guesses, and any choice that is overridden
    is_screened: bool  # whether any outliers were set aside
    why_not_periodic: str | None  # a clause for the user; None if a period was stated or demonstrated
    notes: tuple[str, ...] = ()  # for the user, on what was read and chosen

    @property
    def is_periodic(self) -> bool:
        """Return whether the data is known to be periodic in space."""
        return self.why_not_periodic is None

    @property
    def equation(self) -> Equation:
        """Return the equation, in which the names that the data supplies are measured inputs."""
        equation = self.options.pde()
        return equation.with_inputs(name for name in self.records[0].inputs if name in equation.candidates)

    @property
    def unknown(self) -> list[str]:
        """Return the names of the parameters to estimate."""
        return [name for name in self.options.unknown if name in self.equation.parameters]

    @property
    def data_keys(self) -> dict[str, Any]:
        """Return what a config's ``data`` needs, besides the options, to give the same records again."""
        return {"screen": True} if self.is_screened else {}

    def noting(self, *notes: str) -> Self:
        """Tell the user these notes now, and return the problem with them added."""
        for note in notes:
            log.info("%s", note)
        return replace(self, notes=(*self.notes, *notes))

    def shooting_config(self) -> Experiment:
        """Return the config that fits this problem by shooting."""
        options = self.options
        unknown = dict.fromkeys(self.unknown) | options.guess
        return options.experiment(
            self.paths,
            {"every": options.every or 1, **self.data_keys},
            domain={"length": options.length},
            estimator={"method": "shooting", "unknown": unknown, "bounds": options.bounds, "sigma": options.sigma},
        )

    def smoother_config(self, names: Sequence[str], guesses: Mapping[str, float] | None = None) -> Experiment:
        """Return the config that fits these parameters by the smoother. ``guesses`` go before the user's."""
        self._refuse_what_needs_shooting()
        first_guesses = {**self.options.guess, **(guesses or {})}
        names = [*names, *(name for name in self.equation.functions if name in first_guesses)]
        ends = "periodic" if self.is_periodic else "open"
        return self.options.experiment(
            self.paths,
            {"every": self.options.every or 1, **self.data_keys, "ends": ends},
            domain={"length": self.options.length},
            estimator={"method": "smoother", "unknown": {name: first_guesses.get(name) for name in names}},
        )

    def _refuse_what_needs_shooting(self) -> None:
        """Raise InputError for a flag or a kind of data that the smoother cannot take, and say what shooting lacks."""
        options = self.options
        if options.shooting_flags:
            cause = options.shooting_flags[0]
        elif any(record.is_curve for record in self.records):
            cause = "data with a single coordinate"
        elif self.equation.needs_shooting:
            cause = "an equation with its conditions in the text"
        else:
            return
        if options.estimator not in (None, "shooting"):
            cure = "Leave out --estimator."
        elif not options.equation:
            cure = "Give --equation with all its conditions, and say what was measured, as in --observe 'u(1,t)'."
        else:
            cure = options.count_conditions(self.equation).message
            cure = cure or "It solves real equations on a line, of up to second order in space."
        raise InputError(f"{cause} needs the method shooting. {cure}")
