"""Which of a file's arrays are the fields, which are their axes, and which way round they lie."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ksepl_cli.data.formats.variable import Variable, check_size
from ksepl_cli.data.parts.columns import Column
from ksepl_cli.data.parts.curves import lay_out_table
from ksepl_cli.data.parts.names import (
    RUNS,
    axis_of,
    choose_fields,
    choose_inputs,
    flagged,
    flagged_fields,
    leaf,
    likeliest,
    plain,
    unit_in,
    with_radius,
)
from ksepl_cli.data.period import seam_excess
from ksepl_cli.data.record import SPACE, Hints, Record
from ksepl_cli.support.errors import InputError

ANONYMOUS = re.compile(r"|(phony_)?dim_?\d+")  # what libraries call a dimension that was given no name
FLAGS = {"t": "--t-name", "x": "--x-name"}


class Claim(NamedTuple):
    """What is known of one axis: the array of its values, and the dimensions of the field that it may lie along."""

    source: Variable | None
    along: frozenset[int]
    values: NDArray[Any] | None = None


def _listed(variables: Sequence[Variable]) -> str:
    return ", ".join(f"{v.name[:60]} ({' x '.join(map(str, v.shape)) or 1})" for v in variables[:12]) or "no numbers"


def _role(variable: Variable) -> str | None:
    return variable.axis or axis_of(variable.name)


def assign(variables: list[Variable], hints: Hints) -> list[Record]:
    """A record for each run that the file holds."""
    names = [variable.name for variable in variables]
    hints = with_radius(names, hints)
    given = [variables[index] for index in flagged_fields(names, hints).values()]
    grids = [i for i, v in enumerate(variables) if len(v.shape) > 1 and not v.name.endswith(("_bnds", "_bounds"))]
    grids = [i for i in grids if not variables[i].axis and not {names[i], leaf(names[i])} & {hints.x, hints.t}]
    meshes = [i for i in grids if axis_of(names[i]) and leaf(names[i]) not in hints.fields]
    doubtful = [
        i for i in meshes if axis_of(names[i]) in ("y", "z") or leaf(names[i]) == "T"
    ]  # also usual names of fields
    doubtful = [i for i in doubtful if len(variables[i].shape) == 2 and not _is_mesh(variables[i])]
    candidates = [index for index in grids if index not in meshes or index in doubtful]
    if hints.columns or (len(given[0].shape) == 1 if given else not candidates):
        return [_from_columns(variables, hints)]

    fields = {name: variables[index] for name, index in choose_fields(names, candidates, hints).items()}
    first = next(iter(fields.values()))
    if any(field.shape != first.shape for field in fields.values()) or len(first.shape) < 2:
        raise InputError(f"has fields of unlike or too few axes: {_listed(list(fields.values()))}. Check --field.")
    others = [variable for variable in variables if variable not in fields.values()]
    inputs = {
        name: variables[index]
        for name, index in choose_inputs(
            names, [i for i, v in enumerate(variables) if v in others and v.shape], hints
        ).items()
    }
    records = _from_grid(fields, inputs, [v for v in others if v not in inputs.values()], hints)
    scalars = {plain(v.name): v for v in others if v.shape == ()}
    dt, length = _scalar(scalars, "dt"), _scalar(scalars, "length") or _scalar(scalars, "period")
    return [replace(record, dt=dt, length=length) for record in records]


def _is_mesh(variable: Variable) -> bool:
    values = variable.load()
    return any(not np.diff(values, axis=axis).any() for axis in range(values.ndim))


def _scalar(scalars: dict[str, Variable], name: str) -> float | None:
    try:
        value = float(scalars[name].load().real) if name in scalars else 0.0
    except InputError:  # one that cannot be read is as good as absent
        return None
    return value if 0 < value < np.inf else None


def _from_columns(variables: list[Variable], hints: Hints) -> Record:
    """Arrays of one length are the columns of a table."""
    sizes = Counter(variable.shape for variable in variables if len(variable.shape) == 1).most_common(1)
    if not sizes or sizes[0][1] < 3:
        problems = "".join(f" {variable.name} {variable.problem}" for variable in variables[:12] if variable.problem)
        raise InputError(
            f"holds {_listed(variables)}, but no field over time and space. Save u as a 2-D array.{problems}"
        )
    vectors = [variable for variable in variables if variable.shape == sizes[0][0]]
    marked = {v.axis: v.name for v in vectors if v.axis}
    hints = replace(hints, t=hints.t or marked.get("t"), x=hints.x or marked.get("x"))
    layout = lay_out_table([Column(v.name, v.unit or unit_in(v.name)) for v in vectors], hints)
    check_size("the table", (sizes[0][0][0], len(layout.used)))
    time = vectors[layout.time[0]] if layout.time else None
    record = layout.record(time.load() if time else None, np.column_stack([vectors[i].load() for i in layout.used]))
    return replace(record, epoch=time.epoch if time else None)


def _claim(field: Variable, source: Variable | None, along: set[int] | None = None) -> Claim:
    """Narrowed by the shape of ``source``, which may be a mesh."""
    along = set(range(len(field.shape))) if along is None else along
    if source is None:
        return Claim(None, frozenset(along))
    values = source.load()
    if values.ndim > 1:
        varying = [axis for axis in range(values.ndim) if np.diff(values, axis=axis).any()]
        starts = [at for at in range(len(field.shape)) if field.shape[at : at + values.ndim] == values.shape]
        if len(varying) != 1:
            return Claim(source, frozenset())
        along &= {start + varying[0] for start in starts[-1:]}
        values = np.moveaxis(values, varying[0], 0).reshape(values.shape[varying[0]], -1)[:, 0]
    elif set(source.axis_names) & (set(field.axis_names) - {""}):
        along &= {field.axis_names.index(source.axis_names[0])}
    return Claim(source, frozenset(axis for axis in along if (field.shape[axis],) == values.shape), values)


def _attached(field: Variable, axis: int, others: list[Variable]) -> tuple[str | None, Variable | None]:
    """What the file's structure says of one dimension: its role, and its coordinate."""
    name = field.axis_names[axis] if field.axis_names else ""
    along = [v for v in others if name and v.shape == (field.shape[axis],) and v.axis_names == (name,)]
    own = [v for v in along if v.scale or leaf(v.name) == leaf(name)]
    listed = [v for v in along if leaf(v.name) in field.coordinates and v not in own]
    if own and listed and not any(map(_role, own)) and np.all(np.diff(own[0].load()) == 1):  # mere indices
        own = []
    for tier in (
        [v for v in along if v.axis],
        [v for v in own if _role(v)],
        [v for v in along if _role(v)],
        own,
        listed,
    ):
        if len(tier) == 1 or (tier and own and own[0] in tier):
            source = own[0] if len(tier) > 1 else tier[0]
            return _role(source) or axis_of(name), source
    return axis_of(name), None


