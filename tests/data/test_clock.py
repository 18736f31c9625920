"""Times: whole stamps, zones and clock changes, dates saved as numbers, and clocks that wrap."""

import io
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from ksepl_cli import InputError
from ksepl_cli.data.clock.stamps import parse
from ksepl_cli.data.files import read_records
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.stream import read_stream

SPRING, AUTUMN = datetime(2025, 3, 9, tzinfo=UTC), datetime(2025, 11, 2, tzinfo=UTC)  # shortly before America's changes


def wide(times, name="time"):
    """Return a table whose first sensor reads the number of its row."""
    return f"{name},0,1,2\n" + "".join(f"{time},{row},1,2\n" for row, time in enumerate(times))


def read(text, **hints):
    Path("log.csv").write_text(text, encoding="utf-8")
    return read_records(Path("log.csv"), Hints(**hints))[0]


def streamed(text, **hints):
    samples = read_stream(io.BufferedReader(io.BytesIO(text.encode())), Hints(**hints))
    return np.array([sample.t for sample in samples])


def assert_even(record, step, rows):
    """Assert that every row is there, in its order, and one step after the last."""
    assert record.fields["u"][:, 0].tolist() == list(range(rows))
    assert np.diff(record.t) == pytest.approx(step, rel=1e-6)


def stamps(start, minutes, spelling="%Y-%m-%d %H:%M", region="UTC", rows=40):
    moments = (start + row * timedelta(minutes=minutes) for row in range(rows))
    return [moment.astimezone(ZoneInfo(region)).strftime(spelling) for moment in moments]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("12:30", 45000), ("12:30.5", 750.5), ("12:05 a.m.", 300), ("12:05:01 PM", 43501), ("49:00:00", 176400),
        ("-0:30:00", -1800), ("-1 day, 21:00:00", -10800), ("-1 days +21:00:00", -10800), ("2d 01:00:00", 176400),
        ("1h 30m", 5400), ("50 ms", 0.05), ("2025-03-08T01:00:00-05:30", 23400), ("2025-03-08 09:00 GMT+1", 28800),
        ("Sat Mar  8 20:00:00 2025", 72000), ("20:00:00 08.03.2025", 72000), ("20250308_200000", 72000),
        ("20250308 20:00", 72000), ("10:00:01:500", 36001.5), ("2025-03", 0),
    ],
)  # fmt: skip
def test_one_stamp(text, seconds):
    assert parse(text).seconds == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["12:75", "13:00 AM", "12:00 sharp", "2025-02-30 12:00", "5 mM", "March 2025"])
def test_a_stamp_is_read_whole_or_not_at_all(text):
    assert parse(text) is None


@pytest.mark.parametrize(
    ("names", "spelling"),
    [
        ("Date,Time,AM/PM", "%m/%d/%Y,%I:%M:%S,%p"),
        ("Time,Half,Date", "%I:%M,%p,%Y-%m-%d"),
        ("when,half", "%Y-%m-%d %I:%M,%p"),
        ("time,", "%I:%M,%p"),
        ("date,time,zone", "%Y-%m-%d,%H:%M,%Z"),
        ("when", "%a %b %d %H:%M:%S %Z %Y"),
        ("when", "%Y-%m-%d %H:%M America/New_York"),
        ("when", "%Y-%m-%dT%H:%M:%S%z[America/New_York]"),
    ],
)
def test_a_stamp_in_parts(names, spelling):
    start = SPRING if "%d" in spelling else SPRING + timedelta(days=2)
    times = stamps(start, 45, spelling, "America/New_York")
    assert_even(read(wide(times, names), time_unit="min"), 45, 40)


def test_initials_beside_the_values_are_no_part_of_the_stamp():
    rows = "".join(f"{time},{row},1,2,PM\n" for row, time in enumerate(stamps(SPRING, 60)))
    assert_even(read(f"time,0,1,2,operator\n{rows}", time_unit="h"), 1, 40)


@pytest.mark.parametrize("minutes", [7, 30, 60, 180])
@pytest.mark.parametrize(
    ("region", "start", "name"),
    [
        ("America/Denver", SPRING, "time"),
        ("America/Denver", AUTUMN, "time"),
        ("America/New_York", SPRING, "Date-Time (EST/EDT)"),
        ("Europe/Paris", datetime(2025, 10, 25, 15, tzinfo=UTC), "time"),
        ("Europe/London", datetime(2025, 3, 29, 21, tzinfo=UTC), "time"),
        ("America/Santiago", datetime(2025, 4, 5, 22, tzinfo=UTC), "time (America/Santiago)"),
    ],
)
def test_a_clock_change(region, start, name, minutes):
    text = wide(stamps(start, minutes, region=region, rows=100), name)
    record = read(text, time_unit="min")
    assert_even(record, minutes, 100)
    assert "daylight saving" in " ".join(record.notes)
    assert np.diff(streamed(text, time_unit="min")) == pytest.approx(minutes)


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
@pytest.mark.parametrize("name", ["time", "time (EST/EDT)"])
def test_a_clock_that_did_not_change(start, name):
    assert_even(read(wide(stamps(start, 30), name), time_unit="min"), 30, 40)


