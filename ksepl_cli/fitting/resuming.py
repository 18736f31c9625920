"""`ksepl fit --resume`: whether a stored fit answers the question that is asked now.

The stored config holds what the user said and also what was chosen from the data, which another machine or release may
choose otherwise. Only what the user said is compared.
"""

import math
from typing import Any

from ksepl_cli.experiment.destination import Destination
from ksepl_cli.experiment.runner import run_experiment
from ksepl_cli.spec.document import differences, flatten
from ksepl_cli.spec.experiment import stored_experiment
from ksepl_cli.spec.problem import Problem
from ksepl_cli.store.reader import Run, read_guesses

# The config's key for each option that overrides a choice.
OVERRIDES = {
    "estimator": "estimator.method",
    "step": "solver.dt",
    "points": "domain.points",
    "modes": "observer.modes",
    "noise": "observer.noise",
    "interpolation": "observer.interpolation",
    "length": "domain.length",
}
CHOSEN_DATA_KEYS = ("data.every", "data.ends")  # which are filled in whether or not the user gives them
SAME = 1e-4  # of a stored number: a period, say, is stored as the positions give it


def fit_to_resume(problem: Problem, destination: Destination) -> Run | None:
    """Return the stored fit of this problem, or None if there is none to resume. Refuse a fit of another problem."""
    return destination.run_to_resume(lambda run: _changed(run, problem))


def has_ended(run: Run) -> bool:
    """Return whether a stored fit has nothing left to do."""
    return run.status in ("complete", "diverged")


def reopen(earlier: Run, problem: Problem, destination: Destination) -> Run:
    """Return a fit that has ended, without fitting again.

    Its own config is resumed, which has nothing left to compute. For a fit in time, that still raises InputError if the
    data is no longer what the fit used.
    """
    run_experiment(stored_experiment(earlier.config), problem.records, destination, earlier, progress=None)
    return destination.publish()


def _changed(run: Run, problem: Problem) -> dict[str, tuple[Any, Any]]:
    """Return the old and the new value of all that the user has changed."""
    if run.method == "shooting" and problem.options.estimator in (
        None,
        "shooting",
    ):  # whose config holds nothing that was chosen
        return differences(run.config, problem.shooting_config().resolved())
    if run.method == "shooting":
        return {"estimator.method": (run.method, problem.options.estimator)}
    if problem.options.shooting_flags or problem.equation.needs_shooting:
        return {"estimator.method": (run.method, "shooting")}
    return _changed_question(run, problem) | _changed_overrides(run, problem)


def _changed_question(run: Run, problem: Problem) -> dict[str, tuple[Any, Any]]:
    """Return the old and new values of what differs in the data, the equation, the unknowns or their guesses."""
    options = problem.options
    asked = problem.smoother_config(problem.unknown).resolved()
    sections = ("data", "equation")
    changed = differences({key: run.config.get(key) for key in sections}, {key: asked[key] for key in sections})
    for key in CHOSEN_DATA_KEYS:
        changed.pop(key, None)

    stored_names = list(run.estimates)
    is_discovered_subset = options.discover and set(stored_names) <= set(problem.unknown)
    if stored_names != problem.unknown and not is_discovered_subset:
        changed["estimator.unknown"] = (", ".join(stored_names), ", ".join(problem.unknown))
    stored_guesses = read_guesses(run)
    if stored_guesses is not None and stored_guesses != options.guess:
        changed["--guess"] = (stored_guesses, options.guess)
    return changed


def _changed_overrides(run: Run, problem: Problem) -> dict[str, tuple[Any, Any]]:
    """Return the stored and the given value of each choice that an option contradicts."""
    options, stored = problem.options, flatten(run.config)
    changed = {}
    for option, key in OVERRIDES.items():
        given = getattr(options, option)
        if given is not None and key in stored and not _agree(stored[key], given):
            changed[key] = (stored[key], given)

    stored_ends = stored.get("data.ends", "periodic")  # an estimator in time does not store it
    if options.ends and options.ends != stored_ends:
        changed["data.ends"] = (stored_ends, options.ends)
    stored_every = stored.get("data.every", 1)
    if options.every and stored_every != options.every:
        changed["data.every"] = (stored_every, options.every)
    return changed


def _agree(stored: Any, given: Any) -> bool:
    """Return whether a stored value is the given one. One given number may stand for a list, with one for each axis."""
    if isinstance(stored, list):
        each = given if isinstance(given, list) else [given] * len(stored)
        return len(each) == len(stored) and all(map(_agree, stored, each))
    if isinstance(stored, float) and isinstance(given, float):
        return math.isclose(stored, given, rel_tol=SAME)
    return bool(stored == given)
