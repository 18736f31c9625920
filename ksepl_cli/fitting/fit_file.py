"""A whole fit: read the data, plan, and run."""

from pathlib import Path

from ksepl_cli.data.files import read_records
from ksepl_cli.data.tidy import describe
from ksepl_cli.experiment.runner import Progress, check_output, execute
from ksepl_cli.fitting.options import Options
from ksepl_cli.fitting.plan import plan_fit
from ksepl_cli.spec.recorded import as_snapshots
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
    records = read_records(data, options.hints)
    for note in (read := describe(records[0])):
        log.info(note)
    record = as_snapshots(data, records, options.length)
    log.info("\n".join(record.notes))
    plan = plan_fit(record, options, str(data.resolve()))
    for note in plan.notes:
        log.info(note)
    notes = [*read, *record.notes, *plan.notes]
    return execute(plan.spec, output, force=force, resume=resume, progress=progress, record=record, notes=notes)
