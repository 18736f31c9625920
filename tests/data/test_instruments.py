"""Tables and workbooks as instruments and programs write them, and columns that each have their own unit."""

import io
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ksepl_cli import InputError
from ksepl_cli.data.files import read_records
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.stream import read_stream
from ksepl_cli.spec.options import read_options

T, X = np.arange(30) / 2, (0.0, 2.0, 4.0, 6.0)
U = np.round(20 + 5 * np.exp(-T[:, None] / 9) * np.cos(np.array(X) / 3), 4)
DECAY = "a_t = -k*a; b_t = k*a; a(0) = 1; b(0) = 0"


def lines(*columns, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in np.column_stack(columns).tolist())


def read(text, **hints):
    Path("table.txt").write_text(text, encoding="utf-8")
    return read_records(Path("table.txt"), Hints(**hints))[0]


def read_for(text, **flags):
    Path("table.txt").write_text(text, encoding="utf-8")
    return read_records(Path("table.txt"), read_options(flags).hints)[0]


def assert_clean(record, t=T, u=U):
    assert record.t == pytest.approx(t)
    assert record.axes["x"] == pytest.approx(X)
    assert record.fields["u"] == pytest.approx(u, nan_ok=True)


@pytest.mark.parametrize(
    "header",
    [
        "Time,Channel A,Channel B,Channel C,Channel D\n(s),(V),(V),(V),(mV)\n",
        "t,a [V],b [Volts],c [V],d [mV]",
        "t,ch1_V,ch2_V,ch3_V,ch4_mV",
    ],
)
def test_a_channel_in_millivolts(header):
    in_own_units, expected = U * [1, 1, 1, 1000], U.copy()
    in_own_units[5, 3], expected[5, 3] = -9999999, np.nan
    record = read(f"{header}\n{lines(T, in_own_units)}", positions=X)
    assert_clean(record, u=expected)
    assert record.units["u"] == "V"
    assert "from mV to V" in " ".join(record.notes)


def test_a_stream_converts_its_sensors_too():
    text = f"t,T_0cm (°C),T_2cm (K),T_4cm (°C),T_6cm (°C)\n{lines(T, U + np.array([0, 273.15, 0, 0]))}"
    samples = read_stream(io.BufferedReader(io.BytesIO(text.encode())), Hints())
    assert np.array([sample.u for sample in samples]) == pytest.approx(U)


@pytest.mark.parametrize("odd", ["%", "mV", "raw"])
def test_sensors_of_unlike_quantities_are_refused(odd):
    with pytest.raises(InputError, match=f"'{odd}'.*--columns"):
        read(f"t,T1 (°C),T2 (°C),T3 ({odd}),T4 (°C)\n{lines(T, U)}", positions=X)


@pytest.mark.parametrize(
    "names", ["T_in,T_m,T_s,T_out", "Temp C,Temp F,Temp K,Temp D", "T (top),T (upper),T (lower),T (base)"]
)
def test_words_that_only_look_like_units(names):
    record = read(f"time,{names}\n{lines(T, U)}", positions=X, columns=("T*",))
    assert_clean(record)
    assert "u" not in record.units


def test_a_column_with_the_unit_of_each_row():
    def table(odd_unit, size):
        rows = [(t, x, u, "V") for t, row in zip(T, U, strict=True) for x, u in zip(X, row, strict=True)]
        rows[3::4] = [(t, x, u * size, odd_unit) for t, x, u, _ in rows[3::4]]
        return "t,x,value,unit\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)

    assert_clean(read(table("mV", 1000)))
    assert_clean(read(table("second logger", 1)))
    with pytest.raises(InputError, match="rows in 'V' and rows in 'kPa'"):
        read(table("kPa", 1))


def test_quantities_that_the_equation_compares_get_one_unit(ksepl):
    Path("flask.csv").write_text("t,a (mM),b (uM),sd (uM)\n0,1,0,20\n1,0.6,400,20\n2,0.4,600,20\n")
    printed = ksepl("check", "flask.csv", "--equation", DECAY, "--sigma", "sd").out
    assert "b is 0 to 0.6, sd is 0.02 to 0.02" in printed


