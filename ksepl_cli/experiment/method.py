"""What a method of `ksepl fit` is given, and what it hands back."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ksepl_cli.experiment.destination import Destination
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.inference.fit import Fit
from ksepl_cli.spec.problem import Problem
from ksepl_cli.store.reader import Run

if TYPE_CHECKING:
    from ksepl_cli.inference.diagnosis import Diagnosis


class Job(NamedTuple):
    """Where a method writes, and whom it tells of its progress."""

    destination: Destination
    progress: Progress | None
    earlier: Run | None = None  # an unfinished fit of the same problem, to go on with


class Solution(NamedTuple):
    """A method's result, which has not been judged or stored yet."""

    # None if a run in time gave no least-squares optimum: it stopped early, is too short, or is Algorithm 1.
    fit: Fit | None
    # Writes the result to the job's destination, with the diagnosis of ``fit``. With none, the run's monitor judges it.
    store: Callable[["Diagnosis | None"], None]
    was_interrupted: bool = False


Method = Callable[[Problem, Job], Solution]
