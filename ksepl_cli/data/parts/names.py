"""What a name says: that it is an axis, which field it is, or nothing."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ksepl_cli.data.record import Hints
from ksepl_cli.data.units import SECONDS, split_unit, symbol
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

TIME = re.compile(
    r"t|tt|tspan|tgrid|tvec|teval|zeit|temps|tiempo|date|datum|elapsed|(milli)?seconds|secs|minutes|hours?|days?"
    r"|(sim|simulation|elapsed|rel|relative|run|date|local|utc|unix)?time(s|stamp)?(start|end|utc|elapsed)?"
)
DOUBTFUL_TIME = ("T", "ts", "Ts", "TS", "TT")  # as often a temperature
AXES = {
    "x": re.compile(r"x(x|s|grid|vec|coord|pos)?|space|positions?|pos|location|distance"),
    "y": re.compile(r"y(y|s|grid|vec|coord|pos)?"),
    "z": re.compile(r"z(z|s|grid|vec|coord|pos)?|depths?"),
}
RADIUS = re.compile(r"r|radius|radii")
COUNTER = re.compile(r"|index|id|unnamed\d*|record|scan|samples?|row|no|nr|n|step|iteration|frame")
RUNS = re.compile(r"runs?|trials?|members?|realizations?|realisations?|replicates?|experiments?|samples?|batch")


def leaf(name: str) -> str:
    """``name`` without its unit or group."""
    return split_unit(name)[0].rpartition("/")[2]


def plain(name: str) -> str:
    """The same, without case or punctuation."""
    return re.sub(r"[\W_]", "", re.sub(r"\s*[(\[].*", "", leaf(name)).lower())


def axis_of(name: str) -> str | None:
    """t, x, y or z, if the name is a usual one for that axis."""
    if TIME.fullmatch(plain(name)) or leaf(name) in DOUBTFUL_TIME:
        return "t"
    return next((axis for axis, pattern in AXES.items() if pattern.fullmatch(plain(name))), None)


def unit_in(name: str) -> str | None:
    """The unit that a name carries, as in ``depth (cm)``, or is, as in ``hours``."""
    return split_unit(name)[1] or (unit if len(name) > 2 and (unit := symbol(name)) in SECONDS else None)


def likeliest(names: Sequence[str], axis: str) -> list[int]:
    """Where the names for an axis are. A name that may mean something else counts only if it is alone."""
    found = [index for index, name in enumerate(names) if axis_of(name) == axis]
    return [index for index in found if leaf(names[index]) not in DOUBTFUL_TIME] or found


def with_radius(names: Sequence[str], hints: Hints) -> Hints:
    """Return hints that take the array or column named as a radius for the position, if the problem is radial."""
    radii = [name for name in names if RADIUS.fullmatch(plain(name)) and leaf(name) not in hints.fields]
    if hints.is_radial and not hints.x and len(radii) == 1:
        return replace(hints, x=radii[0])
    return hints


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """Where ``wanted`` is: spelled in full, or else without its group or unit."""
    whole = [index for index, name in enumerate(names) if name == wanted.lstrip("/")]
    return whole or [index for index, name in enumerate(names) if name.endswith(f"/{wanted}") or leaf(name) == wanted]


def flagged(names: Sequence[str], wanted: str, flag: str) -> int:
    if len(found := matching(names, wanted)) != 1:
        raise InputError(f"has no one array or column {excerpt(wanted)} for {flag}. {suggest(wanted, names)}")
    return found[0]


def flagged_fields(names: Sequence[str], hints: Hints) -> dict[str, int]:
    """What --field says: ``NAME`` for the first field, or ``u=NAME,v=NAME``."""
    fields = hints.fields or ("u",)
    if not hints.field:
        return {}
    if "=" not in hints.field or hints.field in names:
        return {fields[0]: flagged(names, hints.field, "--field")}
    pairs = {field.strip(): name.strip() for field, _, name in (part.partition("=") for part in hints.field.split(","))}
    for field in pairs:
        if field not in (*fields, *hints.inputs):
            raise InputError(f"--field names {excerpt(field)}, which the equation lacks. {suggest(field, fields)}")
    return {field: flagged(names, name, "--field") for field, name in pairs.items()}


def choose_fields(names: Sequence[str], candidates: Sequence[int], hints: Hints) -> dict[str, int]:
    """Which of the ``candidates`` holds each field. A field of a system may have none, and is then unobserved."""
    fields, given = hints.fields or ("u",), flagged_fields(names, hints)
    spare = [i for i in candidates if i not in given.values() and leaf(names[i]) not in hints.inputs]
    offered = [names[index] for index in spare]
    chosen = {field: given[field] for field in fields if field in given}
    if hints.fields or not matching(offered, "v"):  # beside a v, u is just one component
        named = {field: matching(offered, field) for field in fields if field not in chosen}
        chosen |= {field: spare[found[0]] for field, found in named.items() if len(found) == 1}
    if not chosen and len(fields) == len(spare) == 1:
        return {fields[0]: spare[0]}
    if not chosen:
        listed = ", ".join(excerpt(name, 30) for name in offered[:12]) or "nothing"
        how = "NAME" if len(fields) == 1 else ",".join(f"{field}=NAME" for field in fields)
        raise InputError(f"has {listed} that may be the field. Say which with --field {how}.")
    return {field: chosen[field] for field in fields if field in chosen}


def choose_inputs(names: Sequence[str], candidates: Sequence[int], hints: Hints) -> dict[str, int]:
    """The equation's names that the file supplies, by --field or under their own."""
    given, offered = flagged_fields(names, hints), [names[index] for index in candidates]
    found = {
        name: [given[name]] if name in given else [candidates[i] for i in matching(offered, name)]
        for name in hints.inputs
    }
    return {name: places[0] for name, places in found.items() if len(places) == 1}