def test_one_unit_and_no_zone_load_no_library():
    Path("rod.csv").write_text(f"time (s),T_0cm (K),T_2cm (K),T_4cm (K),T_6cm (K)\n{lines(T, U)}")
    code = (
        "import sys, pathlib; from ksepl_cli.data.files import read_records; from ksepl_cli.data.record import Hints; "
        "read_records(pathlib.Path('rod.csv'), Hints()); sys.exit(bool({'pint', 'dateutil'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("label", "units"),
    [
        ("T({x:g} cm)", {"x": "cm"}),
        ("T (x={x:g})", {}),
        ("c (depth {x:g} mm)", {"x": "mm"}),
        ("c_{x:g}mm (mM\0)", {"x": "mm", "u": "mM"}),
        ('"Temp, °C (LGR S/N: 2001, SEN S/N: 30{x:g}7, LBL: {x:g}cm)"', {"x": "cm", "u": "°C"}),
    ],
)
def test_positions_and_units_in_labels(label, units):
    record = read(f"time,{','.join(label.format(x=x) for x in X)}\n{lines(T, U)}")
    assert_clean(record)
    assert record.units == units


def test_concentrations_in_labels_are_no_positions():
    with pytest.raises(InputError, match="--positions"):
        read(f"t,c_1mM,c_5mM,c_10mM,c_50mM\n{lines(T, U)}")


def test_columns_named_in_another_order_get_a_warning_whose_cure_works():
    text = f"t,deep,top,low,high\n{lines(T, U[:, [3, 0, 2, 1]])}"
    named = ("top", "high", "low", "deep")
    assert "write --positions 6,0,4,2." in " ".join(read(text, columns=named, positions=X).notes)
    assert_clean(read(text, columns=named, positions=(6, 0, 4, 2)))
    assert "Warning" not in " ".join(read(text, columns=("deep", "top", "low", "high"), positions=X).notes)


@pytest.mark.parametrize("first_run", ["Run 1", "Latest"])
def test_runs_side_by_side_have_their_own_times(first_run):
    names = ["Time (min)", *(f"Temperature {n} (°C)" for n in (1, 2, 3, 4))]
    header = ",".join(f"{run}: {name}" for run in (first_run, "Run 2") for name in names)
    text = f"{header}\n{lines(T[:20] / 2, U[:20] + 1, T[:20], U[:20])}"
    text += "".join(f",,,,,{row}\n" for row in lines(T[20:], U[20:]).split())
    assert_clean(read(text, columns=("Run 2: Temp*",), positions=X))
    assert_clean(read(text, columns=(f"{first_run}*",), positions=X), T[:20] / 2, U[:20] + 1)


def test_sensors_that_are_read_in_turn_keep_their_own_times():
    columns = [column for n in range(4) for column in (T + n / 8, U[:, n])]
    record = read(f"time,T_0cm,time.1,T_2cm,time.2,T_4cm,time.3,T_6cm\n{lines(*columns)}")
    (t, x), u = record.samples(record.fields["u"])
    assert t - x / 16 == pytest.approx(np.repeat(T, 4))
    assert u == pytest.approx(U.ravel())


def test_curves_side_by_side_keep_their_own_times():
    record = read_for("t_a (h),a,t_b (min),b\n1,9,30,1\n2,8,90,2\n3,7\n", equation=DECAY)
    assert record.samples(record.fields["a"])[0].tolist() == [[1, 2, 3]]
    assert record.samples(record.fields["b"])[0].tolist() == [[0.5, 1.5]]


def test_short_names_between_the_names_and_the_units():
    header = "Vernier Format 2\nLatest\nTime\tTemp 1\tTemp 2\tTemp 3\tTemp 4\nt\tT\tT\tT\tT\nmin\t°C\t°C\t°C\t°C\n\n"
    record = read(header + lines(T, U, delimiter="\t"), positions=X)
    assert_clean(record)
    assert record.units == {"t": "min", "u": "°C"}


def test_readings_out_of_range_are_missing():
    text = f"t,0,2,4,6\n{lines(T, U)}".replace(f",{U[3, 1]},", ",∞,").replace(f",{U[8, 2]},", ",-OVER,")
    assert_clean(read(text), u=np.where(np.isin(U, [U[3, 1], U[8, 2]]), np.nan, U))


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("label", ["T (K) @ t={}", "T (K) @ t={}, D0=0.5", "T (K) @ t={} s"])
def test_comsol(label, delimiter):
    names = delimiter.join(label.format(t) for t in T)
    header = f"% Version: COMSOL 6.1\n% Length unit: cm\n% X{delimiter}{names}\n"
    record = read(header + lines(X, U.T, delimiter=delimiter))
    assert_clean(record)
    assert (record.units["x"], record.units["u"]) == ("cm", "K")


