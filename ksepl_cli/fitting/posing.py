"""From files and options to a ``Problem``: read the data, set outliers aside, and settle whether it is periodic."""

from collections.abc import Sequence
from pathlib import Path

from ksepl_cli.data.outliers import screened
from ksepl_cli.data.periodic import NotPeriodic, demonstrates_period, periods
from ksepl_cli.data.record import Record
from ksepl_cli.data.tidy import describe
from ksepl_cli.spec.options import Options
from ksepl_cli.spec.problem import Problem
from ksepl_cli.spec.runs import read_runs
from ksepl_cli.support.errors import log


def pose_problem(paths: Sequence[Path], options: Options) -> Problem:
    """Read every run in the files, and tell the user what was read."""
    for remark in options.pde().remarks:
        log.warning("%s", remark)
    records = []
    notes = []
    is_screened = False
    for path, runs in zip(paths, read_runs(paths, options.hints, options.pde()), strict=True):
        file_label = f"{path.name}: " if len(paths) > 1 else ""
        for number, as_read in enumerate(runs, start=1):
            record = as_read
            if not options.keep_outliers:
                # A sensor that stands apart from its neighbours is set aside whole, unless its offset is to be fitted.
                record = screened(as_read, sensors=not options.offsets)
            is_screened |= record is not as_read
            records.append(record)
            for line in _description(record, as_read, number):
                log.info("%s%s", file_label, line)
                notes.append(file_label + line)

    full_paths = [str(path.resolve()) for path in paths]
    why_not_periodic = _why_not_periodic(records, options, full_paths[0])
    problem = Problem(records, full_paths, options, is_screened, why_not_periodic, tuple(notes))
    if options.equation:
        return problem.noting(_roles_of_names(problem))
    return problem


def _description(record: Record, as_read: Record, number: int) -> list[str]:
    """Describe a file's first run in full. Of a later one, which has the same layout, say only what was set aside."""
    if number == 1:
        return list(describe(record))
    return [f"Run {number}: {note}" for note in record.notes[len(as_read.notes) :]]


def _why_not_periodic(records: list[Record], options: Options, path: str) -> str | None:
    """Return None if a period is stated, or if every record demonstrates one. Otherwise say why there is none."""
    if options.ends == "open":
        return "The boundaries are open"
    if options.conditions or options.pde().needs_shooting or options.estimator == "shooting":
        return "There are boundary conditions"
    if options.shooting_flags or any(record.is_curve for record in records):
        return "The problem is one for shooting"

    estimator_needs_period = options.estimator not in (None, "smoother")
    if options.ends == "periodic" or options.length or records[0].length or estimator_needs_period:
        _check_stated_period(records, options, path)
        return None
    if any(record.scattered for record in records):
        return "The samples are scattered"
    if not all(map(demonstrates_period, records)):
        return "The data does not show that it is periodic (--ends)"
    return None


def _check_stated_period(records: list[Record], options: Options, path: str) -> None:
    """Refuse a stated period that the data plainly contradicts, or whose length it does not tell."""
    try:
        for record in records:
            if not record.scattered:
                periods(record, options.length)
    except NotPeriodic as error:
        if options.estimator in (None, "smoother"):
            raise NotPeriodic(f"{path}: {error} If it has walls, give --ends open.") from None
        raise NotPeriodic(f"{path}: {error} If it has walls, it takes the smoother: leave out --estimator.") from None


def _roles_of_names(problem: Problem) -> str:
    """Say what each name in the equation was taken to be."""
    options, record = problem.options, problem.records[0]
    equation = options.posed(problem.equation)
    fixed = [*options.fix, *(name for name, values in (options.per_run or {}).items() if values)]
    functions = [f"{name}({equation.as_written(variable)})" for name, variable in equation.functions.items()]
    roles = {
        "observed": list(record.fields),
        "unobserved": [name for name in equation.fields if name not in record.fields and not equation.observations],
        "measured inputs": list(equation.inputs),
        "fixed": fixed,
        "unknown": [name for name in equation.parameters if name not in fixed] + functions,
    }
    listed = [f"{role}: {', '.join(names)}" for role, names in roles.items() if names]
    return f"In the equation, {'; '.join(listed)}."