@pytest.mark.parametrize(("start", "name"), [(SPRING, "time (UTC)"), (SPRING + timedelta(days=1), "time")])
def test_an_hour_that_is_truly_missing(start, name):
    times = stamps(start, 30)
    assert np.diff(read(wide(times[:4] + times[6:], name), time_unit="min").t).max() == 90


def test_a_change_that_no_known_region_explains_is_asked_about():
    times = stamps(datetime(2025, 4, 5, 22, tzinfo=UTC), 7, region="America/Santiago", rows=100)
    with pytest.raises(InputError, match="name its zone"):
        read(wide(times))
    with pytest.raises(InputError, match="America/Santiago"):
        read(wide(times, "time (America/Santago)"))


@pytest.mark.parametrize("by_sensor", [False, True])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%H:%M"])
def test_the_clock_of_a_long_table(by_sensor, spelling):
    start = AUTUMN if "%d" in spelling else AUTUMN - timedelta(days=3)
    times = stamps(start, 60, spelling, "America/New_York", rows=20)
    rows = [(row, x) for row in range(20) for x in range(3)]
    rows.sort(key=lambda pair: pair[by_sensor])
    record = read("time,x,u\n" + "".join(f"{times[row]},{x},{row}\n" for row, x in rows), time_unit="h")
    assert_even(record, 1, 20)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %I:%M", "%I:%M:%S"])
def test_a_dropped_pm(spelling):
    times = stamps(datetime(2025, 6, 1, 9, tzinfo=UTC), 45, spelling)
    assert_even(read(wide(times), time_unit="min"), 45, 40)
    with pytest.raises(InputError, match="AM and PM"):
        read(wide(times[:4] + times[9:15]))


def test_times_of_day_with_a_gap_over_midnight_are_asked_about():
    times = stamps(datetime(2025, 6, 1, 18, tzinfo=UTC), 30, "%H:%M")
    with pytest.raises(InputError, match="Add the dates"):
        read(wide(times[:8] + times[20:30]))


def test_minutes_and_seconds():
    times = stamps(datetime(2025, 6, 1, 9, 50, tzinfo=UTC), 0.5, "%M:%S")
    assert_even(read(wide(times, "time (mm:ss)")), 30, 40)
    assert_even(read(wide([f"{time}.0" for time in times])), 30, 40)
    for name in ("time", "time (min)"):
        with pytest.raises(InputError, match="mm:ss"):
            read(wide(times, name))


@pytest.mark.parametrize("spelling", ["%y.%m.%d", "%y-%b-%d", "%y/%m/%d"])
def test_the_year_may_come_first(spelling):
    days = wide(stamps(datetime(2025, 3, 1, tzinfo=UTC), 1440, spelling, rows=20))
    with pytest.raises(InputError, match="--dates dmy or ymd"):
        read(days)
    assert_even(read(days, dates="ymd", time_unit="d"), 1, 20)
    assert_even(read(wide(stamps(SPRING, 60, f"{spelling} %H:%M")), time_unit="h"), 1, 40)


@pytest.mark.parametrize("spelling", ["%d.%m.%y", "%d-%b-%y", "%d.%m.%Y"])
def test_the_day_comes_first_by_custom(spelling):
    assert_even(read(wide(stamps(datetime(2025, 3, 1, tzinfo=UTC), 1440, spelling, rows=10)), time_unit="d"), 1, 10)


@pytest.mark.parametrize(
    ("name", "first", "step", "hours"),
    [
        ("timestamp", 32400, 900, 0.25),
        ("seconds since midnight", 32400, 9, 0.0025),
        ("time", 739677, 1 / 24, 1),
        ("datenum", 739677, 1, 24),
        ("time", 45717, 1 / 144, 1 / 6),
        ("date", 45717, 7, 168),
        ("timestamp", 45717.4375, 1, 24),
        ("time", 1.74e18, 3.6e12, 1),
    ],
)
def test_dates_as_numbers(name, first, step, hours):
    text = wide(first + step * np.arange(20), name)
    assert_even(read(text, time_unit="h"), hours, 20)
    assert np.diff(streamed(text, time_unit="h")) == pytest.approx(hours)