def labview(rows, time_per_channel=False, has_times=True):
    gap = "\t\t" if time_per_channel else "\t"
    settings = {"Samples": len(rows), "Date": "2025/03/08", "Time": f"20:00:{rows[0]:02}", "Y_Unit_Label": "Volts"}
    settings |= {"X_Dimension": "Time", "X0": T[rows[0]], "Delta_X": 0.5}
    text = "\t\nChannels\t4\n" + "".join(f"{key}\t{gap.join([str(value)] * 4)}\n" for key, value in settings.items())
    between = "\tX_Value\t" if time_per_channel else "\t"
    text += f"***End_of_Header***\nX_Value\t{between.join(f'Voltage_{n}' for n in range(4))}\tComment\n"
    for row in rows:
        between = f"\t{T[row]}\t" if time_per_channel else "\t"
        text += f"{T[row] if has_times else ''}\t{between.join(map(str, U[row]))}\n"
    return text


@pytest.mark.parametrize(
    "body",
    [
        labview(range(30), time_per_channel=True),
        labview(range(12)) + labview(range(12, 30)),
        labview(range(30), has_times=False),
    ],
    ids=["a time for each channel", "segments", "no times"],
)
def test_labview(body):
    record = read(
        f"LabVIEW Measurement\t\nWriter_Version\t2\n***End_of_Header***\t\n{body}", positions=X, time_unit="min"
    )
    assert_clean(record, T / 60)
    assert record.units == {"t": "min", "u": "Volts"}


def workbook(times, number_format="General"):
    book = openpyxl.Workbook()
    book.active.append(["time", *X])
    for time, row in zip(times, U.tolist(), strict=True):
        book.active.append([time, *row])
        book.active.cell(book.active.max_row, 1).number_format = number_format
    return book


def read_workbook(book, **hints):
    book.save("book.xlsx")
    return read_records(Path("book.xlsx"), Hints(**hints))[0]


@pytest.mark.parametrize(("first", "number_format"), [(0, "h:mm"), (0, "[h]:mm:ss"), (-6, "[h]:mm:ss")])
@pytest.mark.parametrize("hours_apart", [3, 72])
def test_durations_in_a_workbook(first, number_format, hours_apart):
    hours = first + hours_apart * np.arange(30)
    hours[hours == 60 * 24] += 24 + 3  # a spreadsheet's 29 February 1900 is no date
    book = workbook([timedelta(hours=int(hour)) for hour in hours], number_format)
    assert_clean(read_workbook(book, time_unit="h"), hours)


def test_a_hidden_sheet_is_read_only_if_it_is_named():
    book = workbook(T)
    hidden = book.copy_worksheet(book.active)
    hidden.title, hidden.sheet_state, hidden["B2"] = "calibration", "hidden", 7
    assert_clean(read_workbook(book))
    assert read_workbook(book, sheet="calibration").fields["u"][0, 0] == 7


def test_merged_cells_as_pandas_writes_an_index():
    index = pd.MultiIndex.from_product([T, X], names=["t", "x"])
    pd.DataFrame({"u": U.ravel()}, index).to_excel("book.xlsx")
    assert_clean(read_records(Path("book.xlsx"), Hints())[0])


def test_formulas_without_values_matter_only_where_they_are_needed():
    with pytest.raises(InputError, match="formulas that were saved without their values"):
        read_workbook(workbook([0, *(f"=A{row}+0.5" for row in range(2, 31))]))
    book = workbook(T)
    book.active["F1"] = "mean"
    for row in range(2, 32):
        book.active[f"F{row}"] = f"=AVERAGE(B{row}:E{row})"
    book.active["B32"] = "=MAX(B2:B31)"
    assert_clean(read_workbook(book))


def test_one_case_of_a_comsol_sweep():
    names = " ".join(f"T (K) @ t={t}, D0={case}" for case in (0.5, 2) for t in T)
    text = f"% Version: COMSOL 6.1\n% X {names}\n" + lines(X, U.T, U.T + 1, delimiter=" ")
    with pytest.raises(InputError, match="--columns"):
        read(text)
    assert_clean(read(text, columns=("*D0=0.5",)))
