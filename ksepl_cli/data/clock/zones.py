"""Time zones, and the changes of a clock that follows daylight saving time."""

import re
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from ksepl_cli.data.clock.times import DAY, HOUR, QUARTER, REGULAR_SHARE, Times, usual_step
from ksepl_cli.support.arrays import Mask, Real
from ksepl_cli.support.errors import InputError, suggest
from ksepl_cli.support.text import excerpt

REGION = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Canada|Europe|Pacific|US)(?:/[A-Z][A-Za-z_-]{1,30}){1,2}"
)
FIXED_ZONE = re.compile(r"(?<![A-Z])(?:UTC|GMT)(?![A-Z])", re.IGNORECASE)
JITTER = 300.0  # seconds by which a logger's step may be off


class Zone(NamedTuple):
    winter: str
    summer: str  # an hour ahead
    hours: float  # east of Greenwich, in winter
    region: str


ZONES = [
    Zone("GMT", "BST", 0, "Europe/London"),
    Zone("WET", "WEST", 0, "Europe/Lisbon"),
    Zone("CET", "CEST", 1, "Europe/Berlin"),
    Zone("MEZ", "MESZ", 1, "Europe/Berlin"),
    Zone("EET", "EEST", 2, "Europe/Athens"),
    Zone("NST", "NDT", -3.5, "America/St_Johns"),
    Zone("AST", "ADT", -4, "America/Halifax"),
    Zone("EST", "EDT", -5, "America/New_York"),
    Zone("CST", "CDT", -6, "America/Chicago"),
    Zone("MST", "MDT", -7, "America/Denver"),
    Zone("PST", "PDT", -8, "America/Los_Angeles"),
    Zone("AKST", "AKDT", -9, "America/Anchorage"),
    Zone("ACST", "ACDT", 9.5, "Australia/Adelaide"),
    Zone("AEST", "AEDT", 10, "Australia/Sydney"),
    Zone("NZST", "NZDT", 12, "Pacific/Auckland"),
]
STANDARD_OFFSETS = {"UTC": 0.0, "Z": 0.0}
STANDARD_OFFSETS |= {zone.winter: HOUR * zone.hours for zone in ZONES}
STANDARD_OFFSETS |= {zone.summer: HOUR * (zone.hours + 1) for zone in ZONES}

# One region for each common rule of when the clocks change. They are tried where the file names none.
USUAL_REGIONS = [
    "America/New_York", "Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland",
]  # fmt: skip


def offsets_of(names: list[str]) -> Real:
    """Return the seconds east of Greenwich of each zone that the stamps name. A single zone need not be known."""
    distinct = sorted(set(names))
    unknown = [name for name in distinct if name and name not in STANDARD_OFFSETS]
    if unknown and len(distinct) > 1:
        raise InputError(
            f"has times in several zones, and the offset of {excerpt(unknown[0])} is not known. Write the zones as "
            "offsets, such as +01:00."
        )
    return np.array([STANDARD_OFFSETS.get(name, 0.0) for name in names])


def region_in(label: str) -> str | None:
    """Return the region whose clock a label names, as ``time (Europe/Paris)`` and ``Date-Time (EST/EDT)`` do."""
    region = REGION.search(label)
    if region:
        return region[0]
    words = re.findall("[A-Z]+", label)
    return next((zone.region for zone in ZONES if zone.winter in words and zone.summer in words), None)


def without_clock_changes(times: Times, label: str) -> Times:
    """Return local times, in the order of their rows, as the clock of the first row would have gone on to show them.

    The region is the one that the ``label`` names, unless the stamps contradict it. If it names none, a region counts
    only if its clocks changed exactly where the steps are off by an hour.
    """
    assert times.epoch is not None
    local = times.values + times.epoch
    named = region_in(label)
    if named:
        offsets = _offsets(local, _rules_of(named))
    else:
        offsets = _offsets_that_fit(local, is_said_to_be_fixed=bool(FIXED_ZONE.search(label)))
    if offsets is None or not np.diff(offsets).any() or _breaks_a_usual_step(local, offsets, is_named=bool(named)):
        _refuse_unexplained_change(local)
        return times

    first_change = np.flatnonzero(np.diff(offsets))[0]
    note = (
        f"The clock changed for daylight saving after {_as_datetime(local[first_change]):%Y-%m-%d %H:%M}, which has "
        "been allowed for."
    )
    if not named:
        note += " If it did not, and an hour is missing, put UTC in the name of the column of times."
    return times.mended(times.values - (offsets - offsets[0]), note)


