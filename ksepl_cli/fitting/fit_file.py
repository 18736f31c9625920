"""A whole fit: read the data, plan, and run."""

from pathlib import Path

from ksepl_cli.data.files import read_record
from ksepl_cli.experiment.runner import Progress, check_output, execute
from ksepl_cli.fitting.options import Options
from ksepl_cli.fitting.plan import plan_fit
from ksepl_cli.store.output import refuse_overwrite
from ksepl_cli.store.reader import Run
from ksepl_cli.support.errors import log


def fit_file(
    data: Path, options: Options, output: Path | None, force: bool, resume: bool, progress: Progress | None = None
) -> Run:
    """Planning is deterministic, so a fit that is resumed arrives at the stored config again."""
    if output:
        check_output(output, data, force, resume)
        if not (force or resume):
            refuse_overwrite(output, "go on with --resume, ")
    record = read_record(data, options.hints)
    for note in record.notes:
        log.info(note)
    plan = plan_fit(record, options, str(data.resolve()))
    for note in plan.notes:
        log.info(note)
    notes = [*record.notes, *plan.notes]
    return execute(plan.spec, output, force=force, resume=resume, progress=progress, record=record, notes=notes)