@pytest.mark.parametrize(
    ("name", "first", "step"),
    [("timestamp", 45717, 1), ("t", 739677, 0.5), ("stamp", 7200, 10), ("timestamp", 0, 900), ("t", 30000, 0.125)],
)
def test_numbers_that_may_be_dates_are_asked_about_only_if_it_matters(name, first, step):
    text = wide(first + step * np.arange(20), name)
    with pytest.raises(InputError, match="--time-unit"):
        read(text, time_unit="h")
    assert_even(read(text), step, 20)


@pytest.mark.parametrize(
    ("name", "period", "step"),
    [("time_s", 86400, 600), ("millis", 2**32, 250), ("t", 2**16, 100), ("hour", 24, 0.5), ("day", 365, 1)],
)
def test_a_counter_that_wraps(name, period, step):
    text = wide((step * np.arange(-12, 18)) % period, name)
    assert_even(read(text), step, 30)
    assert np.diff(streamed(text)) == pytest.approx(step)


@pytest.mark.parametrize(
    "run",
    [list(range(24)), [f"{hour}:00" for hour in range(1, 13)], [f"0:{minute:02}:00" for minute in range(60)]],
    ids=["hours", "up to 12:00", "up to an hour"],
)
def test_a_second_run_is_no_wrap(run):
    with pytest.raises(InputError, match="twice"):
        read(wide(run + run, "hour"))


@pytest.mark.parametrize("run", [["0", "6", "12", "18"], ["0:00", "6:00", "12:00", "18:00"]])
def test_replicates_of_a_curve_are_no_wrap(run):
    text = "hour,u\n" + "".join(f"{time},{row}\n" for row, time in enumerate(run + run))
    assert read(text, time_unit="h").t.tolist() == [0, 0, 6, 6, 12, 12, 18, 18]


def test_a_clock_that_was_reset_gets_a_note():
    assert "falls from 919 to 0" in " ".join(read(wide([*range(900, 920), *range(20)])).notes)


@pytest.mark.parametrize("slip", [-1, 1])
def test_a_repeated_stamp_goes_into_the_gap_beside_it(slip):
    times = np.arange(40)
    times[[7, 20]] += slip
    record = read(wide(times))
    assert_even(record, 1, 40)
    assert "Mended 2 repeated" in " ".join(record.notes)


def test_a_repeated_stamp_with_no_gap_is_left_out():
    record = read(wide([*range(20), *range(19, 30)]))
    assert record.fields["u"][:, 0].tolist() == [*range(20), *range(21, 31)]
    long = "t,x,u\n" + "".join(f"{t},{x},{t}\n" for t in range(30) for x in range(3)) + "7,1,99\n"
    assert np.argwhere(np.isnan(read(long).fields["u"])).tolist() == [[7, 1]]


@pytest.mark.parametrize("times", [np.arange(40) // 2, [*range(50), *range(48, 99)]], ids=["few digits", "put back"])
def test_other_repeats_are_refused(times):
    with pytest.raises(InputError, match="twice"):
        read(wide(times))


def test_a_date_to_select_is_read_as_the_record_allows():
    text = wide(stamps(datetime(2025, 3, 1, tzinfo=UTC), 1440, "%m/%d/%Y", rows=20))
    assert read(text, select="t=03/04/2025:03/06/2025").fields["u"][:, 0].tolist() == [3, 4, 5]


def test_the_newest_row_may_come_first():
    header, *rows = wide(stamps(SPRING, 30, region="America/Chicago")).splitlines()
    assert_even(read("\n".join([header, *reversed(rows)]), time_unit="min"), 30, 40)


@pytest.mark.parametrize(
    ("name", "spelling", "minutes"), [("day", "%Y%m%d", 1440), ("time", "%H%M%S", 45), ("time (hhmm)", "%H%M", 45)]
)
def test_numbers_whose_digits_spell_a_time(name, spelling, minutes):
    assert_even(read(wide(stamps(SPRING, minutes, spelling), name), time_unit="min"), minutes, 40)


@pytest.mark.parametrize(("name", "spelling", "minutes"), [("date", "%y%m%d", 1440), ("time", "%H%M", 30)])
def test_digits_that_may_spell_several_times_are_asked_about(name, spelling, minutes):
    with pytest.raises(InputError, match=r"2025-03-01|hhmm"):
        read(wide(stamps(SPRING, minutes, spelling), name))


@pytest.mark.parametrize("times", [np.arange(0, 4000, 100), np.arange(0, 2000, 50), [0, 10, 20, 30, 40, 50, 100]])
def test_numbers_that_are_valid_on_a_clock_by_chance(times):
    assert read(wide(times)).t.tolist() == list(times)


def test_a_stream_stops_where_its_times_turn_out_to_be_digits():
    with pytest.raises(InputError, match="digits"):
        streamed(wide(stamps(SPRING + timedelta(hours=9), 5, "%H%M%S")))