def _by_name(field: Variable, axis: str, others: list[Variable]) -> Variable | None:
    """Never an array that the file places along a dimension which the field lacks."""
    named_dimensions = bool(field.axis_names) and not any(map(ANONYMOUS.fullmatch, field.axis_names))
    usable = [v for v in others if v.shape and not (named_dimensions and set(v.axis_names) - {"", *field.axis_names})]
    matches = [v for v in usable if v.axis == axis] or [usable[i] for i in likeliest([v.name for v in usable], axis)]
    matches = [v for v in matches if v.name.rpartition("/")[0] == field.name.rpartition("/")[0]] or matches
    if len(matches := [v for v in matches if len(v.shape) == 1] or matches) > 1:
        cure = f"Name the right one with {FLAGS[axis]}" if axis in FLAGS else "Keep one, or name it with --x-name"
        raise InputError(f"has several arrays that may be one axis: {_listed(matches)}. {cure}.")
    return matches[0] if matches else None


def _claims(field: Variable, others: list[Variable], hints: Hints) -> dict[str, Claim]:
    names, dimensions = [variable.name for variable in others], range(len(field.shape))
    given = {axis: others[flagged(names, name, FLAGS[axis])] for axis, name in (("t", hints.t), ("x", hints.x)) if name}
    if hints.positions:
        given["x"] = Variable("--positions", (len(hints.positions),), lambda: np.array(hints.positions))
    claims = {axis: _claim(field, source) for axis, source in given.items()}
    others = [variable for variable in others if variable not in given.values()]

    for dimension in dimensions:
        role, source = _attached(field, dimension, others)
        if role and (hints.time_axis is None or (role == "t") == (dimension == hints.time_axis)):
            if role in given and dimension in claims[role].along:
                claims[role] = claims[role]._replace(along=frozenset({dimension}))
            elif role not in claims and not any(claim.along == {dimension} for claim in claims.values()):
                claims[role] = _claim(field, source or _by_name(field, role, others), {dimension})

    wanted = len(field.shape) - 1
    for axis in ("t", "x", "y", "z") if wanted > 1 else ("t", "x", "z", "y"):
        room = axis == "t" or len(claims.keys() - {"t"}) < wanted
        if room and axis not in claims and (source := _by_name(field, axis, others)):
            claim = _claim(field, source)
            if claim.along or axis in "tx":  # y and z are often something else
                claims[axis] = claim
    time = claims.setdefault("t", _claim(field, None))
    if hints.time_axis is not None:
        claims["t"] = time._replace(along=time.along & {hints.time_axis})
    return {axis: claims[axis] for axis in ("t", *SPACE) if axis in claims}


