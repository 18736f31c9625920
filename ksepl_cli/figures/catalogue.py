"""What `ksepl plot` can draw, the stored runs that it needs, and where the pictures go."""

import re
import shlex
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from matplotlib import style
from matplotlib.figure import Figure

from ksepl_cli.figures.fields import write_animation
from ksepl_cli.figures.paper import FIGURES
from ksepl_cli.figures.run import draw_run
from ksepl_cli.figures.style import SETTINGS
from ksepl_cli.figures.sweep import draw_sweep
from ksepl_cli.store.output import written_whole
from ksepl_cli.store.reader import Run
from ksepl_cli.store.sweeps import FINISHED, INDEX, StoredSweep, open_stored, open_sweep, stored_run
from ksepl_cli.support.errors import InputError

FORMATS = (".pdf", ".png", ".svg")


def draw(what: str, output: Path | None, results: Path) -> Iterator[Path]:
    """Yields each file as it is written."""
    if output and output.suffix.lower() == ".gif":
        if _is_figure(what) or not isinstance(run := open_stored(Path(what), results), Run):
            raise InputError(f"{output}: only a single run is animated. Give its .h5 file.")
        with (
            style.context(["default", SETTINGS]),
            warnings.catch_warnings(action="ignore"),
            written_whole(output) as draft,
        ):
            write_animation(run, draft)
        yield output
        return
    single = output is not None and output.suffix.lower() in FORMATS
    if output and not single and (output.is_file() or (output.suffix and not output.is_dir())):
        raise InputError(f"{output}: is of no kind that is drawn. Give a folder, or a file of {', '.join(FORMATS)}.")
    if what == "all" and single:
        raise InputError("six figures do not fit in one file. Give -o a folder.")
    drawings, usual_folder, commands = _paper(what, results) if _is_figure(what) else _stored(Path(what), results)
    for name, drawing in drawings.items():
        paths = [output] if output and single else [(output or usual_folder) / f"{name}{kind}" for kind in FORMATS[:2]]
        with style.context(["default", SETTINGS]), warnings.catch_warnings(action="ignore"):  # of absent glyphs
            figure = drawing()
            for path in paths:
                with written_whole(path) as draft:
                    figure.savefig(draft, format=path.suffix[1:].lower())
        yield from paths
    if commands:
        raise InputError("\n  ".join(["some runs are missing or unfinished. Make them with:", *commands]))


Drawings = tuple[dict[str, Callable[[], Figure]], Path, list[str]]


def _is_figure(what: str) -> bool:
    if re.fullmatch(r"fig\d*", what) and what not in FIGURES and not Path(what).exists():
        raise InputError(f"there is no {what}. Choose from: {', '.join(FIGURES)}, all.")
    return what == "all" or what in FIGURES


def _stored(path: Path, results: Path) -> Drawings:
    stored = open_stored(path, results)
    if isinstance(stored, StoredSweep):
        return {"summary": partial(draw_sweep, stored)}, stored.folder, []
    assert stored.path
    return {stored.path.stem: partial(draw_run, stored)}, stored.path.parent, []


def _paper(what: str, results: Path) -> Drawings:
    """The figures whose runs are there, and the commands that the others wait for."""
    drawings: dict[str, Callable[[], Figure]] = {}
    commands: dict[str, None] = {}

    def lacking(command: str, path: Path, flag: str = "") -> None:
        commands[command + ("" if results == Path("results") else f" -o {shlex.quote(str(path))}") + flag] = None

    for name, figure in FIGURES.items() if what == "all" else [(what, FIGURES[what])]:
        inputs: list[StoredSweep | Run] = []
        for folder in (results / sweep for sweep in figure.sweeps):
            sweep = open_sweep(folder) if (folder / INDEX).exists() else None
            if sweep and sweep.finished:
                inputs.append(sweep)
            else:
                lacking(f"ksepl sweep {folder.name}", folder)
        for path in (results / f"{run}.h5" for run in figure.runs):
            run = stored_run(path)
            if run and run.status in FINISHED and run.errors:
                inputs.append(run)
            else:
                unfinished = run and run.status not in FINISHED
                lacking(f"ksepl run {path.stem}", path, " --resume" if unfinished else " --force" * path.exists())
        if len(inputs) == len(figure.sweeps + figure.runs):
            drawings[name] = partial(figure.draw, *inputs)
    return drawings, results / "figures", list(commands)
