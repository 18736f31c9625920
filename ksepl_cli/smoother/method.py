"""The smoother as a method: from a problem or a config to a ``Fit``, with the splines that are stored of it."""

from dataclasses import dataclass, replace

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.inference.discovery import describe_support, discover
from ksepl_cli.inference.fit import Fit
from ksepl_cli.smoother.discovery import smoother_engine
from ksepl_cli.smoother.fit import fit_of_smoother
from ksepl_cli.smoother.notes import notes_on
from ksepl_cli.smoother.search import search
from ksepl_cli.smoother.setup import guesses_in, prepare
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.stored import as_arrays
from ksepl_cli.smoother.work import ShareDone
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.problem import Problem
from ksepl_cli.spec.recorded import as_selected, time_origin
from ksepl_cli.store.writer import component_labels
from ksepl_cli.support.arrays import Arrays
from ksepl_cli.support.numerics import searching


@dataclass(frozen=True)
class SmootherResult:
    """A fit by the smoother."""

    spec: Experiment  # that repeats it
    fit: Fit
    runs: list[Arrays]  # what is stored of each: its samples, splines, labels and units
    end_time: float  # of the latest sample
    notes: list[str]  # for the user, on what was chosen


@searching()
def smooth_problem(problem: Problem, progress: ShareDone) -> SmootherResult:
    """Fit a problem, after discovering its terms if that is asked for."""
    if not problem.options.discover:
        return smooth(problem.smoother_config(problem.unknown), problem.records, progress)
    engine = smoother_engine(problem, progress)
    best, objection = discover(engine, problem.unknown, may_be_empty=bool(problem.options.fix))
    supported = list(best.estimates)
    result = smooth(problem.smoother_config(supported), problem.records, progress)
    notes = [*result.notes, describe_support(problem.unknown, supported)]
    return replace(result, fit=replace(result.fit, objection=objection), notes=notes)


@searching()
def smooth(spec: Experiment, records: list[Record], progress: ShareDone) -> SmootherResult:
    """Fit a config's unknowns to these records."""
    model, runs = prepare(spec, records)
    smoother = search(model, runs, guesses_in(spec), progress)
    units = {records[0].units.get(name, "") for name in records[0].fields}
    fit = fit_of_smoother(smoother, unit=units.pop() if len(units) == 1 else "", from_file=spec.data is not None)
    if spec.data and len(records) == 1:
        fit = replace(fit, places=as_selected(records[0], runs[0].samples.places))
    end_time = max(float(run.samples.bounds[0, 1]) for run in runs)
    notes = notes_on(smoother, fit, time_origins=[time_origin(record) for record in records])
    return SmootherResult(spec, fit, _stored_runs(smoother, records), end_time, notes)


def _stored_runs(smoother: Smoother, records: list[Record]) -> list[Arrays]:
    """Return each run's arrays, with the labels of the components, and the units of the axes and the components."""
    components = smoother.model.components
    labels = np.array([label.encode() for label in component_labels(components)])
    runs = as_arrays(smoother)
    for arrays, record in zip(runs, records, strict=True):
        names = [*record.axes, *(name for name, _ in components)]
        arrays["components"] = labels
        arrays["units"] = np.array([record.units.get(name, "").encode() for name in names])
    return runs
