"""The fit and predict commands."""

import itertools
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from ksepl_cli.cli import arguments as reading
from ksepl_cli.cli.arguments import RESULTS, Force, Json, Resume, flag
from ksepl_cli.support.errors import InputError, log
from ksepl_cli.support.text import file_name


def fit(
    context: Context,
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help=".mat, .npz, .npy, HDF5, NetCDF, a workbook or a text table; - for a stream."),
    ],
    terms: Annotated[list[str] | None, flag("A,B,C", "By default u_x,u_xx,u_xxx,u_xxxx,u*u_x.")] = None,
    equation: Annotated[
        str | None, flag("TEXT", "In place of --terms, such as 'u_t = D*u_xx + r*u*(1 - u/K)'.")
    ] = None,
    geometry: reading.Geometry = None,
    observe: reading.Observe = None,
    bounds: Annotated[list[str] | None, flag("NAME=LOW:HIGH,...", "Limits on parameters, such as D=0:,b=0:1.")] = None,
    sigma: reading.Sigma = None,
    per_run: Annotated[
        list[str] | None, flag("NAME[=A,B,...]", "A parameter with a value for each run: known, or else estimated.")
    ] = None,
    discover: Annotated[bool, Option("--discover", help="Keep only the terms that the data supports.")] = False,
    fix: Annotated[list[str] | None, flag("NAME=VALUE,...", "Coefficients or parameters that are known.")] = None,
    guess: Annotated[list[str] | None, flag("NAME=VALUE,...", "First guesses.")] = None,
    forcing: Annotated[str | None, flag("EXPRESSION", "The right-hand side, in x and t.")] = None,
    ends: Annotated[str | None, flag("periodic|open", "Open: no boundary conditions are assumed.")] = None,
    left: Annotated[str | None, flag("CONDITION", "The boundary condition at low x, such as 'u_x = 0'.")] = None,
    right: Annotated[str | None, flag("CONDITION", "And at high x.")] = None,
    bottom: Annotated[str | None, flag("CONDITION", "The boundary condition at low y.")] = None,
    top: Annotated[str | None, flag("CONDITION", "And at high y.")] = None,
    initial: Annotated[str | None, flag("first|EXPRESSION", "The initial condition, if it is known.")] = None,
    offsets: Annotated[bool, Option("--offsets", help="Each sensor has an unknown constant offset.")] = False,
    keep_outliers: Annotated[bool, Option("--keep-outliers", help="Set no sample aside.")] = False,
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
    estimator: Annotated[
        str | None, flag("METHOD", "shooting, smoother, sensitivity, kalman, held, orthogonal or least_squares.")
    ] = None,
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
    """Learn the parameters from a data file, several runs, or a stream.

    Whatever is not given is chosen from the data. A stream gives one line of JSON for each observation.
    """
    from ksepl_cli.spec.options import Options, read_options

    given = {name: context.params[name] or None for name in Options.model_fields}
    options = read_options(given)

    from ksepl_cli.cli.display import conclude, print_json

    file = files[0]
    if list(map(str, files)) == ["-"]:
        from ksepl_cli.data.tables.stream import read_stream
        from ksepl_cli.fitting.live import follow

        if resume:
            raise InputError("a stream cannot be read again, so it cannot be resumed. Leave out --resume.")
        follow(read_stream(sys.stdin.buffer, options.hints), given, print_json, output, force)  # type: ignore[arg-type]
        return

    from ksepl_cli.cli.progress import progress_bar
    from ksepl_cli.fitting.pipeline import fit_file

    output = output or _default_output(file, fresh=not (force or resume))
    with progress_bar(file.name) as progress:
        result = fit_file(files, options, output, force, resume, progress)
    conclude(result, json)


def predict(
    fit: Annotated[Path, Argument(metavar="FIT", help="The .h5 file that `ksepl fit` wrote.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help=".npz, .mat, .h5, .csv or .tsv.")],
    until: Annotated[str | None, flag("T", "The last time, which may be past the data's.")] = None,
    run: Annotated[int, Option(metavar="N", help="Which of several runs, from 1.")] = 1,
    force: Force = False,
) -> None:
    """Write the fitted fields on a regular grid, with gaps and unobserved fields filled in."""
    from ksepl_cli import api
    from ksepl_cli.equation.expressions import number

    last_time = None if until is None else number(until)
    api.predict(fit, last_time, output=output, force=force, run=run)
    log.info("Wrote %s.", output)


def _default_output(data: Path, fresh: bool) -> Path:
    """Return where a fit of this file goes: under the next number if it is ``fresh``, or else under the latest."""

    def numbered(number: int) -> Path:
        suffix = str(number) if number > 1 else ""
        return RESULTS / f"{file_name(data.stem)}-fit{suffix}.h5"

    free = next(number for number in itertools.count(1) if not numbered(number).exists())
    return numbered(free if fresh else free - 1)
