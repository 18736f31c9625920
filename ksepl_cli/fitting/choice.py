"""Which method fits a problem. The choice rests on the form of the problem alone, before anything is fitted."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.description import Inexpressible
from ksepl_cli.experiment.method import Job, Method, Solution
from ksepl_cli.shooting.measurements import varies_in_space
from ksepl_cli.spec.problem import Problem
from ksepl_cli.support.errors import InputError


class Choice(NamedTuple):
    """A method, and the one that has a turn if its fit is not trusted."""

    method: Method
    fallback: Method | None = None
    notes: tuple[str, ...] = ()  # that tell the user why


def choose_method(problem: Problem) -> Choice:
    """Shoot if all conditions are known. Step periodic data in time if it can be. Give all else to the smoother."""
    named = problem.options.estimator
    if named == "shooting":
        if obstacle := obstacle_to_shooting(problem):
            raise InputError(f"--estimator shooting: {obstacle}")
        return Choice(shooting)
    if named is None and obstacle_to_shooting(problem) is None:
        return Choice(shooting, notes=("The equation's conditions are all known, so shooting is used (--estimator).",))
    if named == "smoother":
        return Choice(smoother)
    return _spectral_or_smoother(problem)


def _spectral_or_smoother(problem: Problem) -> Choice:
    """Choose for a problem whose conditions are not all known, or whose user has named an estimator in time."""
    from ksepl_cli.spectral.method import obstacle_to_spectral, solve_spectrally  # which loads numba

    named = problem.options.estimator
    obstacle = problem.why_not_periodic or obstacle_to_spectral(problem)
    if named and obstacle:
        clause = obstacle[0].lower() + obstacle[1:]
        raise InputError(f"--estimator: {clause}, so it takes the smoother. Leave out --estimator.")
    if named:
        return Choice(solve_spectrally)
    if obstacle:
        return Choice(smoother, notes=(f"{obstacle}, so the smoother is used (--estimator).",))
    return Choice(solve_spectrally, fallback=smoother)


def obstacle_to_shooting(problem: Problem) -> str | None:
    """Return sentences on why shooting cannot fit a problem, with the cure, or None if it can."""
    options, equation = problem.options, problem.equation
    if not options.equation:
        return "It takes the equation as text. Give --equation, with all its conditions."
    count = options.count_conditions(equation)
    if not count.is_fully_specified:
        return count.message
    for record in problem.records:
        if len(record.space) > 1 or any(np.iscomplexobj(array) for array in record.arrays):
            return "It takes real data on a line. Leave out --estimator."
        if record.space and equation.coordinate is None:
            return "The data varies in space, and the equation does not. Leave out --estimator."
        if any(varies_in_space(record, name) for name in equation.inputs):
            return "It takes measured inputs that vary only in time. Leave out --estimator."
    if equation.needs_shooting or equation.coordinate is None:  # no other method would do, so shooting itself says why
        return None

    from ksepl_cli.lines.model import build_model

    try:
        build_model(options.posed(equation))
    except Inexpressible as error:
        return str(error)
    return None


def shooting(problem: Problem, job: Job) -> Solution:
    """Fit by shooting, which is imported only now because it loads slowly."""
    from ksepl_cli.experiment.shooting import solve_by_shooting

    return solve_by_shooting(problem, job)


def smoother(problem: Problem, job: Job) -> Solution:
    """Fit by the smoother, which is imported only now because it loads slowly."""
    from ksepl_cli.experiment.batch import solve_by_smoother

    return solve_by_smoother(problem, job)
