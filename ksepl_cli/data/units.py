"""Units, as headers and attributes spell them."""

import re

from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import excerpt

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
METRES = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048}
_SPELLINGS = {
    "ns": "nanosecond", "us": "microsecond µs μs", "ms": "millisecond msec milli", "s": "second sec", "min": "minute",
    "h": "hour hr", "d": "day", "nm": "nanometre nanometer", "um": "micrometre micrometer micron µm μm",
    "mm": "millimetre millimeter", "cm": "centimetre centimeter", "dm": "", "m": "metre meter",
    "km": "kilometre kilometer", "in": "inch inches", "ft": "foot feet",
}  # fmt: skip
SYMBOLS = {
    spelling: symbol
    for symbol, words in _SPELLINGS.items()
    for spelling in (symbol, *(word + plural for word in words.split() for plural in ("", "s")))
} | {"mins": "min"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^\d()\[\]=+\-.][^()\[\]=]*|1/[^()\[\]]+)[)\]]\s*")
_SUFFIXED = re.compile(r"(.*[^\d\s_/,])(?:\s*[/,_]\s*|\s+in\s+|\s+)(\w+)\s*")


def symbol(unit: str) -> str:
    """The usual symbol of a unit of time or length; any other as it is."""
    unit = unit.strip().strip("[]()").strip()
    return SYMBOLS.get(unit.lower(), unit) if len(unit) > 1 else unit


def split_unit(label: str) -> tuple[str, str | None]:
    """``depth (cm)``, ``time_s`` or ``t / ms`` as a name and a unit."""
    if found := _BRACKETED.fullmatch(label):
        return found[1], symbol(found[2])
    if (found := _SUFFIXED.fullmatch(label)) and found[2].lower() in SYMBOLS:
        return found[1], SYMBOLS[found[2].lower()]
    return label.strip(), None


def time_factor(unit: str | None, wanted: str | None) -> float:
    """What converts times to the ``wanted`` unit. Times with no unit are taken to be in it already."""
    if not (unit and wanted):
        return 1.0
    if unit not in SECONDS:
        raise InputError(f"has its times in {excerpt(unit)}, which cannot be converted. Leave out --time-unit.")
    return SECONDS[unit] / SECONDS[wanted]
