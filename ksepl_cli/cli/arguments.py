"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

RESULTS = Path("results")

Config = Annotated[str, Argument(metavar="CONFIG", help="A YAML file, or a name that `ksepl list` shows.")]
Overrides = Annotated[
    list[str] | None,
    Argument(metavar="[KEY=VALUE]...", help="Such as solver.dt=1e-2. The value is YAML, and replaces the whole node."),
]
Output = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="By default results/NAME.h5.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Force = Annotated[bool, Option("--force", help="Replace an existing result, once the new one is safe.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the last checkpoint, if there is one.")]


def flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


# How to read a data file. ``fit`` and ``check`` take them alike.
Geometry = Annotated[str | None, flag("slab|cylinder|sphere", "What lap, mean and integral mean.")]
Observe = Annotated[str | None, flag("COLUMN=EXPRESSION", "What a column measured, such as 'c(1,t)' or 'm = mean(c)'.")]
Sigma = Annotated[str | None, flag("COLUMN|NUMBER|5%", "Each sample's standard deviation, up to a common factor.")]
Field = Annotated[str | None, flag("NAME", "The array or column that holds the field; or u=NAME,v=NAME.")]
XName = Annotated[str | None, flag("NAME", "The one that holds the positions.")]
TName = Annotated[str | None, flag("NAME", "The one that holds the times.")]
TimeAxis = Annotated[str | None, flag("0|1", "The axis of the array that is time.")]
Dt = Annotated[str | None, flag("NUMBER", "The time between snapshots, where the file has no times.")]
Length = Annotated[str | None, flag("NUMBER", "The period, such as 32*pi, where the positions do not give it.")]
Columns = Annotated[str | None, flag("A,B,C*", "The columns that are sensors, by name or shell pattern.")]
Positions = Annotated[str | None, flag("5,10,20cm", "Where the sensors are, in the file's order; or 0:99:1mm.")]
Select = Annotated[str | None, flag("t=0:100,x=2:8", "Use only this part.")]
Missing = Annotated[str | None, flag("VALUE", "A number or word that marks a missing sample.")]
Sheet = Annotated[str | None, flag("NAME", "The sheet of a workbook.")]
TimeUnit = Annotated[str | None, flag("s|min|h|d", "The unit that times are converted to.")]
Dates = Annotated[str | None, flag("dmy|mdy|ymd", "The order in dates such as 01/02/2024.")]
