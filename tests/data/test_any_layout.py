"""One record, saved in many layouts, units, zones and spellings, gives the same numbers in SI units or a question."""

import codecs
import csv
import io
import random
from datetime import UTC, datetime, timedelta
from operator import itemgetter
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from ksepl_cli import InputError
from ksepl_cli.data.files import read_records
from ksepl_cli.data.record import Hints
from ksepl_cli.spec.options import read_options

D = 1e-7  # m^2/s
METRES = np.array([0.0, 0.05, 0.1, 0.15, 0.2])
WAVENUMBER = 10.0
ROWS = 60

# What the test knows of units, apart from the reader: the size of each in SI units, and its zero.
SIZES = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400}
SIZES |= {"m": 1, "cm": 0.01, "mm": 0.001, "K": 1, "°C": 1, "°F": 5 / 9}
ZEROS = {"°C": 273.15, "°F": 273.15 - 32 * 5 / 9}

REGIONS_AND_EVES = [
    ("UTC", "2024-12-31"), ("Asia/Kolkata", "2025-02-01"), ("America/Chicago", "2025-03-08"),
    ("America/Los_Angeles", "2025-11-01"), ("Europe/Rome", "2025-03-29"), ("Europe/London", "2025-10-25"),
    ("Australia/Sydney", "2025-04-05"),
]  # fmt: skip
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y.%m.%d", "%m/%d/%y", "%d-%b-%y", "%y-%b-%d", "%B %d, %Y"]
TIMES_OF_DAY = ["%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M|%p", "%H:%M:%S%z", "%H:%M %Z"]  # | parts two columns


def kelvins(seconds):
    return 290 + 8 * np.exp(-D * WAVENUMBER**2 * seconds[:, None]) * np.cos(WAVENUMBER * METRES)


def in_unit(values, unit):
    return (values - ZEROS.get(unit, 0)) / SIZES[unit]


def in_si(values, unit):
    return values * SIZES[unit] + ZEROS.get(unit, 0)


def labelled(rng, name, unit):
    return rng.choice(["{} ({})", "{} [{}]"]).format(name, unit)


def some_times(rng, seconds):
    """Return the names of the columns of times, and each row's cells."""
    region, eve = rng.choice(REGIONS_AND_EVES)
    start = datetime.fromisoformat(eve).replace(hour=rng.randrange(16, 24), tzinfo=ZoneInfo(region)).astimezone(UTC)
    kind = rng.choice(["elapsed", "duration", "serial", "stamp", "stamp", "stamp"])
    if kind == "elapsed":
        unit = rng.choice(["s", "min", "h", "d"])
        return [rng.choice([labelled(rng, "Time", unit), f"t_{unit}"])], [[t] for t in in_unit(seconds, unit).tolist()]
    if kind == "duration":
        return ["elapsed"], [[str(timedelta(seconds=t - 7200))] for t in seconds]
    if kind == "serial":
        unix = start.timestamp() + seconds
        counts = [unix, 1000 * unix, unix / 86400 + 25569, unix / 86400 + 719529, (72000 + seconds) % 86400]
        return ["timestamp"], [[t] for t in rng.choice(counts).tolist()]

    spelling = rng.choice(DATES) + rng.choice(" |") + rng.choice(TIMES_OF_DAY)
    moments = [(start + timedelta(seconds=t)).astimezone(ZoneInfo(region)) for t in seconds]
    names = ["Date", "Time", "AM/PM"] if spelling.count("|") == 2 else ["When", "And"][: 1 + spelling.count("|")]
    return names, [moment.strftime(spelling).split("|") for moment in moments]


