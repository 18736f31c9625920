"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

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
