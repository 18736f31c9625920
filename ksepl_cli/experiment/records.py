"""Convert a solver's array of real components to a record of named fields."""

from collections.abc import Sequence
from typing import Any

from ksepl_cli.data.record import Record
from ksepl_cli.support.arrays import Real

Component = tuple[str, int]  # the name of a field, and 0 for its real part or 1 for its imaginary part


def as_record(
    times: Real, axes: Sequence[Real], components: Sequence[Component], values: Real, period: float | None = None
) -> Record:
    """Label ``values (times, components, *positions)``, joining real and imaginary parts into complex fields.

    ``axes`` holds the positions along each space axis. A field's real part must come before its imaginary part.
    """
    fields: dict[str, Any] = {}
    for index, (name, is_imaginary) in enumerate(components):
        if is_imaginary:
            fields[name] = fields[name] + 1j * values[:, index]
        else:
            fields[name] = values[:, index]
    named_axes = dict(zip("txyz", [times, *axes], strict=False))
    return Record(fields, named_axes, length=period)


def common_period(periods: Sequence[float | None]) -> float | None:
    """Return the period that all space axes share, or None if they differ: a record can state only one."""
    if len(set(periods)) == 1:
        return periods[0]
    return None
