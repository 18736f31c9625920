"""What a name says: that it is an axis, which field it is, which unit it has, or nothing."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ksepl_cli.data.record import Hints
from ksepl_cli.data.units import METRES, SECONDS, split_unit, symbol
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

SECONDS_OF_THE_DAY = re.compile(r"sec(ond)?s?(of(the)?day|(since|after|past|from)midnight)")
TIME = re.compile(
    r"t|tt|tspan|tgrid|tvec|teval|zeit|temps|tiempo|date|datum|datenum|elapsed|(milli)?seconds|secs|minutes|hours?|days?"
    r"|(sim|simulation|elapsed|rel|relative|run|date|local|utc|unix)?time(s|stamp)?(start|end|utc|elapsed|ofday)?"
    rf"|millis|micros|{SECONDS_OF_THE_DAY.pattern}"
)
DOUBTFUL_TIME = ("T", "ts", "Ts", "TS", "TT")  # as often a temperature
TEMPERATURE_AT = re.compile(
    r"(?i:t[st]?)\s*[(\[]\s*(?:[-+.]?\d(?!0\^|e|/)|[xyzr]\s*=).*"
)  # T(2 cm), but not t (10^3 s)
AXES = {
    "x": re.compile(r"x(x|s|grid|vec|coord|pos)?|space|positions?|pos|location|distance"),
    "y": re.compile(r"y(y|s|grid|vec|coord|pos)?"),
    "z": re.compile(r"z(z|s|grid|vec|coord|pos)?|depths?"),
}
RADIUS = re.compile(r"r|radius|radii")
COUNTER = re.compile(r"|index|id|unnamed\d*|record|scan|samples?|row|no|nr|n|step|iteration|frame")
RUNS = re.compile(r"runs?|trials?|members?|realizations?|realisations?|replicates?|experiments?|samples?|batch")

# Brackets that hold a remark and no unit, as in "Temp, °C (S/N: 20010001)" and "T (depth 5 cm)".
REMARK = re.compile(rf"[(\[][^()\[\]]*(?:: |[\s:]\d[\d.,]*\s?(?:{'|'.join(METRES)})\b)[^()\[\]]*[)\]]\s*$")
UNIT_AFTER_A_COMMA = re.compile(r",\s*([^\s\d,][^\s,]*)\s*$")
DEGREES = re.compile(r"(?:°|(?<![a-z])deg_?)[CF]$")

# An ending that is as often a subscript as a unit: inlet or inches, surface or seconds, mean or metres.
DOUBTFUL_ENDING = re.compile(r"(?P<stem>.+)[_ ](?:in|min|[smhdSHD])")
NO_LENGTH_OR_TIME = re.compile(r"[TCcPpQq]|(?i:temp|temperature|conc|concentration|pressure|flow)")
OF_THE_SAME_QUANTITY = re.compile(r"sd|std|se|sem|err|error|sigma|unc|fit|model|raw|flag", re.IGNORECASE)


def leaf(name: str) -> str:
    """Return a name without its unit or group."""
    return split_unit(name)[0].rpartition("/")[2]


def plain(name: str) -> str:
    """Return a name in lower case, without its unit, group, brackets or punctuation."""
    before_brackets = re.sub(r"\s*[(\[].*", "", leaf(name))
    return re.sub(r"[\W_]", "", before_brackets.lower())


def axis_of(name: str) -> str | None:
    """Return t, x, y or z, if the name is a usual one for that axis."""
    if "@" in name or TEMPERATURE_AT.fullmatch(name):  # a value at some time or place
        return None
    if leaf(name) in DOUBTFUL_TIME:
        return "t" if unit_in(name) in (None, *SECONDS) else None
    word = plain(name)
    if TIME.fullmatch(word):
        return "t"
    return next((axis for axis, pattern in AXES.items() if pattern.fullmatch(word)), None)


def stated_unit(name: str) -> str | None:
    """Return the unit that a name sets apart beyond doubt, as ``depth (cm)`` and ``T (K) @ t=0`` do."""
    remark = REMARK.search(name)
    if remark:
        name = name[: remark.start()].strip()
        after_comma = UNIT_AFTER_A_COMMA.search(name)
        if after_comma:
            return symbol(after_comma[1])
    for part in (name, name.partition("@")[0]):
        unit = split_unit(part)[1]
        if unit and part.rstrip().endswith((")", "]")):
            return unit
    degrees = DEGREES.search(name)
    return degrees[0] if degrees else None


def implied_unit(name: str) -> str | None:
    """Return the unit that a name ends in, as ``time_s`` does, or is, as ``hours`` is. But ``T_in`` may have none."""
    if name.rstrip().endswith((")", "]")):
        return None
    if SECONDS_OF_THE_DAY.fullmatch(plain(name)):
        return "s"
    if name == "micros":  # Arduino's
        return "us"
    if len(name) > 2 and symbol(name) in SECONDS:
        return symbol(name)
    return split_unit(name)[1]


def unit_in(name: str) -> str | None:
    """Return the unit that a name states or implies."""
    return stated_unit(name) or implied_unit(name)


def has_subscript(name: str, names: Sequence[str]) -> bool:
    """Return whether a name's ending only looks like a unit, given all the ``names`` beside it.

    So it is in C_in and T_s, since C and T are no lengths or times; and in h_in beside h_out or beside h (m).
    """
    found = DOUBTFUL_ENDING.fullmatch(name.rpartition("/")[2])
    if not found:
        return False
    stem = found["stem"]
    if NO_LENGTH_OR_TIME.fullmatch(stem):
        return True
    if axis_of(stem):
        return False
    return any(_is_of_the_family(other, stem) for other in names if other.rpartition("/")[2] != found[0])


def _is_of_the_family(name: str, stem: str) -> bool:
    """Return whether a name is the ``stem``, bare or with a subscript. Its error bar, such as h_sd, does not count."""
    found = re.fullmatch(rf"{re.escape(stem)}(?:[_ ](\w+))?", leaf(name))
    return found is not None and not OF_THE_SAME_QUANTITY.fullmatch(found[1] or "")


def likeliest(names: Sequence[str], axis: str) -> list[int]:
    """Return where the names for an axis are. A name that may mean something else counts only if there is no other."""
    found = [index for index, name in enumerate(names) if axis_of(name) == axis]
    certain = [index for index in found if leaf(names[index]) not in DOUBTFUL_TIME]
    return certain or found


def with_radius(names: Sequence[str], hints: Hints) -> Hints:
    """Return hints that take the array or column named as a radius for the position, if the problem is radial."""
    radii = [name for name in names if RADIUS.fullmatch(plain(name)) and leaf(name) not in hints.fields]
    if hints.is_radial and not hints.x and len(radii) == 1:
        return replace(hints, x=radii[0])
    return hints


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """Return where ``wanted`` is: spelled in full, or else without its group or unit."""
    whole = [index for index, name in enumerate(names) if name == wanted.lstrip("/")]
    if whole:
        return whole
    found = []
    for index, name in enumerate(names):
        if name.endswith(f"/{wanted}") or (leaf(name) == wanted and not has_subscript(name, names)):
            found.append(index)
    return found


def flagged(names: Sequence[str], wanted: str, flag: str) -> int:
    """Return where the one name is that a flag asks for, or raise InputError."""
    found = matching(names, wanted)
    if len(found) != 1:
        raise InputError(f"has no one array or column {excerpt(wanted)} for {flag}. {suggest(wanted, names)}")
    return found[0]


def flagged_fields(names: Sequence[str], hints: Hints) -> dict[str, int]:
    """Return where each field is that --field assigns: ``NAME`` for the first field, or ``u=NAME,v=NAME``."""
    fields = hints.fields or ("u",)
    if not hints.field:
        return {}
    if "=" not in hints.field or hints.field in names:
        return {fields[0]: flagged(names, hints.field, "--field")}

    found = {}
    for pair in hints.field.split(","):
        field, _, name = (part.strip() for part in pair.partition("="))
        if field not in (*fields, *hints.inputs):
            raise InputError(f"--field names {excerpt(field)}, which the equation lacks. {suggest(field, fields)}")
        found[field] = flagged(names, name, "--field")
    return found


def choose_fields(names: Sequence[str], candidates: Sequence[int], hints: Hints) -> dict[str, int]:
    """Return which of the ``candidates`` holds each field. A field of a system may have none, and is unobserved."""
    fields = hints.fields or ("u",)
    given = flagged_fields(names, hints)
    spare = [index for index in candidates if index not in given.values()]
    spare = [index for index in spare if {names[index], leaf(names[index])}.isdisjoint(hints.inputs)]
    offered = [names[index] for index in spare]
    # If the equation names no field, u stands for any. Beside a v, the file's u is just one component of a velocity.
    is_one_component = not hints.fields and bool(matching(offered, "v"))

    chosen = {}
    for field in fields:
        found = matching(offered, field)
        if field in given:
            chosen[field] = given[field]
        elif len(found) == 1 and not is_one_component:
            chosen[field] = spare[found[0]]
    if chosen:
        return chosen
    if len(fields) == len(spare) == 1:
        return {fields[0]: spare[0]}

    listed = ", ".join(excerpt(name, 30) for name in offered[:12]) or "nothing"
    how = "NAME" if len(fields) == 1 else ",".join(f"{field}=NAME" for field in fields)
    raise InputError(f"has {listed} that may be the field. Say which with --field {how}.")


def choose_inputs(names: Sequence[str], candidates: Sequence[int], hints: Hints) -> dict[str, int]:
    """Return where those of the equation's names are that the file supplies, by --field or under their own."""
    given = flagged_fields(names, hints)
    offered = [names[index] for index in candidates]
    chosen = {}
    for name in hints.inputs:
        found = matching(offered, name)
        if name in given:
            chosen[name] = given[name]
        elif len(found) == 1:
            chosen[name] = candidates[found[0]]
    return chosen
