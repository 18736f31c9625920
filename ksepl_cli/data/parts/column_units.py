"""The units of a table's columns. Sensors in like units are converted to one, and those in unlike units are refused."""

import re
from collections.abc import Sequence

from ksepl_cli.data.parts.columns import Column, ColumnLayout, Conversion, listed, names_of
from ksepl_cli.data.parts.names import DOUBTFUL_ENDING, has_subscript, implied_unit
from ksepl_cli.data.record import Hints
from ksepl_cli.data.units import SECONDS, are_alike, commonest, is_unit, symbol
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

LAST_WORD = re.compile(r"(?:\sin\s|[\s_/,])\s*([^\W\d_]+)$")


def assign_units(layout: ColumnLayout, columns: Sequence[Column], hints: Hints) -> None:
    """Give the layout the unit of each part, and the conversions that bring all sensors to one unit."""
    parts = layout.space | layout.fields | layout.inputs
    if layout.time:
        parts = {"t": layout.time[0], **parts}
    units = {part: columns[index].unit for part, index in parts.items()}
    for part in _parts_with_subscripts(layout, columns):
        units[part] = None

    of_sensors = _sensor_units(columns, layout.series)
    if of_sensors:
        wanted = units[layout.name] = commonest(of_sensors.values())
        for index, unit in of_sensors.items():
            if unit != wanted:
                layout.conversions.append(Conversion(index, columns[index].name, unit, wanted))
    layout.units = {part: unit for part, unit in units.items() if unit} | layout.units
    layout.missing = hints.missing
    layout.warnings += _notes_on(layout.conversions, columns)


def _parts_with_subscripts(layout: ColumnLayout, columns: Sequence[Column]) -> list[str]:
    """Return the fields and inputs whose only sign of a unit is a subscript, as in C_in."""
    beside_fields = [name for name in names_of(columns) if name not in layout.inputs]
    found = []
    for part, index in (layout.fields | layout.inputs).items():
        name = columns[index].name
        is_symbol_in_equation = name in layout.inputs and DOUBTFUL_ENDING.fullmatch(name)
        if _is_only_implied(columns[index]) and (is_symbol_in_equation or has_subscript(name, beside_fields)):
            found.append(part)
    return found


def _is_only_implied(column: Column) -> bool:
    return column.unit is not None and column.unit == implied_unit(column.name)


def _sensor_units(columns: Sequence[Column], series: list[int]) -> dict[int, str]:
    """Return the unit of each sensor that has one. They are all alike, or this raises InputError."""
    stated = {index: columns[index].unit or "" for index in series if not _is_only_implied(columns[index])}
    stated = {index: unit for index, unit in stated.items() if unit}
    if not stated:
        return _units_at_the_ends(columns, series)
    labels = list(stated.values())
    if len(set(labels)) == 1:
        return stated
    if _are_letters(labels):
        return {}

    usual = commonest(labels)
    unlike = [index for index, unit in stated.items() if not are_alike(unit, usual)]
    if not unlike:
        return stated
    is_shared_unit = labels.count(usual) > 1 and is_unit(usual)
    if not is_shared_unit and not all(map(is_unit, labels)):  # they are remarks, such as (top) and (bottom)
        return {}
    like = [index for index in stated if index not in unlike]
    raise InputError(
        f"has {listed(columns, like, 3)} in {excerpt(usual)}, but {listed(columns, unlike[:1])} in "
        f"{excerpt(stated[unlike[0]])}. Name the sensors of one quantity with --columns, or correct the header."
    )


def _are_letters(labels: list[str]) -> bool:
    """Return whether each sensor has a letter of its own, as Channel C and Channel F do. Those are no units."""
    return len(set(labels)) == len(labels) > 2 and all(len(label) == 1 for label in labels)


def _units_at_the_ends(columns: Sequence[Column], series: list[int]) -> dict[int, str]:
    """Return the last words of names such as ch1_V and ch2_mV, if every sensor has one and they are like units."""
    endings = {}
    for index in series:
        found = LAST_WORD.search(columns[index].name)
        if not found:
            return {}
        endings[index] = symbol(found[1])
        unit = columns[index].unit
        if unit and "/" in unit:  # of which the last word is only a part
            endings[index] = unit
    words = list(endings.values())
    if len(set(words)) <= 1:
        return endings if series and columns[series[0]].unit else {}

    usual = commonest(words)
    is_pattern = words.count(usual) > 1 or all(word.endswith(min(words, key=len)) for word in words)
    if is_pattern and usual not in SECONDS and all(are_alike(word, usual) for word in words):
        return endings
    return {}


def _notes_on(conversions: list[Conversion], columns: Sequence[Column]) -> list[str]:
    converted: dict[tuple[str, str], list[int]] = {}
    for conversion in conversions:
        converted.setdefault((conversion.unit, conversion.wanted), []).append(conversion.column)
    return [
        f"Converted {listed(columns, indices, 4)} from {unit} to {wanted}, the unit of the other sensors."
        for (unit, wanted), indices in converted.items()
    ]
