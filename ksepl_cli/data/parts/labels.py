"""What the labels of a row of sensors say of where they are. A label is not a position unless it plainly is one."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.parts.names import REMARK, axis_of
from ksepl_cli.data.units import METRES, SECONDS, SYMBOLS, split_unit, symbol
from ksepl_cli.support.arrays import Real

FEWEST_SENSORS = 3
NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d+)?|(?<![^\W_])\.\d+)(?:[eE][-+]?\d+)?)(?:[ _]?([^\W\d_]+))?")
CHANNEL = re.compile(r"ch|chan|channel|sensor|probe|gauge|gage|ai|tc|port|col|column")
MOSTLY = 0.8  # numbers that fill this share of a run from 0 or 1 are a count with a few sensors lost


class Label(NamedTuple):
    words: tuple[str, ...]  # what stands before, between and after the numbers
    numbers: tuple[float, ...]
    units: tuple[str | None, ...]  # of time or length, where one follows a number


class LabelNumbers(NamedTuple):
    """The one number in which a family's labels differ."""

    values: Real
    unit: str | None
    before: str  # the text that leads up to the number
    is_bare: bool  # whether the labels are nothing but this number

    @property
    def word(self) -> str:
        """Return the last word before the number."""
        return "".join(re.findall(r"[^\W\d_]+", self.before)[-1:])

    @property
    def axis(self) -> str | None:
        """Return the axis that the labels name, as x=0.5 and 10s do."""
        if self.unit in SECONDS:
            return "t"
        if self.word == "T":  # a temperature
            return None
        return axis_of(self.word)

    @property
    def are_whole(self) -> bool:
        return np.array_equal(self.values, np.round(self.values))

    @property
    def are_a_count(self) -> bool:
        """Return whether the numbers run 0, 1, 2, ... or 1, 2, 3, ..., with few left out."""
        is_dense = len(self.values) >= MOSTLY * (np.ptp(self.values) + 1)
        return bool(self.are_whole and self.values.min() in (0, 1) and is_dense)

    @property
    def are_coordinates(self) -> bool:
        """Return whether the numbers are plainly positions or times."""
        return any(rule(self) for rule in COORDINATE_RULES)


def _is_bare_or_has_a_unit(numbers: LabelNumbers) -> bool:
    """Accept 0.25 and T_5cm."""
    return numbers.is_bare or numbers.unit is not None


def _is_stated(numbers: LabelNumbers) -> bool:
    """Accept x=3."""
    return numbers.axis is not None and "=" in numbers.before


def _is_fractional(numbers: LabelNumbers) -> bool:
    """Accept u_0.5, since sensors are numbered in whole numbers; but not ai1.2, a module and its channel."""
    return not numbers.are_whole and not CHANNEL.fullmatch(numbers.word.lower())


def _is_suggested(numbers: LabelNumbers) -> bool:
    """Accept x10 and u(10), unless the numbers merely count."""
    is_introduced = numbers.axis is not None or numbers.before.rstrip().endswith(("(", "@", "="))
    return is_introduced and not numbers.are_a_count


COORDINATE_RULES: list[Callable[[LabelNumbers], bool]] = [
    _is_bare_or_has_a_unit,
    _is_stated,
    _is_fractional,
    _is_suggested,
]


def _parse(label: str) -> Label:
    text = unicodedata.normalize("NFKC", label).replace("\N{MINUS SIGN}", "-")
    if not REMARK.search(text):  # which may hold the position
        text = split_unit(text)[0]
    words, numbers, units = [], [], []
    done = 0
    for found in NUMBER.finditer(text):
        unit = _unit_after_a_number(found[2] or "", text)
        words.append(text[done : found.start()])
        numbers.append(float(found[1].replace(",", ".")))
        units.append(unit)
        done = found.end() if unit else found.end(1)
    words.append(text[done:].strip(". "))
    return Label(tuple(words), tuple(numbers), tuple(units))


def _unit_after_a_number(word: str, label: str) -> str | None:
    """Return the unit of time or length that a word is. c_5mM has none, but in T_5M the case says nothing."""
    unit = symbol(word.lower() if label.isupper() else word)
    return unit if unit in SYMBOLS else None


def families(labels: Sequence[str]) -> list[list[int]]:
    """Return the groups of labels that differ only in their numbers."""
    groups = defaultdict(list)
    for index, label in enumerate(map(_parse, labels)):
        if label.numbers:
            groups[label.words].append(index)
    return [group for group in groups.values() if len(group) >= FEWEST_SENSORS]


def read_labels(labels: Sequence[str]) -> LabelNumbers | None:
    """Return the number in which the labels differ, or None if there is no one such number."""
    parsed = [_parse(label) for label in labels]
    first = parsed[0]
    if not first.numbers or any(label.words != first.words for label in parsed):
        return None
    slot = _varying_slot(parsed)
    if slot is None:
        return None

    values = np.array([label.numbers[slot] for label in parsed])
    before = first.words[slot]
    follows_a_word = before[-1:].isalnum() or (slot > 0 and not before)
    if follows_a_word and np.signbit(values).all():  # ch-1 has a hyphen, and no minus sign
        values = -values

    is_bare = len(first.numbers) == 1 and not any(first.words)
    numbers = LabelNumbers(values, None, before, is_bare)
    return _in_one_unit(numbers, [label.units[slot] for label in parsed])


def _in_one_unit(numbers: LabelNumbers, units: list[str | None]) -> LabelNumbers | None:
    """Return the numbers in the first unit that any has, or None if some are times and others lengths."""
    stated = [unit for unit in units if unit]
    if not stated:
        return numbers
    wanted = stated[0]
    sizes = SECONDS if wanted in SECONDS else METRES
    if not set(stated) <= sizes.keys():
        return None
    factors = [sizes[unit or wanted] / sizes[wanted] for unit in units]
    return numbers._replace(values=numbers.values * factors, unit=wanted)


def _varying_slot(labels: list[Label]) -> int | None:
    """Return which of the labels' numbers varies. If serial numbers vary too, it is the one that has a unit."""
    slots = range(len(labels[0].numbers))
    varying = [slot for slot in slots if len({(label.numbers[slot], label.units[slot]) for label in labels}) > 1]
    if len(varying) > 1:
        with_unit = [slot for slot in varying if all(label.units[slot] for label in labels)]
        varying = [slot for slot in with_unit if len({label.numbers[slot] for label in labels}) == len(labels)]
    return varying[0] if len(varying) == 1 else None
