"""The two failures that a user is told of in plain words, and the logger for everything less."""

import difflib
import logging
from collections.abc import Iterable

log = logging.getLogger("ksepl")


class InputError(ValueError):
    """A config, data file or argument that cannot be used. The message names the cause and the cure."""


class NotFinite(InputError):
    """No fit can start."""

    def __str__(self) -> str:
        return "the equation is not finite on this data. Check its roots, logarithms and divisions, or give --guess."


class WriteError(OSError):
    """A result could not be written. What was stored before is whole."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to ``word``, or else lists them."""
    names = list(choices)
    nearest = difflib.get_close_matches(word[:100], names, n=1) or difflib.get_close_matches(
        word[:100].lower(), names, n=1
    )
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names[:30])}."
