"""What certain programs write around their tables, which no general rule would tell. Each has one entry here."""

import re
from typing import NamedTuple

NEVER = re.compile(r"(?!)")


class Dialect(NamedTuple):
    """Each pattern is matched against the start of a line."""

    signature: re.Pattern[str] = NEVER  # a line above the table that only this program writes
    names: re.Pattern[str] = NEVER  # the line of names, which the first row follows
    one_name: re.Pattern[str] = NEVER  # within that line, where names have delimiters of their own
    renamed: tuple[tuple[str, str], ...] = ()  # the program's names, each with a usual one
    units: re.Pattern[str] = NEVER  # the line that has each column's unit
    settings: re.Pattern[str] = NEVER  # lines that come again, with other values, between blocks of rows
    length_unit: re.Pattern[str] = NEVER  # in its group
    time_step: re.Pattern[str] = NEVER  # in its group, for a table whose first column is left empty


LABVIEW = Dialect(
    signature=re.compile(r"LabVIEW Measurement|\*\*\*End_of_Header\*\*\*"),
    names=re.compile(r"X_Value[\t,]"),
    renamed=(("X_Value", "time (s)"),),
    units=re.compile(r"Y_Unit_Label[\t,]"),
    settings=re.compile(r"(?:Channels|Samples|Date|Time|Notes|[XY]_Dimension|X0|Delta_X)[\t,]|\*\*\*End_of_Header"),
    time_step=re.compile(r"Delta_X[\t,](\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)"),
)
COMSOL = Dialect(
    signature=re.compile(r"%\s*(?:Version\W+COMSOL|Length unit)"),
    # x, or "c (mol/m^3) @ t=2, D0=0.5"
    one_name=re.compile(
        r'[^\s,"]+(?: \([^@]*?\))?(?: @ (?:\d+: )?\w+=[^\s,;"]+(?: [a-z]{1,3}\b(?! [(@]))?(?:[,;] ?\w+=[^\s,;"]+)*)?'
    ),
    length_unit=re.compile(r"%\s*Length unit\W+(\w+)"),
)
DIALECTS = [LABVIEW, COMSOL]
PLAIN = Dialect()


def dialect_signed_by(line: str) -> Dialect | None:
    return next((dialect for dialect in DIALECTS if dialect.signature.match(line)), None)