def _time_axis(field: Variable, u: NDArray[Any], possible: set[int], has_axes: bool) -> int:
    """The last resort: time is the axis whose ends do not meet, if just one is plainly so."""
    if u.ndim == 2 and (has_axes or u.shape[0] != u.shape[1]):
        open_ended = [axis for axis in possible if seam_excess((u if axis else u.T).real.astype(float)) > 1]
        if len(open_ended) == 1:
            return open_ended[0]
    more = "" if has_axes else " With no axes in the file, --dt and --length are needed too."
    choices = " or ".join(map(str, sorted(possible)))
    raise InputError(f"nothing says which axis of {_listed([field])} is time. Give --time-axis {choices}.{more}")


def _orient(field: Variable, u: NDArray[Any], claims: dict[str, Claim]) -> tuple[dict[str, int], list[str]]:
    """The dimension that each claimed axis lies along."""
    orders = [
        order
        for order in itertools.product(*(sorted(c.along) for c in claims.values()))
        if len(set(order)) == len(order)
    ]
    if not orders:
        shapes = _listed([field, *(claim.source for claim in claims.values() if claim.source)])
        raise InputError(f"the axes do not fit the field: {shapes}. Check --t-name, --x-name and --time-axis.")
    notes = []
    if len(possible := {order[0] for order in orders}) > 1:
        time = _time_axis(field, u, possible, any(claim.source for claim in claims.values()))
        orders = [order for order in orders if order[0] == time]
        notes.append(f"Nothing says which axis is time. The ends of axis {time} do not meet, so it is (--time-axis).")
    if len(orders) > 1 and len(claims) > 2:
        notes.append(
            f"The space axes are equally long, and are taken to be in the order {', '.join(list(claims)[1:])}."
        )
    return dict(zip(claims, orders[0], strict=True)), notes


def _unclaimed(field: Variable, dimension: int, axis: str, spare: list[Variable], hints: Hints) -> Claim:
    """An axis that no flag, mark or name has given values."""
    if hints.dt if axis == "t" else hints.length:
        return Claim(None, frozenset({dimension}))
    source = _attached(field, dimension, spare)[1]
    if not source and (alike := [v for v in spare if v.shape == (field.shape[dimension],)]):
        flag = FLAGS.get(axis, "--length")
        raise InputError(f"has an axis with an unfamiliar name, perhaps {_listed(alike)}. Name it with {flag}.")
    return _claim(field, source, {dimension})


