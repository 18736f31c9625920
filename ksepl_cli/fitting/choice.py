"""Which method fits a problem. The choice rests on the form of the problem alone, before anything is fitted."""

from typing import NamedTuple

from ksepl_cli.experiment.method import Job, Method, Solution
from ksepl_cli.spec.problem import Problem
from ksepl_cli.spectral.method import obstacle_to_spectral, solve_spectrally
from ksepl_cli.support.errors import InputError


class Choice(NamedTuple):
    """A method, and the one that has a turn if its fit is not trusted."""

    method: Method
    fallback: Method | None = None
    notes: tuple[str, ...] = ()  # that tell the user why


def choose_method(problem: Problem) -> Choice:
    """Step periodic data in time if the spectral solver can take it. Give all else to the smoother."""
    named = problem.options.estimator
    if named == "smoother":
        return Choice(smoother)
    obstacle = problem.why_not_periodic or obstacle_to_spectral(problem)
    if named and obstacle:
        clause = obstacle[0].lower() + obstacle[1:]
        raise InputError(f"--estimator: {clause}, so it takes the smoother. Leave out --estimator.")
    if named:
        return Choice(solve_spectrally)
    if obstacle:
        return Choice(smoother, notes=(f"{obstacle}, so the smoother is used (--estimator).",))
    return Choice(solve_spectrally, fallback=smoother)


def smoother(problem: Problem, job: Job) -> Solution:
    """Fit by the smoother, which is imported only now because it loads slowly."""
    from ksepl_cli.experiment.batch import solve_by_smoother

    return solve_by_smoother(problem, job)
