"""The commands that start from a config: run, simulate and sweep."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ksepl_cli.cli.arguments import RESULTS, Config, Force, Json, Output, Overrides, Resume
from ksepl_cli.support.errors import log
from ksepl_cli.support.text import file_name


def run(
    config: Config,
    overrides: Overrides = None,
    output: Output = None,
    json: Json = False,
    resume: Resume = False,
    force: Force = False,
) -> None:
    """Run one experiment."""
    from ksepl_cli.spec.load import load_spec, warnings_for

    spec = load_spec(config, overrides or ())
    for warning in warnings_for(spec):
        log.warning(warning)

    from ksepl_cli.cli.display import conclude
    from ksepl_cli.cli.progress import progress_bar
    from ksepl_cli.experiment.destination import check_output
    from ksepl_cli.experiment.runner import execute

    output = output or RESULTS / f"{file_name(spec.name)}.h5"
    check_output(output, [config], force, resume)
    with progress_bar(spec.name) as progress:
        result = execute(spec, output, force=force, resume=resume, progress=progress)
    conclude(result, json)


def simulate(
    config: Config,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help=".npz, .mat, .h5, .csv, .tsv, or - to pipe.")
    ],
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Write an experiment's observations as a data file for `fit`."""
    from ksepl_cli.spec.load import load_spec

    spec = load_spec(config, overrides or ())

    from ksepl_cli.cli.progress import progress_bar
    from ksepl_cli.experiment.export import pipe_observations, write_observations
    from ksepl_cli.experiment.sources.base import BlowUp

    try:
        if str(output) == "-":
            pipe_observations(spec, sys.stdout)
            return
        with progress_bar(spec.name) as progress:
            paths = write_observations(spec, output, force, progress)
    except BlowUp as error:
        log.error("%s", error)
        raise Exit(1) from None
    log.info("Wrote %s.", ", ".join(map(str, paths)))


def sweep(
    name: Annotated[
        str, Argument(metavar="NAME_OR_FILE", help="A sweep's YAML file, or a name that `ksepl list` shows.")
    ],
    overrides: Overrides = None,
    jobs: Annotated[
        int | None, Option("--jobs", "-j", min=1, metavar="N", help="Processes; by default one a core.")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="DIR", help="By default results/NAME.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask scheduler.")] = None,
    json: Json = False,
    force: Annotated[bool, Option("--force", help="Run finished cases again.")] = False,
) -> None:
    """Run many experiments. Finished cases are reused."""
    from ksepl_cli.cli.display import print_sweep, report_case
    from ksepl_cli.spec.sweep import load_sweep
    from ksepl_cli.sweep.driver import run_sweep

    wanted = load_sweep(name, overrides or ())
    stored = run_sweep(wanted, output or RESULTS / file_name(wanted.name), jobs, scheduler, force, report_case)
    print_sweep(stored, json)
    if not stored.finished:
        log.info("Interrupted. Run the sweep again, without --force, to go on.")
        raise Exit(130)
    raise Exit(int(any(row.crash for row in stored.rows)))
