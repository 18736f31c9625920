"""The commands that run nothing: plot, show, list, check and schema."""

import json as json_module
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from ksepl_cli.cli import arguments as reading
from ksepl_cli.cli.arguments import RESULTS, Json, Overrides
from ksepl_cli.support.errors import log
from ksepl_cli.support.text import printable


def plot(
    what: Annotated[str, Argument(metavar="WHAT", help="fig1 to fig6, all, a run's .h5 file, or a sweep's folder.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="PATH", help="A .pdf, .png, .svg or .gif file, or a folder for PDF and PNG."),
    ] = None,
    results: Annotated[Path, Option(metavar="DIR", help="Where the runs of the paper's figures are.")] = RESULTS,
) -> None:
    """Draw figures from stored runs."""
    from ksepl_cli.figures.catalogue import draw

    for path in draw(what, output, results):
        print(printable(str(path)))


def show(
    path: Annotated[Path, Argument(metavar="RUN_OR_SWEEP", help="A run's .h5 file, or a sweep's folder.")],
    json: Json = False,
    config: Annotated[bool, Option("--config", help="Print a run's resolved config, which runs it again.")] = False,
) -> None:
    """Print a stored run or sweep, finished or not."""
    from ksepl_cli.cli.display import print_run, print_sweep
    from ksepl_cli.spec.document import dump_yaml
    from ksepl_cli.store.sweeps import StoredSweep, open_stored

    stored = open_stored(path, RESULTS)
    if isinstance(stored, StoredSweep):
        print_sweep(stored, json)
    elif config:
        print(dump_yaml(stored.config), end="")
    else:
        print_run(stored, json, with_notes=True)


def list_shipped() -> None:
    """List the shipped experiments and sweeps."""
    from ksepl_cli.cli.display import print_table
    from ksepl_cli.spec.document import read_document
    from ksepl_cli.spec.load import CONFIGS, SWEEPS, shipped

    for command, folder in (("run", CONFIGS), ("sweep", SWEEPS)):
        rows = [[name, read_document(path).data["description"]] for name, path in shipped(folder).items()]
        print_table([f"ksepl {command}", "what it does"], rows)
        print()


def check(
    context: Context,
    config: Annotated[str, Argument(metavar="CONFIG_OR_DATA", help="A YAML file, a shipped name, or a data file.")],
    overrides: Overrides = None,
    equation: Annotated[
        str | None, reading.flag("TEXT", "The equation whose fields and inputs are looked for.")
    ] = None,
    geometry: reading.Geometry = None,
    observe: reading.Observe = None,
    sigma: reading.Sigma = None,
    field: reading.Field = None,
    x_name: reading.XName = None,
    t_name: reading.TName = None,
    time_axis: reading.TimeAxis = None,
    dt: reading.Dt = None,
    length: reading.Length = None,
    columns: reading.Columns = None,
    positions: reading.Positions = None,
    select: reading.Select = None,
    missing: reading.Missing = None,
    sheet: reading.Sheet = None,
    time_unit: reading.TimeUnit = None,
    dates: reading.Dates = None,
) -> None:
    """Validate an experiment or a sweep, or print what would be read from a data file. Nothing is run."""
    from ksepl_cli.spec.load import is_config

    flags = {name: value for name, value in context.params.items() if value and name not in ("config", "overrides")}
    if flags or not is_config(Path(config)):
        _check_data(Path(config), flags)
    else:
        _check_config(config, overrides)


def _check_data(path: Path, flags: dict[str, str]) -> None:
    from ksepl_cli.data.tidy import describe
    from ksepl_cli.spec.options import read_options
    from ksepl_cli.spec.runs import read_runs

    options = read_options(flags)
    (runs,) = read_runs([path], options.hints, options.pde())
    print(printable("\n".join(describe(runs[0]))))


def _check_config(config: str, overrides: list[str] | None) -> None:
    from ksepl_cli.spec.document import read_document
    from ksepl_cli.spec.load import CONFIGS, SWEEPS, is_sweep, load_spec, locate, warnings_for

    if is_sweep(read_document(locate(config, SWEEPS, CONFIGS))):
        from ksepl_cli.spec.sweep import load_sweep
        from ksepl_cli.sweep.driver import check_cases

        check_cases(sweep := load_sweep(config, overrides or ()))
        print(printable(f"{config}: a valid sweep of {len(sweep.cases)} cases."))
        return
    spec = load_spec(config, overrides or ())
    if spec.data:
        from ksepl_cli.spec.recorded import check_data

        check_data(spec)
    for warning in warnings_for(spec):
        log.warning(warning)
    print(printable(f"{config}: valid."))


def schema(sweep: Annotated[bool, Option("--sweep", help="That of a sweep's file.")] = False) -> None:
    """Print the JSON Schema of a config, for editors."""
    from ksepl_cli.spec.experiment import Experiment
    from ksepl_cli.spec.sweep import SweepFile

    print(json_module.dumps((SweepFile if sweep else Experiment).model_json_schema(), indent=2))