def some_table(rng, seconds):
    """Return rows of cells, with the names first."""
    time_names, times = some_times(rng, seconds)
    length, heat = rng.choice(["m", "cm", "mm"]), rng.choice(["K", "°C", "°F"])
    u, x = kelvins(seconds), np.round(in_unit(METRES, length), 9).tolist()
    if rng.random() < 0.3:
        pairs = [(row, sensor) for row in range(ROWS) for sensor in range(len(x))]
        pairs.sort(key=itemgetter(rng.randrange(2)))
        values = in_unit(u, heat).tolist()
        names = [*time_names, labelled(rng, "depth", length), labelled(rng, "T", heat)]
        return [names, *([*times[row], x[sensor], values[row][sensor]] for row, sensor in pairs)]

    sensors = rng.sample(range(len(x)), len(x))
    units = [rng.choice([heat, heat, "K"]) for _ in sensors]
    label = rng.choice(["T_{:g}{}", "T({:g} {})", "{:g} {}", "Temp @ {:g} {}"])
    labels = [label.format(x[sensor], length) for sensor in sensors]
    values = np.column_stack([in_unit(u[:, sensor], unit) for sensor, unit in zip(sensors, units, strict=True)])
    rows = [[row + 1, *times[row], *values[row].tolist(), 12.5] for row in range(ROWS)]
    if rng.random() < 0.5:
        return [["Record", *time_names, *labels, "battery"], ["", *[""] * len(time_names), *units, "V"], *rows]
    return [["#", *time_names, *map(labelled, [rng] * len(x), labels, units), "battery"], *rows]


def save_somehow(rng, rows):
    """Save rows as a workbook or as text, with some of the habits of people and their programs."""
    width = len(rows[0])
    if rng.random() < 0.3:
        rows = [*rows[:3], rng.choice([[], [""] * width]), *rows[3:], [""] * width]
    if rng.random() < 0.4:
        rows = [[rng.choice(["Café trial, run 7", "Column test 3", "Exported 2025-03-01 12:00"])], [], *rows]
    if rng.random() < 0.15:
        book = openpyxl.Workbook()
        book.create_sheet("Sheet2")
        for row in rows:
            book.active.append(row)
        book.save("saved")
        return Path("saved")

    delimiter, mark = rng.choice([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"])
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n", "\r"]), quoting=quoting)
    for row in rows:
        writer.writerow([repr(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row])
    Path("saved").write_bytes(codecs.encode(text.getvalue(), rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return Path("saved")


def test_any_layout_gives_the_same_diffusivity_or_a_question():
    questions = []
    for seed in range(300):
        rng = random.Random(seed)
        seconds = rng.choice([600.0, 1800.0, 3600.0]) * np.arange(ROWS)
        path = save_somehow(rng, some_table(rng, seconds))
        try:
            (record,) = read_records(path, Hints(time_unit=rng.choice([None, "s", "h"])))
        except InputError as error:
            questions.append(f"{seed}: {error}")
            continue
        t = in_si(record.t - record.t[0], record.units["t"])
        x, u = in_si(record.axes["x"], record.units["x"]), in_si(record.fields["u"], record.units["u"])
        assert t == pytest.approx(seconds, abs=1e-3), seed
        assert x == pytest.approx(METRES), seed
        assert u == pytest.approx(kelvins(seconds), abs=1e-9), seed
        decay_rate = np.log((u[0, 0] - 290) / (u[-1, 0] - 290)) / t[-1]
        wavenumber = np.arccos((u[0, 1] - 290) / (u[0, 0] - 290)) / x[1]
        assert decay_rate / wavenumber**2 == pytest.approx(D, rel=1e-6), seed
    assert all("--dates" in question for question in questions), questions
    assert len(questions) <= 15


def test_one_curve_is_the_same_in_any_form():
    hints = read_options({"equation": "c_t = -k*c; c(0) = c0"}).hints
    t, c = [0.0, 0.5, 1.25, 2.0, 4.0, 8.0], [1250.5, 980.25, 611.125, 402.0, 120.5, 1.125]
    headers = [[["t", "c"]], [["Zeit (h)", "Konzentration (µg/l)"]], [["time", "c"], ["h", "mg/l"]], [["V", "y"]], []]
    for seed in range(200):
        rng = random.Random(seed)
        rows = [*rng.choice(headers), *map(list, zip(t, c, strict=True))]
        if rng.random() < 0.3:
            rows = [[*row, ""] for row in rows]
        (record,) = read_records(save_somehow(rng, rows), hints)
        assert (record.t.tolist(), record.fields["c"].tolist()) == (t, c), seed
