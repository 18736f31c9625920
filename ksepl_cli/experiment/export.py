"""Write simulated observations and predictions to data files."""

from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from ksepl_cli.data.record import Record
from ksepl_cli.data.writing import format_of, write_record, write_table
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


def simulated_runs(spec: Experiment, progress: Progress | None = None) -> list[Iterable[Record]]:
    """Return the observations of each run of the config's truth, as records of consecutive times."""
    if spec.estimator.method != "shooting":
        require_small(spec)
        return [simulated_blocks(spec, progress)]
    # Imported here because it loads sympy and SUNDIALS, which a periodic truth does without.
    from ksepl_cli.experiment.line_truth import simulate_line

    return [[record] for record in simulate_line(spec)]


def write_observations(spec: Experiment, output: Path, force: bool, progress: Progress | None = None) -> list[Path]:
    """Simulate the config's truth, write its observations, and return the files. Several runs are numbered from 1."""
    require_truth(spec)
    format_of(output)
    runs = simulated_runs(spec, progress)
    paths = [output]
    if len(runs) > 1:
        paths = [output.with_stem(f"{output.stem}{number}") for number in range(1, len(runs) + 1)]
    for path in paths if not force else ():
        refuse_overwrite(path)
    for path, blocks in zip(paths, runs, strict=True):
        write_blocks(blocks, path, force)
    return paths


def pipe_observations(spec: Experiment, stream: TextIO) -> None:
    """Simulate the config's truth, and write its observations to a stream as they come."""
    require_truth(spec)
    if len(spec.values_by_run) > 1:
        raise InputError("several runs do not go into one stream. Give -o a file, and each run gets its own.")
    blocks = simulated_runs(spec)[0] if spec.estimator.method == "shooting" else simulated_blocks(spec)
    write_table(blocks, stream)
