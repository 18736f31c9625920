"""The spectral method: plan a run in time by trials, make that run, and hand back its fit."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ksepl_cli.data.periodic import Snapshots, snapshots
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import Inexpressible
from ksepl_cli.estimators.sensitivity import Sensitivity
from ksepl_cli.experiment.attributes import Remarks
from ksepl_cli.experiment.build import LISTENER_PREFIX, build
from ksepl_cli.experiment.in_time import RunInTime, start_run
from ksepl_cli.experiment.method import Job, Solution
from ksepl_cli.inference.tracking import FEWEST_OBSERVATIONS
from ksepl_cli.spec.experiment import stored_experiment
from ksepl_cli.spec.problem import Problem
from ksepl_cli.spec.recorded import mismatch, snapshots_for
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.spectral.fit import fit_of_run, objection_to_plan
from ksepl_cli.spectral.plan import Plan, plan_fit
from ksepl_cli.spectral.prediction_errors import PredictionErrors, choose_observations
from ksepl_cli.store.reader import Run, read_restart
from ksepl_cli.support.errors import InputError, NotFinite

if TYPE_CHECKING:
    from ksepl_cli.inference.diagnosis import Diagnosis

FEWEST_POSITIONS = 4  # along an axis: fewer hold only the mean and one wave
FEWEST_READINGS = 4  # of a position, on average: with fewer, the samples do not come from fixed sensors


def obstacle_to_spectral(problem: Problem) -> str | None:
    """Say why the spectral method cannot take a periodic problem, or return None if it can.

    With few samples it is merely the worse choice, so that is no obstacle if the user names an estimator.
    """
    options, record, equation = problem.options, problem.records[0], problem.equation
    if len(problem.records) > 1 or record.inputs or equation.functions or options.initial or options.offsets:
        return "Several runs, inputs, functions, offsets and a known initial condition are beyond the spectral solver"
    samples_a_position = len(record.t) / len(np.unique(record.axes[record.space[0]]))
    if record.scattered and samples_a_position < FEWEST_READINGS and not options.estimator:
        return "The samples are scattered"
    axes = record.space[0] if len(record.space) == 1 else "xyz"[: len(record.space)]
    try:
        form = form_of(equation, axes)
    except Inexpressible as error:
        first_sentence = str(error).partition(". ")[0].rstrip(".")
        return f"The spectral solver cannot express the equation ({first_sentence})"
    if options.equation and not equation.is_complex and any(map(np.iscomplexobj, record.fields.values())):
        return "The data is complex and the equation real"

    found = _snapshots(problem)
    if found.components != form.components or (len(found.shape) > 1 and not found.full_grid):
        return "Not all of the state is observed on a grid"
    is_few = len(found.t) < FEWEST_OBSERVATIONS or min(found.shape) < FEWEST_POSITIONS
    if is_few and not options.estimator:
        return "There are few snapshots or sensors"
    return None


def solve_spectrally(problem: Problem, job: Job) -> Solution:
    """Fit periodic data by an estimator that follows it in time. The run is stored as it goes."""
    whole_record = _snapshots(problem)
    try:
        plan = plan_fit(whole_record, problem.options, problem.paths, **problem.data_keys)
    except NotFinite:
        return Solution(fit=None, store=_refuse_without_a_start)
    if refusal := mismatch(plan.spec, whole_record):
        raise InputError(f"{problem.paths[0]}: {refusal}")
    problem = problem.noting(*whole_record.notes, *plan.notes)

    earlier = job.earlier
    if earlier and not _can_go_on(earlier, plan):
        problem = problem.noting("The unfinished fit lacks what is needed to go on, so the fit starts again.")
        earlier = None
    if earlier:
        plan = plan._replace(spec=stored_experiment(earlier.config))
    spec, units = plan.spec, problem.records[0].units
    record = snapshots_for(spec, problem.records)
    parts = build(spec, record)
    remarks = Remarks(problem.notes, units, guesses=problem.options.guess)

    errors = None
    if spec.estimator.method in ALGORITHM_1:  # which makes no forecasts
        remarks = remarks._replace(objection=objection_to_plan(plan))
    else:
        chosen = choose_observations(record, parts.observer.size, is_clean=not plan.setup.is_for_noise)
        errors = PredictionErrors(parts.observer, len(spec.estimator.unknown), chosen)
    run = start_run(spec, replace(parts, listener=errors), job.destination, remarks, earlier)
    run.advance(job.progress)

    fit = None
    if errors and run.status == "complete" and len(record.t) >= FEWEST_OBSERVATIONS and not plan.outcome.failed:
        assert isinstance(parts.estimator, Sensitivity)
        unit = units.get(problem.equation.fields[0], "")
        unscaled_covariance = parts.estimator.covariance(innovation_norm=1.0)
        fit = fit_of_run(plan, errors, unscaled_covariance, unit)
    return Solution(fit, lambda diagnosis: _store(run, diagnosis), was_interrupted=run.status == "interrupted")


def _snapshots(problem: Problem) -> Snapshots:
    """Return the problem's record as snapshots around its period."""
    try:
        return snapshots(problem.records[0], problem.options.length, problem.equation.is_complex)
    except InputError as error:
        raise InputError(f"{problem.paths[0]}: {error}") from None


def _can_go_on(earlier: Run, plan: Plan) -> bool:
    """Return whether an unfinished run has the plan's terms, and has kept all that its diagnosis will need."""
    assert earlier.path
    if list(earlier.estimates) != list(plan.spec.estimator.unknown):
        return False
    return earlier.method in ALGORITHM_1 or any(key.startswith(LISTENER_PREFIX) for key in read_restart(earlier.path))


def _store(run: RunInTime, diagnosis: "Diagnosis | None") -> None:
    """Write the run's last checkpoint, with the verdict of the diagnosis, or of its monitor if there is none."""
    if diagnosis is None:
        run.finish()
    else:
        run.finish_with(diagnosis)


def _refuse_without_a_start(_: "Diagnosis | None") -> None:
    """Stand in for storing a fit that found no finite start, when no other method has taken its place."""
    raise NotFinite