def _rules_of(region: str) -> tzinfo:
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(region)
    except (zoneinfo.ZoneInfoNotFoundError, OSError, ValueError):
        cure = suggest(region, sorted(zoneinfo.available_timezones()))
        raise InputError(f"names the time zone {excerpt(region)}, which is not known. {cure}") from None


def _as_datetime(local: float) -> datetime:
    """Return the date of seconds since 1970, or the nearest one that datetime can hold."""
    return datetime(1970, 1, 1) + timedelta(seconds=min(max(local, -719_000 * DAY), 2_932_000 * DAY))


def _offset(local: float, rules: tzinfo, fold: int = 0) -> float:
    offset = rules.utcoffset(_as_datetime(local).replace(tzinfo=rules, fold=fold))
    assert offset is not None
    return offset.total_seconds()


def _offsets(local: Real, rules: tzinfo) -> Real | None:
    """Return the offset from UTC of each local time, or None if one lies in an hour that the region's clocks skip."""
    # Every clock changes on a quarter of an hour, so one look at each quarter is enough.
    quarters, quarter_of_row = np.unique(local // QUARTER * QUARTER, return_inverse=True)
    # Near a change, fold=0 gives the offset before it and fold=1 that after it; elsewhere they agree. The offset rises
    # over an hour that is skipped, and falls over one that comes twice.
    before = np.array([_offset(quarter, rules, fold=0) for quarter in quarters])[quarter_of_row]
    after = np.array([_offset(quarter, rules, fold=1) for quarter in quarters])[quarter_of_row]
    if (before < after).any():
        return None

    # The hour that comes twice is in its second pass once the clock has stepped back.
    offsets, usual = before.copy(), usual_step(local)
    for row in np.flatnonzero(before[1:] > after[1:]) + 1:
        step = local[row] - local[row - 1]
        was_put_back = offsets[row - 1] == after[row] and step < HOUR
        is_put_back = step < 0 or abs(step + HOUR - usual) < abs(step - usual)
        if was_put_back or is_put_back:
            offsets[row] = after[row]
    return offsets


def _is_usual(steps: Real, usual: float) -> Mask:
    return np.abs(steps - usual) <= min(usual / 2, JITTER)


def _offsets_that_fit(local: Real, is_said_to_be_fixed: bool) -> Real | None:
    """Return the offsets under the first usual region that explains a step which is off by an hour."""
    steps, usual = np.diff(local), usual_step(local)
    is_suspect = (steps > -HOUR) & (steps < 0)
    if np.count_nonzero(_is_usual(steps, usual)) + 1 >= REGULAR_SHARE * len(steps):
        is_suspect |= _is_usual(steps + HOUR, usual)
        if not is_said_to_be_fixed:
            is_suspect |= _is_usual(steps - HOUR, usual)
    suspects = np.flatnonzero(is_suspect)
    if not len(suspects):
        return None

    for region in USUAL_REGIONS:
        rules = _rules_of(region)
        if all(_offset(local[row] - HOUR, rules) == _offset(local[row + 1] + HOUR, rules) for row in suspects):
            continue
        offsets = _offsets(local, rules)
        if offsets is None:
            continue
        changes = np.diff(offsets)[suspects]
        true_steps = steps[suspects] - changes
        is_explained = _is_usual(true_steps, usual) | ((steps[suspects] < 0) & (true_steps > 0))
        if (is_explained & (changes != 0)).any():
            return offsets
    return None


def _breaks_a_usual_step(local: Real, offsets: Real, is_named: bool) -> bool:
    """Return whether the stamps run on evenly where the region's clocks changed, so that this clock did not.

    Daily readings at one time of day do so on either clock. Then the file's word for its region counts.
    """
    usual = usual_step(local)
    if is_named and usual > HOUR:
        return False
    steps_at_changes = np.diff(local)[np.diff(offsets) != 0]
    return bool(_is_usual(steps_at_changes, usual).any())


def _refuse_unexplained_change(local: Real) -> None:
    """Raise InputError if the clock steps back by just an hour, so that sorting would shuffle two hours' samples."""
    steps = np.diff(local)
    back = np.flatnonzero((steps < 0) & _is_usual(steps + HOUR, usual_step(local)))
    if len(back) == 1 and local[back[0] + 1] not in local[: back[0]]:
        raise InputError(
            f"has times that go back by an hour after {_as_datetime(local[back[0]]):%Y-%m-%d %H:%M}. If the clock "
            "changed, name its zone in the header, as in time (America/Santiago). If not, sort the rows."
        )
