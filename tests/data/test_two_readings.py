"""Files that can be taken in two ways: each is read rightly, or with a note, or is asked about."""

import io
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import xarray

from ksepl_cli import InputError
from ksepl_cli.data.clock.stamps import parse
from ksepl_cli.data.files import read_records
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.stream import read_stream
from ksepl_cli.data.units import split_unit
from ksepl_cli.spec.options import read_options
from ksepl_cli.spec.runs import read_runs

U = np.random.default_rng(0).uniform(1, 2, (7, 5))


def read(text, **hints):
    Path("log.csv").write_text(text, encoding="utf-8")
    return read_records(Path("log.csv"), Hints(**hints))[0]


def read_for(equation, text, **flags):
    Path("log.csv").write_text(text, encoding="utf-8")
    options = read_options({"equation": equation, **flags})
    return read_runs([Path("log.csv")], options.hints, options.pde())[0][0]


def streamed(text, **hints):
    return list(read_stream(io.BufferedReader(io.BytesIO(text.encode())), Hints(**hints)))


def wide(times, name="time"):
    return f"{name},0,1,2\n" + "".join(f"{time},{row},1,2\n" for row, time in enumerate(times))


def says(record, words):
    return any(words in note for note in record.notes)


# Names and units

TWO_CURVES = "\n0,9,1\n1,8,2\n2,7,3\n3,6,4\n"


@pytest.mark.parametrize("names", ["C_in,C_out", "C_in,flow", "T_s,T_air", "T_m,lamp", "h_in,h_out", "u_s,u_b"])
def test_a_name_with_a_subscript_is_not_the_field(names):
    field, second = names[0], names.partition(",")[2]
    equation = f"{field}_t = -k*{field}"
    with pytest.raises(InputError, match="--field"):
        read_for(equation, f"t,{names}{TWO_CURVES}")
    assert read_for(equation, f"t,{names}{TWO_CURVES}", field=second).fields[field].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("names", ["h (m),h_in", "h_m,h_in", "h_m,h_sd", "h_m,lamp"])
def test_a_field_with_its_unit_beside_other_columns(names):
    record = read_for("h_t = k*(h_in - h)", f"t,{names}{TWO_CURVES}")
    assert record.fields["h"].tolist() == [9, 8, 7, 6]
    assert record.units == {"h": "m"}


def test_a_subscript_is_no_unit():
    assert not read_for("T_t = -k*T", f"t,T_s,T_air{TWO_CURVES}", field="T_s").units
    np.savez("data.npz", t=np.arange(7), x=np.arange(5), C_in=U, C_out=2 * U)
    with pytest.raises(InputError, match="--field"):
        read_records(Path("data.npz"), Hints(fields=("C",)))
    assert not read_records(Path("data.npz"), Hints(fields=("C",), field="C_in"))[0].units


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [
        ("speed m/s", "speed", "m/s"), ("velocity_m_s", "velocity", "m/s"), ("flow_mL_min", "flow", "mL/min"),
        ("rate_per_s", "rate", "1/s"), ("x/D", "x", None), ("z/H", "z", None), ("h/d", "h", None), ("t/h", "t", "h"),
        ("x/m", "x", "m"), ("h_g_mm", "h_g", "mm"), ("t (10^3 s)", "t", "10^3 s"), ("t / 10^3 s", "t", "10^3 s"),
    ],
)  # fmt: skip
def test_units_of_several_parts(label, name, unit):
    assert split_unit(label) == (name, unit)


def test_sensors_of_speed():
    record = read("t,v1 m/s,v2 m/s,v3 cm/s\n0,1,2,300\n1,1,2,300\n2,1,2,300\n", positions=(0, 1, 2))
    assert record.units == {"u": "m/s"}
    assert record.fields["u"][0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["t (10^3 s)", "time [10³ s]"])
def test_times_in_thousands_of_seconds(name):
    assert read(wide([0, 3.6, 7.2], name), time_unit="h").t == pytest.approx([0, 1, 2])


def test_a_number_in_the_unit_of_time_may_be_the_step():
    with pytest.raises(InputError, match="--time-unit"):
        read(wide([0, 1, 2], "time (0.1 s)"), time_unit="h")


def test_a_dropped_axis_takes_its_unit_with_it():
    rows = "".join(f"{t},5,{z},{t + z}\n" for t in range(3) for z in range(3))
    assert read(f"t,x (m),z,u\n{rows}").units == {}


def test_columns_are_converted_only_if_the_equation_compares_them():
    table = f"t,A (mM),B (uM){TWO_CURVES}"
    assert read_for("A_t = -k*A; B_t = Y*k*A; B(0) = 50", table).units["B"] == "uM"
    assert says(read_for("A_t = -k*A; B_t = k*A; B(0) = 50", table), "Converted B from uM to mM")


# Numbers


