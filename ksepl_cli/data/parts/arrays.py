"""From the arrays of a file to records: a field on a grid, or else vectors as the columns of a table."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ksepl_cli.data.formats.variable import Variable, check_size, listed
from ksepl_cli.data.grids.assembly import assemble
from ksepl_cli.data.grids.coordinates import read_positions, read_times
from ksepl_cli.data.grids.fields import Contents, choose, possible_fields, refuse_unreadable_fields
from ksepl_cli.data.grids.groups import belongs_to_another, without_shadowed
from ksepl_cli.data.grids.roles import unit_of
from ksepl_cli.data.parts.columns import Column
from ksepl_cli.data.parts.curves import lay_out_table
from ksepl_cli.data.parts.names import with_radius
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.support.errors import InputError


def assign(variables: list[Variable], hints: Hints) -> list[Record]:
    """Give each array its part, and return a record for each run that the file holds."""
    contents = Contents(variables, with_radius([variable.name for variable in variables], hints))
    refuse_unreadable_fields(contents)
    possible = possible_fields(contents)
    flagged = next(iter(contents.flagged().values()), None)
    is_grid = len(flagged.shape) != 1 if flagged else bool(possible)
    if is_grid and not hints.columns:
        return assemble(contents, choose(contents, possible))
    return [_as_table(_columns(contents, flagged), contents.hints)]


def _columns(contents: Contents, field: Variable | None) -> list[Variable]:
    """Return the vectors that make a table: those that go with the flagged ``field``, or else of the usual length."""
    variables, hints = contents.variables, contents.hints
    vectors = [variable for variable in variables if len(variable.shape) == 1 and not variable.problem]
    if field in vectors:
        assert field is not None
        namesakes = [vector for vector in vectors if vector.label == field.label]
        own = [vector for vector in vectors if not belongs_to_another(vector, field, namesakes)]
        kept = {*without_shadowed(own, field), *contents.flagged().values()}
        kept |= {vector for vector in vectors if vector.name in (hints.t, hints.x)}
        vectors = [vector for vector in vectors if vector in kept and vector.shape == field.shape]
    elif vectors:
        ((shape, _),) = Counter(vector.shape for vector in vectors).most_common(1)
        vectors = [vector for vector in vectors if vector.shape == shape]

    fewest = 2 if hints.curves else 3
    if len(vectors) < fewest:
        problems = "".join(f" {variable.name} {variable.problem}" for variable in variables[:12] if variable.problem)
        raise InputError(
            f"holds {listed(variables)}, but no field over time and space. Save u as a 2-D array.{problems}"
        )
    return vectors


def _as_table(vectors: list[Variable], hints: Hints) -> Record:
    """Read vectors of one length as the columns of a table."""
    marked = {vector.attributes.axis: vector.name for vector in vectors}
    hints = replace(hints, t=hints.t or marked.get("t"), x=hints.x or marked.get("x"))
    layout = lay_out_table([Column(vector.name, unit_of(vector)) for vector in vectors], hints)
    check_size("the table", (*vectors[0].shape, len(layout.used)))

    columns = {index: vectors[index].load() for index in layout.used}
    notes: list[str] = []
    for index in layout.space.values():
        positions = read_positions(vectors[index], columns[index])
        columns[index] = positions.values
        notes += positions.notes
    values = np.column_stack([columns[index] for index in layout.used])
    if not layout.time:
        return layout.record(None, values).noting(*notes)

    source = vectors[layout.time[0]]
    times = read_times(source, source.load(), hints, may_repeat=bool(layout.space or layout.along))
    record = layout.record(times.values, values).noting(*times.notes, *notes)
    if times.unit:
        record = replace(record, units={**record.units, "t": times.unit})
    return replace(record, epoch=times.epoch)
