"""Which of a file's arrays are the fields, and which the measured inputs."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ksepl_cli.data.formats.variable import Variable, listed
from ksepl_cli.data.grids.groups import without_shadowed
from ksepl_cli.data.grids.roles import geographic_axis
from ksepl_cli.data.parts.names import DOUBTFUL_TIME, axis_of, choose_fields, choose_inputs, flagged_fields, leaf
from ksepl_cli.data.record import Hints
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt


@dataclass(frozen=True)
class Contents:
    """All the arrays of a file, and what the user says of it."""

    variables: list[Variable]
    hints: Hints

    @property
    def quantities(self) -> tuple[str, ...]:
        """Return the names of the fields that are looked for."""
        return self.hints.fields or ("u",)

    def flagged(self) -> dict[str, Variable]:
        """Return the array that --field gives for each field or input."""
        names = [variable.name for variable in self.variables]
        return {name: self.variables[index] for name, index in flagged_fields(names, self.hints).items()}


@dataclass(frozen=True)
class Choice:
    """The array for each name in the equation."""

    fields: dict[str, Variable]
    inputs: dict[str, Variable]
    other_fields: list[Variable]  # that might have been chosen
    notes: tuple[str, ...]

    @property
    def first(self) -> Variable:
        """Return the field whose axes are those of the record."""
        return next(iter(self.fields.values()))


# Why an array of several dimensions is no field


def _is_cell_bounds(variable: Variable, contents: Contents) -> bool:
    """CF keeps the edges of an axis's cells in an array such as time_bnds."""
    return variable.name.endswith(("_bnds", "_bounds"))


def _is_declared_coordinate(variable: Variable, contents: Contents) -> bool:
    """The file marks it as an axis, or a flag names it as one."""
    flags = {contents.hints.x, contents.hints.t}
    return bool(variable.attributes.axis or flags & {variable.name, leaf(variable.label)})


def _is_geographic_mesh(variable: Variable, contents: Contents) -> bool:
    """A map has a longitude and a latitude for each of its points."""
    return geographic_axis(variable) is not None and leaf(variable.label) not in contents.hints.fields


def _is_named_as_axis(variable: Variable, contents: Contents) -> bool:
    """A mesh bears the name of its axis. So may a field (T, Ts, y, z), but that varies along every dimension."""
    axis = axis_of(variable.label)
    if axis is None or leaf(variable.label) in contents.hints.fields:
        return False
    may_be_field = leaf(variable.label) in DOUBTFUL_TIME or (axis in ("y", "z") and len(variable.shape) == 2)
    if not may_be_field:
        return True
    if variable.problem:
        return False
    values = variable.load()
    return any(not np.diff(values, axis=dimension).any() for dimension in range(values.ndim))


def _is_operator(variable: Variable, contents: Contents) -> bool:
    """A square sparse matrix beside dense arrays of other shapes is a solver's, such as a discrete Laplacian."""
    if not variable.is_sparse or len(set(variable.shape)) > 1 or variable.label in contents.quantities:
        return False
    dense_shapes = {other.shape for other in contents.variables if len(other.shape) > 1 and not other.is_sparse}
    return bool(dense_shapes) and variable.shape not in dense_shapes


NO_FIELD_RULES: list[Callable[[Variable, Contents], bool]] = [
    _is_cell_bounds,
    _is_declared_coordinate,
    _is_geographic_mesh,
    _is_named_as_axis,
    _is_operator,
]


def possible_fields(contents: Contents) -> list[Variable]:
    """Return the arrays that may be a field over time and space, whether or not they can be read."""
    grids = [variable for variable in contents.variables if len(variable.shape) > 1]
    return [grid for grid in grids if not any(rule(grid, contents) for rule in NO_FIELD_RULES)]


# Which of those it is


def refuse_unreadable_fields(contents: Contents) -> None:
    """Raise InputError if a field is flagged or named in the file, but cannot be read. No other may stand in for it."""
    flagged = contents.flagged()
    needed = list(flagged.values())
    for quantity in contents.quantities:
        namesakes = [variable for variable in contents.variables if variable.label == quantity]
        if quantity not in flagged and all(variable.problem for variable in namesakes):
            needed += namesakes
    for variable in needed:
        if variable.problem:
            raise InputError(f"{variable.name} {variable.problem} If the field is another array, name it with --field.")


def choose(contents: Contents, possible: list[Variable]) -> Choice:
    """Pick each field from the ``possible`` ones: as --field says, else by its name, else if there is only one."""
    hints, variables = contents.hints, contents.variables
    flagged = contents.flagged()
    names = [variable.name for variable in variables]

    def places(among: list[Variable], near: Variable | None) -> list[int]:
        if near is not None:  # the other quantities are those of the same run
            among = without_shadowed(among, near)
        offered = set(among)
        return [index for index, variable in enumerate(variables) if variable in offered]

    found = choose_fields(names, places(possible, near=next(iter(flagged.values()), None)), hints)
    fields = {name: variables[index] for name, index in found.items()}
    first = next(iter(fields.values()))

    rest = [variable for variable in variables if variable.shape and variable not in fields.values()]
    found = choose_inputs(names, places(rest, near=first), hints)
    inputs = {name: variables[index] for name, index in found.items()}

    notes = []
    for quantity, field in fields.items():
        if quantity not in flagged and leaf(field.label) != quantity:
            _refuse_stand_in(quantity, field, variables)
            notes += _notes_on_unreadable(variables)
    other_fields = [variable for variable in possible if variable not in (*fields.values(), *inputs.values())]
    return Choice(fields, inputs, other_fields, tuple(notes))


def _refuse_stand_in(quantity: str, field: Variable, variables: list[Variable]) -> None:
    """Raise InputError if a group, struct or cell bears the field's name, and yet another array would be taken."""

    def is_inside(variable: Variable) -> bool:
        containers = re.split(r"[/{]", variable.name)[:-1]
        return quantity in containers

    parts = [variable for variable in variables if is_inside(variable)]
    if parts and not is_inside(field):
        raise InputError(
            f"has {quantity} in parts that make no one array: {listed(parts)}. Save it as one; or, if the field is "
            f"{excerpt(field.name)}, say so with --field."
        )


def _notes_on_unreadable(variables: list[Variable]) -> list[str]:
    """Name what was passed over in taking the only possible field, in case the true one is among that."""
    names = [excerpt(variable.name, 30) for variable in variables if variable.problem]
    if not names:
        return []
    return [f"Passed over {', '.join(names[:6])}{', ...' if names[6:] else ''}, which cannot be read as numbers."]
