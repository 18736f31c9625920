"""Write simulated observations and predictions to data files."""

from collections.abc import Iterable
from pathlib import Path

from ksepl_cli.data.record import Record
from ksepl_cli.data.writing import format_of, write_record
from ksepl_cli.experiment.simulated import Progress, require_small, simulated_blocks
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.store.output import refuse_overwrite, written_whole
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.threads import one_thread


def require_truth(spec: Experiment) -> None:
    """Raise InputError if the config has no truth to simulate."""
    if not spec.truth:
        raise InputError("this config has data:, so there is nothing to simulate. Give one with truth:.")


def write_blocks(blocks: Iterable[Record], output: Path, force: bool) -> None:
    """Write records of consecutive times to one file, in the format that its suffix names.

    The file appears only once it is complete. An existing one is replaced only with ``force``.
    """
    suffix = format_of(output)
    with written_whole(output) as draft, one_thread():
        if not force:
            refuse_overwrite(output)
        write_record(blocks, draft, suffix)


def write_observations(spec: Experiment, output: Path, force: bool, progress: Progress | None = None) -> None:
    """Simulate the config's truth, and write its observations to ``output``."""
    require_truth(spec)
    require_small(spec)
    write_blocks(simulated_blocks(spec, progress), output, force)
