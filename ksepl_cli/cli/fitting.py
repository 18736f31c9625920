"""The fit command."""

import itertools
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from ksepl_cli.cli import arguments as reading
from ksepl_cli.cli.arguments import RESULTS, Force, Json, Resume, flag
from ksepl_cli.pde.startup import load_solver
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import file_name


def fit(
    context: Context,
    file: Annotated[
        Path,
        Argument(metavar="FILE", help=".mat, .npz, .npy, HDF5, NetCDF, a workbook or a text table; - for a stream."),
    ],
    terms: Annotated[list[str] | None, flag("A,B,C", "By default u_x,u_xx,u_xxx,u_xxxx,u*u_x.")] = None,
    discover: Annotated[bool, Option("--discover", help="Keep only the terms that the data supports.")] = False,
    fix: Annotated[list[str] | None, flag("TERM=VALUE,...", "Coefficients that are known.")] = None,
    guess: Annotated[list[str] | None, flag("TERM=VALUE,...", "First guesses.")] = None,
    forcing: Annotated[str | None, flag("EXPRESSION", "The right-hand side, in x and t.")] = None,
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
    every: Annotated[str | None, flag("N", "Use one snapshot in N.")] = None,
    estimator: Annotated[str | None, flag("METHOD", "sensitivity, kalman, orthogonal or least_squares.")] = None,
    noise: Annotated[str | None, flag("NUMBER", "The standard deviation of the noise on each sample.")] = None,
    modes: Annotated[str | None, flag("K", "Observe Fourier modes 0 to K - 1.")] = None,
    interpolation: Annotated[str | None, flag("KIND", "Between sensors: linear, quadratic or cubic.")] = None,
    points: Annotated[str | None, flag("N", "The solver's grid.")] = None,
    step: Annotated[str | None, flag("NUMBER", "The solver's longest time step.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="By default a new file in results/.")
    ] = None,
    json: Json = False,
    resume: Resume = False,
    force: Force = False,
) -> None:
    """Learn the coefficients from a data file or a stream.

    Whatever is not given is chosen from the data. A stream gives one line of JSON for each observation.
    """
    from ksepl_cli.fitting.options import Options, read_options

    given = {name: context.params[name] or None for name in Options.model_fields}
    options = read_options(given)
    load_solver()

    from ksepl_cli.cli.display import conclude, print_json

    if str(file) == "-":
        from ksepl_cli.data.tables.stream import read_stream
        from ksepl_cli.fitting.live import follow

        if resume:
            raise InputError("a stream cannot be read again, so it cannot be resumed. Leave out --resume.")
        follow(read_stream(sys.stdin.buffer, options.hints), given, print_json, output, force)  # type: ignore[arg-type]
        return

    from ksepl_cli.cli.progress import progress_bar
    from ksepl_cli.fitting.fit_file import fit_file

    output = output or _default_output(file, fresh=not (force or resume))
    with progress_bar(file.name) as progress:
        result = fit_file(file, options, output, force, resume, progress)
    conclude(result, json)


def _default_output(data: Path, fresh: bool) -> Path:
    """Fits of one file are numbered. Unless a ``fresh`` one is wanted, this is the latest."""

    def numbered(number: int) -> Path:
        return RESULTS / f"{file_name(data.stem)}-fit{number if number > 1 else ''}.h5"

    free = next(number for number in itertools.count(1) if not numbered(number).exists())
    return numbered(free if fresh else free - 1)
