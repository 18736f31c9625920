"""What `ksepl fit` is asked: the data, the equation with its conditions, and what is known or guessed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from ksepl_cli.data.record import Record
from ksepl_cli.equation.description import Equation
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.options import Options
from ksepl_cli.support.errors import log


@dataclass(frozen=True)
class Problem:
    """One fitting problem. Every method takes it as it is."""

    records: list[Record]  # one for each run, without its outliers
    paths: list[str]  # of the files that they came from
    options: (
        Options  # the equation, its conditions, the known values and the guesses, and any choice that is overridden
    )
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
        return self.options.pde().with_inputs(self.records[0].inputs)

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

    def smoother_config(self, names: Sequence[str], guesses: Mapping[str, float] | None = None) -> Experiment:
        """Return the config that fits these parameters by the smoother. ``guesses`` go before the user's."""
        first_guesses = {**self.options.guess, **(guesses or {})}
        ends = "periodic" if self.is_periodic else "open"
        return self.options.experiment(
            self.paths,
            {"every": self.options.every or 1, **self.data_keys, "ends": ends},
            domain={"length": self.options.length},
            estimator={"method": "smoother", "unknown": {name: first_guesses.get(name) for name in names}},
        )