def _from_grid(
    fields: dict[str, Variable], inputs: dict[str, Variable], others: list[Variable], hints: Hints
) -> list[Record]:
    field = next(iter(fields.values()))
    arrays = {name: variable.load() for name, variable in fields.items()}
    claims = _claims(field, others, hints)
    places, notes = _orient(field, next(iter(arrays.values())), claims)

    left = [dimension for dimension in range(len(field.shape)) if dimension not in places.values()]
    runs = [d for d in left if field.axis_names and RUNS.fullmatch(plain(field.axis_names[d]))]
    if not runs and len(places) - 1 >= max(hints.dimensions, 1) and left == [0]:
        runs = left
    left = [dimension for dimension in left if dimension not in runs[:1]]
    unexplained = len(places) > max(hints.dimensions, 1) and not all(_attached(field, d, others)[1] for d in left)
    if len(places) + len(left) > 1 + len(SPACE) or unexplained:
        raise InputError(
            f"has {_listed([field])}, with an axis that is neither time nor space. Save u as a 2-D array, or with "
            "coordinates t, x, y and z. Several runs go along the first axis."
        )
    places |= dict(zip([axis for axis in SPACE if axis not in places], left, strict=False))
    places = {axis: places[axis] for axis in ("t", *SPACE) if axis in places}
    for axis, dimension in places.items():
        if axis not in claims or claims[axis].source is None:
            spare = [v for v in others if all(v is not claim.source for claim in claims.values())]
            claims[axis] = _unclaimed(field, dimension, axis, spare, hints)

    sources = {axis: source for axis in places if (source := claims[axis].source)}
    axes = {axis: claims[axis].values for axis in places}
    order = [*runs[:1], *places.values()]
    taken = ", ".join(
        f"{variable.name} as {'the field' if len(fields) == 1 else name}" for name, variable in fields.items()
    )
    taken += f", with time along axis {places['t']}" + "".join(f", {axis} from {v.name}" for axis, v in sources.items())
    whole = Record(
        fields={name: array.transpose(order) for name, array in arrays.items()},
        axes={
            a: np.arange(field.shape[places[a]], dtype=float) if values is None else values
            for a, values in axes.items()
        },
        inputs={name: _over(field, variable).transpose(order) for name, variable in inputs.items()},
        units={name: unit for name, v in (sources | fields | inputs).items() if (unit := v.unit or unit_in(v.name))},
        counted=frozenset(places.keys() - sources.keys()),
        epoch=sources["t"].epoch if "t" in sources else None,
        notes=(f"Took {taken}{f', and {field.shape[runs[0]]} runs along axis {runs[0]}' if runs else ''}.", *notes),
    )
    return [whole.mapped(lambda array, run=run: array[run]) for run in range(field.shape[runs[0]])] if runs else [whole]


def _over(field: Variable, variable: Variable) -> NDArray[Any]:
    """A measured input, spread over the field's axes. It may vary along only some of them."""
    choices = [
        axes
        for axes in itertools.permutations(range(len(field.shape)), len(variable.shape))
        if tuple(field.shape[axis] for axis in axes) == variable.shape
    ]
    if variable.axis_names and field.axis_names:
        choices = [
            axes for axes in choices if tuple(field.axis_names[axis] for axis in axes) == variable.axis_names
        ] or choices
    if not choices or (len(choices) > 1 and variable.shape != field.shape):
        raise InputError(
            f"has {_listed([variable])}, whose axes do not match those of {_listed([field])}. Save it in the same "
            "shape."
        )
    values = variable.load().transpose(np.argsort(choices[0]))
    return np.broadcast_to(
        np.expand_dims(values, [a for a in range(len(field.shape)) if a not in choices[0]]), field.shape
    )