@pytest.mark.parametrize(
    "table",
    [
        't,u\n0,987\n1,"1,234"\n2,"2,500"\n',
        't,u\n0,"1,100"\n1,"1,234"\n2,"2,500"\n',
        "t\tu\n0\t987\n1\t1,234\n2\t2,500\n",
        "t;u\n0;987\n1;1.234\n2;2.500\n",
        "t;u\n0;987\n1;1.234\n2;2.501\n",
    ],
)
def test_a_mark_that_may_separate_thousands(table):
    with pytest.raises(InputError, match="thousands"):
        read(table)


def test_thousands_that_begin_late_in_a_stream():
    rows = "".join(f"{t}\t1\t2\t{900 + t:,}\n" for t in range(102))
    with pytest.raises(InputError, match="thousands"):
        streamed(f"t\t0\t1\t2\n{rows}")


def test_three_decimals_throughout():
    record = read("t;u\n0;1,100\n1;1,234\n2;2,500\n")
    assert record.fields["u"].tolist() == [1.1, 1.234, 2.5]
    assert says(record, "as a decimal mark")
    assert read("t;u\n0;100\n1;95.123\n2;90.456\n").fields["u"].tolist() == [100, 95.123, 90.456]


def test_a_raised_digit_is_not_run_together_with_the_others():
    with pytest.raises(InputError, match=r"line 3 has '10³'"):
        read("t,u\n0,1\n1,10³\n2,3\n3,4\n")


# Headers


def test_a_curve_with_a_separator_at_the_end_of_each_line():
    assert read("time (min),count,\n0,4,\n5,6,\n10,8,\n").units == {"t": "min"}


def test_a_first_row_with_no_time_between_tabs():
    table = wide(["", 1, 2, 3]).replace(",", "\t")
    assert read(table).t.tolist() == [1, 2, 3]


RISING = "0,1,2,3,5\n1,1.1,2.1,3.1,5.1\n2,1.2,2.2,3.2,5.2\n"


def test_a_stream_whose_first_snapshot_rises():
    samples = streamed(RISING)
    assert [sample.t for sample in samples] == [0, 1, 2]
    assert samples[0].x is None


@pytest.mark.parametrize("start", [0, 1, 50])
def test_a_header_of_bare_positions(start):
    table = "0,0,10,20,40\n" + "".join(f"{start + t},{','.join(map(str, U[t, :4]))}\n" for t in range(4))
    assert read(table).axes["x"].tolist() == streamed(table)[0].x.tolist() == [0, 10, 20, 40]
    assert says(read(table), "first row as the positions") == (start == 1)


def test_a_first_snapshot_before_a_fast_change():
    table = "0,1.13,2.71,5.32,9.47\n1,0.21,0.32,0.43,0.54\n2,0.11,0.22,0.33,0.44\n3,0.1,0.2,0.3,0.4\n"
    with pytest.raises(InputError, match="--positions"):
        read(table)
    assert read(table, positions=(0, 1, 2, 3)).t.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("line", ["Period: 10", "Length = 500", "# Period: 10", "length=1024"])
def test_a_loggers_setting_is_not_the_period(line):
    record = read(f"{line}\n{wide(range(3))}")
    assert record.length is None
    assert says(record, "--length")


@pytest.mark.parametrize("line", ["# length = 40", "length = 40", "% Length = 40", "# period: 40"])
def test_a_comment_gives_the_period(line):
    assert read(f"Period: 10\n{line}\n{wide(range(3))}").length == 40


# Times


@pytest.mark.parametrize(
    ("name", "times", "hours"),
    [
        ("time", [2024022922, 2024022923, 2024030100], [0, 1, 2]),
        ("time (hhmm)", [900, 1000, 1130], [9, 10, 11.5]),
        ("time (hhmmss)", [0, 3000, 4500], [0, 0.5, 0.75]),
        ("time_hhmmss", [90000, 100000, 113000], [9, 10, 11.5]),
    ],
)
def test_times_in_digits(name, times, hours):
    assert read(wide(times, name), time_unit="h").t == pytest.approx(hours)


@pytest.mark.parametrize(
    ("name", "times", "days"),
    [
        ("time", [202411, 202412, 202501, 202502], [0, 30, 61, 92]),
        ("time (yyyymm)", [202401, 202402, 202403], [0, 31, 60]),
    ],
)
def test_years_and_months(name, times, days):
    assert (
        read_for("u_t = -k*u", f"{name},u\n" + "".join(f"{time},1\n" for time in times), time_unit="d").t.tolist()
        == days
    )


def test_digits_that_are_stated_are_checked_and_streamed():
    with pytest.raises(InputError, match="975, which is not hhmm"):
        read(wide([900, 930, 975], "time (hhmm)"))
    samples = streamed(wide([900, 930, 1000, 1100], "time (hhmm)"), time_unit="h")
    assert [sample.t for sample in samples] == pytest.approx([9, 9.5, 10, 11])


def test_numbers_that_may_be_months():
    assert read(wide([200010, 200110, 200210])).t.tolist() == [200010, 200110, 200210]
    with pytest.raises(InputError, match="yyyymm"):
        read(wide([202401, 202402, 202403]), time_unit="d")


def test_a_day_of_four_digits_is_no_date():
    assert parse("0012.05.2024") is None


