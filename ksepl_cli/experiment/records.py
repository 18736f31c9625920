"""A solver's array of components as a labelled record."""

from collections.abc import Sequence
from typing import Any

from ksepl_cli.data.record import Record
from ksepl_cli.support.arrays import Real


def as_record(t: Real, axes: Sequence[Real], components: Any, values: Real, length: float | None = None) -> Record:
    """From ``values (times, components, *positions)``."""
    fields: dict[str, Any] = {}
    for index, (name, part) in enumerate(components):
        fields[name] = fields[name] + 1j * values[:, index] if part else values[:, index]
    return Record(fields, dict(zip("txyz", [t, *axes], strict=False)), length=length)
