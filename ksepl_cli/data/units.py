"""Units of measurement: recognising, comparing, converting and multiplying them.

A unit is kept as text, and a label that is no unit stays plain text, which is alike only to itself. Case matters: mM is
not mm. Labels are taken apart here, and pint is only asked what a single name such as ``mV`` means, so no text of a
user's reaches its parser. Pint takes most of a second to load, and is not needed for equal labels, times or lengths.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

LONGEST_LABEL = 60  # characters. With powers of one digit, this bounds the work that a label can cause.
FARTHEST = 100  # powers of ten between a unit and its base units, so that no conversion overflows
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
METRES = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048}

_OTHER_SPELLINGS = {
    "ns": "nanosecond nanoseconds",
    "us": "microsecond microseconds \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s",
    "ms": "millisecond milliseconds msec msecs milli millis",
    "s": "second seconds sec secs",
    "min": "minute minutes mins",
    "h": "hour hours hr hrs",
    "d": "day days",
    "nm": "nanometre nanometres nanometer nanometers",
    "um": "micrometre micrometres micrometer micrometers micron microns \N{MICRO SIGN}m \N{GREEK SMALL LETTER MU}m",
    "mm": "millimetre millimetres millimeter millimeters",
    "cm": "centimetre centimetres centimeter centimeters",
    "dm": "decimetre decimetres decimeter decimeters",
    "m": "metre metres meter meters",
    "km": "kilometre kilometres kilometer kilometers",
    "in": "inch inches",
    "ft": "foot feet",
}
# The symbol for each spelling of a time or a length, in lower case.
SYMBOLS = {spelling: unit for unit, others in _OTHER_SPELLINGS.items() for spelling in (unit, *others.split())}
# Units that only their case tells from a time or a length: molar, siemens, henry, newton metre, megametre, ...
_CASE_MATTERS = re.compile(r"[nu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}m]?[MS]|H|D|Nm|Ns|Mm|Ms")

# In a data file, C and F are far more often temperatures than coulombs and farads.
_DEGREES = r"(?:[°º˚]|deg(?:rees?)?)?[ _.]?"
_TEMPERATURES = {
    "degC": re.compile(_DEGREES + r"(?:C|celsius|centigrade)", re.IGNORECASE),
    "degF": re.compile(_DEGREES + r"(?:F|fahrenheit)", re.IGNORECASE),
    "kelvin": re.compile(_DEGREES + r"(?:K|kelvins?)", re.IGNORECASE),
}

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")  # a NUL cannot be stored in HDF5
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^\d()\[\]=+\-.][^()\[\]=]*|1/[^()\[\]]+)[)\]]\s*")
_SUFFIXED = re.compile(r"(.*[^\d\s_/,])(?:\s*[/,_]\s*|\s+in\s+|\s+)(\w+)\s*")
_SCALED = re.compile(r"10\^([-+]?\d{1,2})\s*([^\d\s()\[\]][^()\[\]=]*)")  # 10^3 s
_WITH_SCALED_UNIT = re.compile(rf"(?P<name>.*?\S)\s*[(\[/]\s*(?P<unit>{_SCALED.pattern})[)\]]?\s*")
# What is often measured for each unit of time or length. A list, since pint knows almost any short word as a unit.
_AMOUNT = r"[nu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}mcdk]?(?:m[23]?|[lL]|g|mol)|ft3?|°[CF]|[KWJ]|deg|rad|counts"
_QUOTIENT = re.compile(
    rf"(?P<name>.*?[^\s_/,])[\s_/,]+(?:(?P<above>{_AMOUNT})(?P<mark>/|_|[_ ]per[_ ])|per[_ ])(?P<below>[^\W\d_]+)\s*"
)
_POSITION = re.compile(r"[xyzr]|depth|height|distance|position|radius", re.IGNORECASE)
_FACTOR = re.compile(r"(?P<name>[%‰]|°?[^\W\d]\w*?)(?:(?P<sign>\^[-+]?|-)?(?P<power>[1-9]))?")
_TIMES = re.compile(r"\s*[*·⋅]\s*|\s+|(?<=\w)\.(?=[^\W\d]+-\d)")

Powers = dict[str, int]  # of each named unit in a product


# Spellings


def symbol(label: str) -> str:
    """Return the usual symbol of a unit of time or length, and any other label without its control characters."""
    label = _CONTROL.sub("", label).strip()
    while label[:1] + label[-1:] in ("()", "[]") and not re.search(r"[)\]].*[(\[]", label):
        label = label[1:-1].strip()
    if _CASE_MATTERS.fullmatch(label):
        return label
    return SYMBOLS.get(label.lower(), label)


def time_symbol(label: str) -> str | None:
    """Return the key in SECONDS for a label that is known to be of a time, so that even ``mS`` is a millisecond."""
    unit = SYMBOLS.get(symbol(label).lower())
    return unit if unit in SECONDS else None


def length_symbol(label: str) -> str | None:
    """Return the key in METRES for a label that is known to be of a length, so that even ``M`` is a metre."""
    if symbol(label) == "Mm":
        return None
    unit = SYMBOLS.get(symbol(label).lower())
    return unit if unit in METRES else None


def split_unit(label: str) -> tuple[str, str | None]:
    """Split a label such as ``depth (cm)``, ``time_s`` or ``t / ms`` into a name and a unit, if it has one."""
    bracketed = _BRACKETED.fullmatch(label)
    if bracketed:
        return bracketed[1], symbol(bracketed[2])
    scaled = _WITH_SCALED_UNIT.fullmatch(label)
    if scaled:
        return scaled["name"], symbol(scaled["unit"])
    suffixed = _SUFFIXED.fullmatch(label)
    if not suffixed or suffixed[2].lower() not in SYMBOLS:
        return label.strip(), None
    quotient = _split_quotient(label)
    if quotient:
        return quotient

    name, unit = suffixed.groups()
    if _is_ratio(label, name, unit):
        return name, None
    if unit in ("S", "H", "D") or (len(name) > 1 and label.isupper()):  # as in TIME_S and DEPTH_M
        unit = unit.lower()
    return name, symbol(unit)


def _split_quotient(label: str) -> tuple[str, str] | None:
    """Split a label such as ``speed m/s``, ``flow_mL_min`` or ``rate_per_s``. Return None for any other."""
    found = _QUOTIENT.fullmatch(label)
    if not found:
        return None
    below = symbol(found["below"])
    if found["mark"] == "_" and below not in SECONDS:  # h_g_mm is in mm
        return None
    return found["name"], f"{found['above'] or 1}/{below}"


def _is_ratio(label: str, name: str, ending: str) -> bool:
    """Return whether a label's last letter is a scale, as in x/D, z_H and h/d, and no day, hour or second."""
    if ending.lower() not in ("d", "h", "s"):
        return False
    is_letter_over_letter = "/" in label and len(name) == 1 and name.lower() != "t"
    return is_letter_over_letter or _POSITION.fullmatch(name) is not None


