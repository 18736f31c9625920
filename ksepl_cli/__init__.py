"""Learn the coefficients of a PDE from partial observations of its solution.

The names in ``__all__`` are the whole public interface. They load on first use, so importing this costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ksepl_cli.api import fit, predict, run
    from ksepl_cli.fitting.tracker import Tracker
    from ksepl_cli.spec.load import load_spec
    from ksepl_cli.store.reader import Run, open_run
    from ksepl_cli.support.errors import InputError, WriteError

__version__ = "0.1.0"
__all__ = ["InputError", "Run", "Tracker", "WriteError", "fit", "load_spec", "open_run", "predict", "run"]

_HOMES = {
    "InputError": "support.errors",
    "Run": "store.reader",
    "Tracker": "fitting.tracker",
    "WriteError": "support.errors",
    "fit": "api",
    "load_spec": "spec.load",
    "open_run": "store.reader",
    "predict": "api",
    "run": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ksepl_cli' has no attribute {name!r}")
    return getattr(import_module(f"ksepl_cli.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