def test_dt_keeps_the_gaps_among_times_that_jitter():
    rows = np.delete(np.arange(20), [7, 8])
    record = read(wide(rows + np.random.default_rng(0).uniform(-0.05, 0.05, 18)), dt=2.0)
    assert record.t.tolist() == (2 * rows).tolist()
    assert says(record, "2 missing steps")
    assert says(read(wide([0, 1.3, 2.1, 7.7, 20.2]), dt=1.0), "leave out --dt")


def test_dt_opens_no_gap_at_the_end_of_a_month():
    assert read(wide([20250130, 20250131, 20250201, 20250202]), dt=1.0).t.tolist() == [0, 1, 2, 3]


def stamped(start, steps, spelling):
    moments = [start + step * timedelta(minutes=30) for step in steps]
    return [moment.astimezone(ZoneInfo("Europe/Berlin")).strftime(spelling) for moment in moments]


def by_sensor(start, spans, spelling):
    """Return a long table in which each value is the number of its half hour."""
    lines = ["time,x,u"]
    for x, steps in enumerate(spans):
        lines += [f"{stamp},{x},{step}" for stamp, step in zip(stamped(start, steps, spelling), steps, strict=True)]
    return "\n".join(lines)


def side_by_side(start, spans, spelling):
    columns = [
        [f"{at},{step}" for at, step in zip(stamped(start, steps, spelling), steps, strict=True)] for steps in spans
    ]
    rows = [",".join((column + [","] * 99)[row] for column in columns) for row in range(max(map(len, columns)))]
    return "\n".join(["Time,T_1cm,Time.1,T_2cm,Time.2,T_3cm", *rows])


@pytest.mark.parametrize("layout", [by_sensor, side_by_side])
@pytest.mark.parametrize("late", [0, 2])
@pytest.mark.parametrize(
    ("start", "spelling"),
    [
        (datetime(2025, 1, 9, 19, tzinfo=UTC), "%H:%M:%S"),
        (datetime(2025, 3, 29, 21, tzinfo=UTC), "%Y-%m-%d %H:%M"),
        (datetime(2025, 10, 25, 21, tzinfo=UTC), "%Y-%m-%d %H:%M"),
    ],
)
def test_a_sensor_that_starts_after_the_clock_jumped(layout, late, start, spelling):
    spans = [range(24)] * 3
    spans[late] = range(12, 24)
    record = read(layout(start, spans, spelling))
    (t, _), steps = record.samples(record.fields["u"])
    assert t - t.min() == pytest.approx(1800 * steps)


def test_a_sensor_that_may_have_run_on_any_day():
    with pytest.raises(InputError, match="Add the dates"):
        read(by_sensor(datetime(2025, 1, 9, 19, tzinfo=UTC), [range(150), range(150), range(60, 70)], "%H:%M:%S"))


def test_an_hour_beside_a_date_and_milliseconds_beside_a_time():
    hourly = [f"2025-03-{20 + hour // 24},{hour % 24}" for hour in range(18, 42, 3)]
    assert read(wide(hourly, "date,hour"), time_unit="h").t == pytest.approx(range(0, 24, 3))
    fast = [f"12:00:0{ms // 1000},{ms % 1000}" for ms in range(0, 3000, 250)]
    assert np.diff(read(wide(fast, "time,ms")).t) == pytest.approx(0.25)


def test_hours_beside_a_date_that_may_be_elapsed():
    table = wide([f"2025-03-{20 + (hour + 12) // 24},{hour}" for hour in range(0, 24, 3)], "date,hour")
    with pytest.raises(InputError, match=r"'hour'.*--t-name"):
        read(table)
    assert read(table, t="hour").t.tolist() == list(range(0, 24, 3))


# Arrays


@pytest.mark.parametrize(("name", "unit", "runs"), [("height", "", 1), ("s", "m", 1), ("voltage", "V", 3)])
def test_a_first_dimension_is_space_if_its_coordinate_says_so(name, unit, runs):
    coordinates = {name: (name, [2.0, 10, 30], {"units": unit}), "t": np.arange(7.0), "x": np.arange(5.0)}
    xarray.Dataset({"u": ((name, "t", "x"), [U, 2 * U, 3 * U])}, coordinates).to_netcdf("data.nc")
    records = read_records(Path("data.nc"), Hints())
    assert len(records) == runs
    assert says(records[0], "is taken as a run") == (runs > 1)


@pytest.mark.parametrize("name", ["ts", "Ts", "TS"])
def test_a_surface_temperature_is_no_mesh_of_times(name):
    t, x = np.arange(7.0), np.arange(5.0)
    np.savez("data.npz", t=t, x=x, **{name: U})
    assert np.array_equal(read_records(Path("data.npz"), Hints())[0].fields["u"], U)
    np.savez("data.npz", t=t, x=x, albedo=2 * U, **{name: U})
    with pytest.raises(InputError, match="--field"):
        read_records(Path("data.npz"), Hints())
    np.savez("data.npz", x=x, albedo=U, **{name: np.meshgrid(x, t)[1]})
    assert read_records(Path("data.npz"), Hints())[0].t.tolist() == t.tolist()
