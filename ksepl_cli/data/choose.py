"""Which of a file's arrays is the field, which are its axes, and which way round it lies."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.containers import Variable, check_size
from ksepl_cli.data.names import is_space, is_time
from ksepl_cli.data.period import seam_excess
from ksepl_cli.data.record import Found, Hints
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt


def _listed(variables: list[Variable]) -> str:
    return ", ".join(f"{v.name[:60]} ({' x '.join(map(str, v.shape)) or 1})" for v in variables[:12]) or "no numbers"


def _named(variables: list[Variable], name: str, flag: str) -> Variable:
    exact = [v for v in variables if v.name == name.lstrip("/")]
    if len(matches := exact or [v for v in variables if v.name.endswith(f"/{name}")]) != 1:
        raise InputError(f"has no one array {excerpt(name)} for {flag}. {suggest(name, [v.name for v in variables])}")
    return matches[0]


def _axis(
    variables: list[Variable], name: str | None, flag: str, fits: Callable[[str], bool], home: str
) -> Variable | None:
    if name:
        return _named(variables, name, flag)
    matches = [v for v in variables if fits(v.name) and 1 <= len(v.shape) <= 2]
    matches = [v for v in matches if v.name.rpartition("/")[0] == home.rpartition("/")[0]] or matches
    if len(matches := [v for v in matches if len(v.shape) == 1] or matches) > 1:
        raise InputError(
            f"has several arrays that may be one axis: {_listed(matches)}. Name the right one with {flag}."
        )
    return matches[0] if matches else None


def choose(variables: list[Variable], hints: Hints) -> Found:
    if hints.field:
        fields = [_named(variables, hints.field, "--field")]
    else:
        others = [v for v in variables if not (is_time(v.name) or is_space(v.name) or v.name in (hints.x, hints.t))]
        fields = [v for v in others if len(v.shape) == 2] or [v for v in others if len(v.shape) == 1]
        fields = [v for v in fields if not v.name.endswith(("_bnds", "_bounds"))]
    if len(fields) > 1 and len(fields[0].shape) == 2:
        raise InputError(f"has several arrays that may be the field: {_listed(fields)}. Name one with --field.")

    near = [v for v in variables if v not in fields[:1]]
    home = fields[0].name if fields else ""
    t, x = _axis(near, hints.t, "--t-name", is_time, home), _axis(near, hints.x, "--x-name", is_space, home)
    if t and x and len(t.shape) == 1 and len(columns := [v for v in fields if v.shape == t.shape == x.shape]) == 1:
        return from_long(t.load(), x.load(), columns[0].load())
    if not fields or len(fields[0].shape) != 2:
        for variable in variables if len(variables) == 1 else ():
            variable.load()  # it may have a more exact complaint
        raise InputError(
            f"holds {_listed(variables)}, but no field over time and one space axis. Save u as a 2-D array."
        )

    found = _orient(fields[0], t, x, [v for v in near if len(v.shape) == 1 and v not in (t, x)], hints)
    scalars = {v.name.rpartition("/")[2].lower(): v for v in near if v.shape == ()}
    found.dt, found.length = _scalar(scalars, "dt"), _scalar(scalars, "length") or _scalar(scalars, "period")
    return found


def _scalar(scalars: dict[str, Variable], name: str) -> float | None:
    value = float(scalars[name].load().real) if name in scalars else 0.0
    return value if 0 < value < np.inf else None


def _orient(field: Variable, t: Variable | None, x: Variable | None, spare: list[Variable], hints: Hints) -> Found:
    u = field.load()
    possible = {0, 1} if hints.time_axis is None else {hints.time_axis}
    vectors: list[NDArray[Any] | None] = []
    for axis, flip, fits in ((t, 0, is_time), (x, 1, is_space)):
        values = axis.load() if axis else None
        along = {i for i, name in enumerate(field.axis_names) if fits(name) or (axis and name == axis.name)}
        if values is not None and values.ndim == 2:  # a mesh
            along = {i for i in (0, 1) if values.shape == u.shape and not np.ptp(values.real, axis=1 - i).any()}
            values = values.take(0, axis=1 - min(along, default=0))
        sized = {i for i in (0, 1) if values is None or values.shape == (u.shape[i],)}
        possible &= {i ^ flip for i in (along & sized if along and hints.time_axis is None else sized)}
        vectors.append(values)
    if not possible:
        shapes = _listed([v for v in (field, t, x) if v])
        raise InputError(f"the axes do not fit the field: {shapes}. Check --t-name, --x-name and --time-axis.")
    time_axis = min(possible) if len(possible) == 1 else _open_axis(field, u, has_axes=bool(t or x))

    names = [t and t.name, x and x.name]
    for which, (along_field, flag) in enumerate(((time_axis, "--t-name"), (1 - time_axis, "--x-name"))):
        if vectors[which] is None and not (hints.dt, hints.length)[which]:
            sized_alike = [v for v in spare if v.shape == (u.shape[along_field],) and v.name not in names]
            attached = [v for v in sized_alike if v.name in field.axis_names[along_field : along_field + 1]]
            if attached:
                names[which], vectors[which] = attached[0].name, attached[0].load()
            elif sized_alike:
                raise InputError(
                    f"has an axis with an unfamiliar name, perhaps {_listed(sized_alike)}. Name it with {flag}."
                )
    sources = "".join(f", {what} from {name}" for what, name in zip(("times", "positions"), names, strict=True) if name)
    note = f"Took {field.name} as the field, with time along axis {time_axis}{sources}."
    return Found(u.T if time_axis else u, t=vectors[0], x=vectors[1], notes=[note])


def _open_axis(field: Variable, u: NDArray[Any], has_axes: bool) -> int:
    """Time is the axis whose ends do not meet, if just one is plainly so."""
    open_ended = [axis for axis in (0, 1) if seam_excess((u if axis else u.T).real.astype(float)) > 1]
    if len(open_ended) == 1 and (has_axes or u.shape[0] != u.shape[1]):
        return open_ended[0]
    more = "" if has_axes else " With no axes in the file, --dt and --length are needed too."
    raise InputError(f"nothing says which axis of {_listed([field])} is time. Give --time-axis 0 or 1.{more}")


def from_long(t: NDArray[Any], x: NDArray[Any], u: NDArray[Any]) -> Found:
    """Samples, one a row, as a table of times by positions."""
    placed = np.isfinite(t) & np.isfinite(x)
    (times, rows), (positions, columns) = (np.unique(axis[placed], return_inverse=True) for axis in (t, x))
    check_size("the table of times by positions", (len(times), len(positions)))
    measured = ~np.isnan(u := u[placed])
    rows, columns, u = rows[measured], columns[measured], u[measured]
    table = np.full((len(times), len(positions)), np.nan, np.result_type(u, float))
    table[rows, columns] = u
    if len(clashes := np.flatnonzero(table[rows, columns] != u)):
        when, where = times[rows[clashes[0]]], positions[columns[clashes[0]]]
        raise InputError(f"has two different values at t = {when:g}, x = {where:g}. Keep one, or write more digits.")
    notes = [] if placed.all() else [f"Left out {np.count_nonzero(~placed)} rows with no time or position."]
    return Found(table, x=positions, t=times, notes=notes)
