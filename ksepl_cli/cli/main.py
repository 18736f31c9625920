"""The `ksepl` command. Each subcommand imports what it needs when it runs, so that --help is quick."""

import gc
import logging
import os
import sys
from typing import Annotated, NoReturn

import typer

from ksepl_cli import __version__
from ksepl_cli.cli import experiments, fitting, inspection
from ksepl_cli.support import interrupts
from ksepl_cli.support.errors import InputError, WriteError, log
from ksepl_cli.support.text import printable

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(experiments.run)
app.command()(fitting.fit)
app.command()(fitting.predict)
app.command()(experiments.simulate)
app.command()(experiments.sweep)
app.command()(inspection.plot)
app.command()(inspection.show)
app.command("list")(inspection.list_shipped)
app.command()(inspection.check)
app.command()(inspection.schema)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"ksepl {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Learn the parameters of a PDE from observations of its solution.

    Start with `ksepl run multi_linear`, or with `ksepl fit FILE --equation 'u_t = D*u_xx'` on data of your own.
    """


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)


def _fail(code: int, message: object) -> NoReturn:
    log.error("%s", message)
    sys.exit(code)


def main() -> None:
    log.handlers = [_Messages()]
    log.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # saves starting threads that no run uses
    gc.set_threshold(100_000)  # collecting while the libraries load is a fifth of the start-up time
    try:
        with interrupts.stoppable():
            app(prog_name="ksepl")
    except KeyboardInterrupt:
        sys.exit(130)
    except InputError as error:
        _fail(2, error)
    except WriteError as error:
        _fail(1, error)
    except MemoryError:
        _fail(1, "out of memory. Use fewer points, modes or snapshots.")
    except OSError as error:
        _fail(1, f"{error.filename or 'output'}: {error.strerror or error}. Check the path, and that there is room.")
    finally:
        gc.freeze()  # nor need anything be collected on the way out
