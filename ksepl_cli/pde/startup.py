"""Loading the solver, in the processes that are our own."""

import sys
from importlib import import_module


def load_solver() -> None:
    """Hide scipy.fft while rocket-fft loads. It would only wrap it for others, at a third of a second's cost."""
    if "scipy.fft" not in sys.modules:
        sys.modules["scipy.fft"] = None  # type: ignore[assignment]
        try:
            import_module("rocket_fft")
        finally:
            del sys.modules["scipy.fft"]