# Products of powers


def _powers(label: str) -> Powers | None:
    """Take apart a label such as ``W/(m K)``, ``kg m-3`` or ``m²/s``. Return None if it is no such product."""
    if len(label) > LONGEST_LABEL:
        return None
    text = re.sub(r"[⁻⁺]?[¹²³⁴-⁹]", r"^\g<0>", label).replace("º", "°").replace("˚", "°")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("**", "^")
    numerator, *divisors = (part.strip() for part in text.split("/"))

    groups = []
    if numerator != "1":
        groups.append((numerator, 1))
    for divisor in divisors:
        if divisor.startswith("(") and divisor.endswith(")"):
            divisor = divisor[1:-1].strip()
        elif _TIMES.search(divisor):  # J/kg K can be read in two ways
            return None
        groups.append((divisor, -1))

    powers: Powers = {}
    for group, sign in groups:
        for written in _TIMES.split(group):
            factor = _FACTOR.fullmatch(written)
            if not factor:
                return None
            name, power = _name_and_power(factor)
            powers[name] = powers.get(name, 0) + sign * power
    return powers


def _name_and_power(factor: re.Match[str]) -> tuple[str, int]:
    """Read one factor of a product. A bare digit is a power of a time or a length, as in m2, but not in CO2."""
    name = symbol(factor["name"])
    if not factor["power"]:
        return name, 1
    if not factor["sign"] and name not in SYMBOLS:
        return factor[0], 1
    if "-" in (factor["sign"] or ""):
        return name, -int(factor["power"])
    return name, int(factor["power"])


def product(powers: Mapping[str, Fraction | int]) -> str:
    """Spell a product of powers of units, with equal factors cancelled: ``{"m/s": 1, "m": -1}`` gives ``1/s``.

    Nothing is rescaled, so mm/m stays as it is. A label that is no product is one factor. Higher powers come first.
    """
    summed: dict[str, Fraction] = {}
    for label, power in powers.items():
        factors = _powers(label)
        is_phrase = not re.search(r"[/^*·⋅\d²³¹]", label)  # such as "deg C" or "arbitrary units"
        if factors is None or is_phrase:
            factors = {label: 1}
        for name, own_power in factors.items():
            summed[name] = summed.get(name, Fraction(0)) + own_power * power

    ordered = sorted(summed.items(), key=lambda pair: -abs(pair[1]))
    ordered = [(name, power) for name, power in ordered if power]
    if len(ordered) == 1 and ordered[0][1] == 1:
        return ordered[0][0]
    above = [_raised(name, power) for name, power in ordered if power > 0]
    below = [_raised(name, -power) for name, power in ordered if power < 0]
    numerator = " ".join(above) or "1"
    if not below:
        return numerator
    if len(below) == 1:
        return f"{numerator}/{below[0]}"
    return f"{numerator}/({' '.join(below)})"


