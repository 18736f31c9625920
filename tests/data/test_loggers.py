"""Loggers' tables: named sensors among other columns, dates, units, and marks for missing samples."""

import io
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ksepl_cli import InputError
from ksepl_cli.data.files import read_records
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.stream import read_stream

HOURS = 3.0 * np.arange(20)
U = np.round(15 + 4 * np.sin(HOURS[:, None] / 4 - np.arange(4)), 3)
PLACES = (5.0, 10.0, 20.0, 40.0)


def read(text, **hints):
    Path("log.csv").write_text(text, encoding="utf-8")
    return read_records(Path("log.csv"), Hints(**hints))[0]


def log(header="when,T1,T2,T3,T4", row="{0:%Y-%m-%d %H:%M},{1}", start=datetime(2025, 3, 1, 6), u=U):
    rows = (row.format(start + timedelta(hours=t), ",".join(map(str, v)), t) for t, v in zip(HOURS, u, strict=True))
    return "\n".join([header, *rows]) + "\n"


def assert_clean(record, u=U):
    assert record.t == pytest.approx(HOURS, abs=1e-9)
    assert record.axes["x"] == pytest.approx(PLACES)
    assert np.array_equal(record.fields["u"], u, equal_nan=True)


SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.%f+02:00", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p",
    "%d.%m.%Y %H:%M", "%m/%d/%y %H:%M", "%d-%b-%Y %H:%M:%S", '"%B %d, %Y %H:%M"', "%Y%m%d%H%M", "%H:%M:%S",
]  # fmt: skip


@given(st.sampled_from(SPELLINGS), st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)))
def test_any_date_in_any_spelling(spelling, start):
    text = log("timestamp,T1,T2,T3,T4", "{0:" + spelling + "},{1}", start.replace(second=0, microsecond=0))
    record = read(text, positions=PLACES, time_unit="h")
    assert_clean(record.with_axis("t", record.t - record.t[0]))
    assert record.units == {"t": "h"}


@pytest.mark.parametrize(("first", "per_hour"), [(45717.25, 1 / 24), (1740808800, 3600), (1740808800000, 3.6e6)])
def test_dates_that_were_saved_as_numbers(first, per_hour):
    rows = "".join(f"{first + per_hour * t},{','.join(map(str, u))}\n" for t, u in zip(HOURS, U, strict=True))
    record = read(f"timestamp,5,10,20,40\n{rows}", time_unit="h")
    assert_clean(record.with_axis("t", record.t - record.t[0]))


def test_dates_that_can_be_read_two_ways():
    text = "date,5,10,20\n" + "".join(f"0{n}/02/2024,1,2,{n}\n" for n in (1, 2, 3))
    with pytest.raises(InputError, match="--dates dmy or mdy"):
        read(text)
    assert read(text, dates="dmy", time_unit="d").t.tolist() == [0, 1, 2]
    assert read(text, dates="mdy", time_unit="d").t.tolist() == [0, 31, 60]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("site,battery,T1,T2,T3,T4,when,remark", "north,12.1,{1},{0:%Y-%m-%d %H:%M},fine"),
        ("Date,Time,T1,T2,T3,T4", "{0:%d/%m/%Y,%H:%M:%S},{1}"),
        ("Record,T1,T2,T3,T4,Time (h)", "7,{1},{2}"),
        ("elapsed_min,top,upper,lower,bottom", "{2}*60,{1}"),
        (
            '"TOA5","rig"\n"TIMESTAMP","RECORD","T(1)","T(2)","T(3)","T(4)"\n"TS","RN","C","C","C","C"\n"","","Avg","Avg","Avg","Avg"',
            '"{0:%Y-%m-%d %H:%M:%S}",3,{1}',
        ),
        ("12,4,2025\nhours,T1,T2,T3,T4", "{2},{1}"),
    ],
)
def test_sensors_among_other_columns(header, row):
    text = log(header, row)
    for hours in HOURS[::-1]:
        text = text.replace(f"\n{hours}*60", f"\n{60 * hours}")
    assert_clean(read(text, positions=PLACES, time_unit="h"))


