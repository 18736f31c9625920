"""The way from a file to a verdict: pose the problem, choose a method, fit, diagnose, and store."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ksepl_cli.experiment.destination import check_output, destination_at
from ksepl_cli.experiment.method import Job, Method, Solution
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.fitting.choice import choose_method
from ksepl_cli.fitting.posing import pose_problem
from ksepl_cli.fitting.resuming import fit_to_resume, has_ended, reopen
from ksepl_cli.inference.diagnosis import Diagnosis, diagnose
from ksepl_cli.inference.fit import Fit
from ksepl_cli.inference.significance import LARGE, PLAINLY_WORSE
from ksepl_cli.inference.verdict import TRUSTED
from ksepl_cli.spec.options import Options
from ksepl_cli.spec.problem import Problem
from ksepl_cli.store.output import refuse_overwrite
from ksepl_cli.store.reader import Run
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.threads import one_thread


class Attempt(NamedTuple):
    """One method's solution, with the diagnosis of its fit if it has one."""

    solution: Solution
    diagnosis: Diagnosis | None

    @property
    def is_trusted(self) -> bool:
        """Return whether the estimates and their standard errors can be relied on."""
        return self.diagnosis is not None and self.diagnosis.verdict.name in TRUSTED


def fit_file(
    paths: Sequence[Path],
    options: Options,
    output: Path | None,
    force: bool,
    resume: bool,
    progress: Progress | None = None,
) -> Run:
    """Fit the runs in these files, and store the result in ``output``, or in memory if that is None."""
    began = time.perf_counter()
    if output:  # now, and not after a large file has been read
        check_output(output, paths, force, resume)
        if not (force or resume):
            refuse_overwrite(output, "go on with --resume, ")

    problem = pose_problem(paths, options)
    choice = choose_method(problem)
    problem = problem.noting(*choice.notes)

    with destination_at(output, force, resume, began) as destination, one_thread():
        earlier = fit_to_resume(problem, destination)
        if earlier and has_ended(earlier):
            return reopen(earlier, problem, destination)

        job = Job(destination, progress, earlier)
        attempt = _attempt(choice.method, problem, job)
        if choice.fallback and not attempt.is_trusted and not attempt.solution.was_interrupted:
            attempt = _fall_back(choice.fallback, problem, job, first=attempt)

        attempt.solution.store(attempt.diagnosis)
        return destination.publish()


def _attempt(method: Method, problem: Problem, job: Job, earlier: Fit | None = None) -> Attempt:
    """Fit by one method, and diagnose the fit.

    Terms that were collinear in an ``earlier`` fit stay so, unless this one shows that they are plainly distinct. The
    smoother's state can take up sensor offsets as short waves, and those would tell any terms apart.
    """
    solution = method(problem, job)
    fit = solution.fit
    if fit is None:
        return Attempt(solution, None)
    if earlier and not fit.terms_are_distinct and not fit.collinear:
        fit = replace(fit, collinear=[name for name in earlier.collinear if name in fit.names])
    return Attempt(solution, diagnose(fit))


def _fall_back(method: Method, problem: Problem, job: Job, first: Attempt) -> Attempt:
    """Give the smoother a turn after a fit in time. Its result stands, unless it fails or fits plainly worse."""
    outcome = f"was {first.diagnosis.verdict.name}" if first.diagnosis else "failed"
    problem = problem.noting(f"A periodic fit in time {outcome}, so the smoother is used (--estimator).")
    try:
        second = _attempt(method, problem, job, earlier=first.solution.fit)
    except InputError:  # its search broke down, the samples are too many for it, or the equation has inv_lap
        return first
    if first.diagnosis and second.diagnosis and _has_lost_track(second.diagnosis, first.diagnosis):
        return first
    return second


def _has_lost_track(smoothed: Diagnosis, in_time: Diagnosis) -> bool:
    """Return whether the smoother leaves much that a fit in time explains, as it may on a long chaotic record."""
    return 1 - smoothed.explained > LARGE and smoothed.rmse > PLAINLY_WORSE * in_time.rmse