def _raised(name: str, power: Fraction) -> str:
    if set(name) & set("/ ^*"):
        name = f"({name})"
    if power == 1:
        return name
    if power.denominator == 1:
        return f"{name}^{power}"
    return f"{name}^({power})"


# Meanings


@dataclass(frozen=True)
class _Meaning:
    """A value v in some unit is ``scale * v + offset`` in base units."""

    base: frozenset[tuple[str, float]]  # each base unit with its power. Radians and counts are among them.
    scale: float
    offset: float = 0.0


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _temperature(label: str) -> str | None:
    """Return pint's name for a label that is a scale of temperature."""
    label = label.replace("℃", "°C").replace("℉", "°F")
    for name, pattern in _TEMPERATURES.items():
        if pattern.fullmatch(label):
            return name
    return None


def _meaning_of_name(name: str) -> _Meaning | None:
    """Look up a single named unit, such as mV."""
    if name in SECONDS:
        return _Meaning(frozenset({("second", 1)}), SECONDS[name])
    if name in METRES:
        return _Meaning(frozenset({("meter", 1)}), METRES[name])

    from pint import PintError
    from pint.util import UnitsContainer, to_units_container

    registry, temperature = _registry(), _temperature(name)
    if len(name) > 3 and not registry.parse_unit_name(name):  # a word, such as Volts, means the same in any case
        name = name.lower()
    try:
        known_as = registry.get_name(temperature or name)
        unit = UnitsContainer({known_as: 1})
        scale, base = registry.get_root_units(unit)
        offset = registry.Quantity(0.0, unit).to_root_units().magnitude
    except (PintError, KeyError):
        return None
    # Months differ in length, decibels are not linear, and some of pint's names are negative constants.
    if known_as == "month" or (offset and not temperature) or scale <= 0:
        return None
    return _Meaning(frozenset(to_units_container(base).items()), float(scale), float(offset))


@lru_cache(maxsize=1024)
def _meaning(label: str) -> _Meaning | None:
    """Return what a label means in base units, or None if it is plain text."""
    label = symbol(label)
    if _temperature(label):
        return _meaning_of_name(label)
    scale = 1.0
    scaled = _SCALED.fullmatch(label)
    if scaled:
        scale, label = 10.0 ** int(scaled[1]), scaled[2]
    powers = _powers(label)
    if powers is None:
        return None

    base: dict[str, float] = {}
    for name, power in powers.items():
        factor = _meaning_of_name(name)
        if factor is None or abs(power * math.log10(factor.scale)) > FARTHEST:
            return None
        scale *= factor.scale**power  # within a product, as in °C/min, a temperature is a difference
        for base_name, base_power in factor.base:
            base[base_name] = base.get(base_name, 0) + base_power * power
    if not 10.0**-FARTHEST < scale < 10.0**FARTHEST:
        return None
    return _Meaning(frozenset((name, power) for name, power in base.items() if power), scale)


def is_unit(label: str) -> bool:
    """Return whether a label is a known unit or a product of such. Beware that many short words are: a, at, T, pH."""
    return _meaning(label) is not None


def are_alike(first: str, second: str) -> bool:
    """Return whether values in one unit can be converted to the other."""
    if symbol(first) == symbol(second):
        return True
    one, other = _meaning(first), _meaning(second)
    return one is not None and other is not None and one.base == other.base


def convert(values: Any, unit: str, wanted: str, *, is_difference: bool = False) -> Any:
    """Convert a number or an array to the ``wanted`` unit, or raise InputError if the two are not alike.

    A difference, such as a standard deviation, ignores the offset between two scales of temperature.
    """
    if symbol(unit) == symbol(wanted):
        return values
    source, target = _meaning(unit), _meaning(wanted)
    if source is None or target is None or source.base != target.base:
        raise InputError(f"has values in {excerpt(unit)}, which cannot be converted to {excerpt(wanted)}.")
    scaled = values * _without_round_off(source.scale / target.scale)
    if is_difference or source.offset == target.offset:
        return scaled
    return scaled + _without_round_off((source.offset - target.offset) / target.scale)


def _without_round_off(factor: float) -> float:
    """Return 1000 for 999.9999999999999, and a factor such as 1/60 as it is."""
    rounded = float(f"{factor:.10g}")
    if abs(rounded - factor) <= 1e-14 * abs(factor):
        return rounded
    return factor


def commonest(units: Iterable[str]) -> str:
    """Return the unit that like quantities should all be converted to: the most frequent, or the first of those."""
    return Counter(units).most_common(1)[0][0]


def time_factor(unit: str | None, wanted: str | None) -> float:
    """Return what converts times to the ``wanted`` unit. Times with no unit are taken to be in it already."""
    if not (unit and wanted):
        return 1.0
    known = time_symbol(unit) or unit.lower()
    if not are_alike(known, wanted):
        raise InputError(f"has its times in {excerpt(unit)}, which cannot be converted. Leave out --time-unit.")
    return float(convert(1.0, known, wanted))