@pytest.mark.parametrize(
    "header",
    ["t,T_5cm,T_10cm,T_20cm,T_40cm", "t,5 cm [K],10 cm [K],0.2 m [K],400 mm [K]", "t,a,b,c,d\ndepth (cm),5,10,20,40"],
)
def test_labels_that_are_plainly_positions(header):
    assert_clean(record := read(log(header, "{2},{1}")))
    assert record.units["x"] == "cm"


@pytest.mark.parametrize("labels", ["ch-1,ch-2,ch-3,ch-4", "T5,T10,T20,T40", "x1,x2,x3,x4", "ai1.1,ai1.2,ai1.3,ai1.4"])
def test_labels_that_are_not(labels):
    with pytest.raises(InputError, match="--positions"):
        read(log(f"t,{labels}", "{2},{1}"))


def test_two_families_need_columns():
    text = log("t,T1,T2,T3,T4,W1,W2,W3", "{2},{1},1,2,3")
    with pytest.raises(InputError, match="--columns"):
        read(text, positions=PLACES)
    assert_clean(read(text, columns=("T4", "T[123]"), positions=PLACES))
    with pytest.raises(InputError, match=r"3 sensors .* and 4 positions"):
        read(text, columns=("W*",), positions=PLACES)


def test_a_monotone_first_row_with_no_header_is_not_positions():
    rising = np.sort(U, axis=1)
    with pytest.raises(InputError, match="no positions"):
        read(log("", "{2},{1}", u=rising))
    assert_clean(read(log("", "{2},{1}", u=rising), positions=PLACES), rising)


@pytest.mark.parametrize(
    ("mark", "given"), [("-9999", None), ("9.96921e36", None), ("-999.9", None), ("0", "0"), ("OPEN", "OPEN")]
)
def test_marks_for_missing_samples(mark, given):
    text = log("t,5,10,20,40", "{2},{1}").replace(f",{U[7, 2]},", f",{mark},")
    record = read(text, missing=given)
    assert_clean(record, np.where(U[7, 2] == U, np.nan, U))
    assert mark == "OPEN" or f"Took {float(mark):g}" in " ".join(record.notes)


def test_a_value_that_only_looks_like_a_mark():
    u = np.append(np.linspace(20, 98, 79), 99).reshape(U.shape)
    assert_clean(read(log("t,5,10,20,40", "{2},{1}", u=u)), u)


@pytest.mark.parametrize("times", ["6:12", "2025-03-01 12:00:2025-03-01 18:00"])
def test_a_selection(times):
    record = read(log(), positions=PLACES, time_unit="h", select=f"t={times},x=10:")
    assert np.array_equal(record.fields["u"], U[2:5, 1:])


def test_a_row_for_each_position_under_dates():
    dates = ",".join(f"{datetime(2025, 3, 1) + timedelta(hours=t)}" for t in HOURS)
    rows = "".join(f"{x},{','.join(map(str, u))}\n" for x, u in zip(PLACES, U.T, strict=True))
    assert_clean(read(f"depth,{dates}\n{rows}", time_unit="h"))


def test_scattered_samples_in_two_dimensions():
    samples = np.random.default_rng(0).random((50, 4))
    record = read("y,T,time,x\n" + "\n".join(",".join(map(str, row)) for row in samples))
    assert (record.scattered, list(record.axes)) == (True, ["t", "x", "y"])
    assert np.array_equal(record.fields["u"], samples[:, 1])


def test_a_stream_reads_as_a_file_does():
    text = log("Zeit,Kanal \xe91,Kanal \xe92,Kanal \xe93,Kanal \xe94").replace(f",{U[7, 2]},", ",-9999,")
    hints = Hints(columns=("Kanal \xe9*",), positions=PLACES, time_unit="h")
    samples = list(read_stream(io.BufferedReader(io.BytesIO(text.encode("cp1252"))), hints))
    assert [sample.t for sample in samples] == HOURS.tolist()
    assert np.array_equal([sample.u for sample in samples], np.where(U[7, 2] == U, np.nan, U), equal_nan=True)
