"""What the labels of a row of sensors say of where they are. A label is not a position unless it plainly is one."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.parts.names import axis_of
from ksepl_cli.data.units import METRES, SECONDS, SYMBOLS, split_unit
from ksepl_cli.support.arrays import Real

FEWEST_SENSORS = 3
NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d+)?|(?<![^\W_])\.\d+)(?:[eE][-+]?\d+)?)(?:[ _]?([^\W\d_]+))?")
CHANNEL = re.compile(r"ch|chan|channel|sensor|probe|gauge|gage|ai|tc|port|col|column")
MOSTLY = 0.8  # numbers that fill this share of a run from 0 or 1 are a count with a few sensors lost


class Label(NamedTuple):
    words: tuple[str, ...]  # what stands before, between and after the numbers
    numbers: tuple[float, ...]
    units: tuple[str | None, ...]  # of time or length, where one follows a number


class Labels(NamedTuple):
    """The one number in which a family's labels differ."""

    values: Real
    unit: str | None
    axis: str | None  # that the labels name, as in x=0.5
    plain: bool  # whether the numbers are plainly coordinates

    @property
    def counts(self) -> bool:
        values = self.values
        whole = np.array_equal(values, np.round(values)) and values.min() in (0, 1)
        return bool(whole and len(values) >= MOSTLY * (np.ptp(values) + 1))


def _parse(label: str) -> Label:
    text = split_unit(unicodedata.normalize("NFKC", label).replace("\N{MINUS SIGN}", "-"))[0]
    words, numbers, units, done = [], [], [], 0
    for found in NUMBER.finditer(text):
        unit = SYMBOLS.get((found[2] or "").lower())
        words.append(text[done : found.start()])
        numbers.append(float(found[1].replace(",", ".")))
        units.append(unit)
        done = found.end() if unit else found.end(1)
    return Label((*words, text[done:].strip(". ")), tuple(numbers), tuple(units))


def families(labels: Sequence[str]) -> list[list[int]]:
    """The groups of labels that differ only in their numbers."""
    groups = defaultdict(list)
    for index, label in enumerate(map(_parse, labels)):
        if label.numbers:
            groups[label.words].append(index)
    return [group for group in groups.values() if len(group) >= FEWEST_SENSORS]


def read_labels(labels: Sequence[str]) -> Labels | None:
    """None unless the labels differ in exactly one number."""
    parsed = [_parse(label) for label in labels]
    if len({label.words for label in parsed}) > 1 or not parsed[0].numbers:
        return None
    numbers = np.array([label.numbers for label in parsed])
    if len(varying := np.flatnonzero((numbers != numbers[0]).any(axis=0))) != 1:
        return None
    slot = int(varying[0])
    values, before = numbers[:, slot], parsed[0].words[slot]
    if np.signbit(values).all() and (before[-1:].isalnum() or (slot and not before)):  # ch-1 has a hyphen
        values = -values
    units = [label.units[slot] for label in parsed]
    unit = next(filter(None, units), None)
    if scales := next((table for table in (METRES, SECONDS) if all(u in table for u in filter(None, units))), None):
        values = values * [scales[own] / scales[unit] if own and unit else 1.0 for own in units]

    word = "".join(re.findall(r"[^\W\d_]+", before)[-1:])
    axis = "t" if unit in SECONDS else None if word == "T" else axis_of(word)
    reading = Labels(values, unit, axis, plain=False)
    bare = len(parsed[0].numbers) == 1 and not any(parsed[0].words)
    stated = bool(axis) and "=" in before
    fractional = not np.array_equal(values, np.round(values)) and not CHANNEL.fullmatch(word.lower())
    suggested = (bool(axis) or before.rstrip().endswith(("(", "@", "="))) and not reading.counts
    return reading._replace(plain=bool(bare or unit or stated or fractional or suggested))
