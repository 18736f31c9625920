"""Each binary format's own rules and structure."""

import shutil
import zipfile
from pathlib import Path

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import openpyxl
import pytest
import xarray
from odf import opendocument, table
from scipy.io import loadmat, savemat

from benchmarks import public_data
from ksepl_cli import InputError
from ksepl_cli.data.files import read_records
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.data.writing import write_record
from tests.support import burgers, needs_data

T, X, U = burgers(12, 8)


def read(name, **hints):
    (record,) = read_records(Path(name), Hints(**hints))
    return record


def assert_clean(record, u=U, t=T, tolerance=0.0):
    assert np.allclose(record.t, t, rtol=0, atol=1e-12)
    assert np.allclose(record.axes["x"], X, rtol=0, atol=1e-12)
    assert np.allclose(record.fields["u"], u, rtol=0, atol=tolerance, equal_nan=True)


def netcdf(values, kind="NETCDF4", fill=None, **attributes):
    with netCDF4.Dataset("data.nc", "w", format=kind) as file:
        for name, axis in (("time", T), ("x", X)):
            file.createVariable(name, float, [file.createDimension(name, len(axis))])[:] = axis
        stored = file.createVariable("u", values.dtype, ("time", "x"), fill_value=fill)
        stored[:] = values
        stored.setncatts(attributes)
    return "data.nc"


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_packed_unsigned_values(kind):
    packed = np.round((U + 4) / 1e-4).astype(np.uint16).view(np.int16)
    assert (packed < 0).any()
    name = netcdf(packed, kind, _Unsigned="true", scale_factor=1e-4, add_offset=-4.0)
    assert_clean(read(name), tolerance=1e-4)


@pytest.mark.parametrize(
    "marks", [{"fill": 7.0}, {"missing_value": [7.0, 8.0]}, {"valid_range": [-3.0, 3.0]}, {"valid_max": 3.0}]
)
def test_every_kind_of_missing_value(marks):
    lost = np.arange(U.size).reshape(U.shape) == 17
    assert_clean(read(netcdf(np.where(lost, 7.0, U), **marks)), np.where(lost, np.nan, U))


def test_a_classic_file_that_lost_its_end_is_not_filled_with_zeros():
    path = Path(netcdf(U, "NETCDF3_CLASSIC"))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        read(path)


def test_a_fields_own_dimensions_beat_a_name():
    xarray.Dataset({"u": (("time", "y"), U)}, {"time": T, "y": X, "x": 2 * X}).to_netcdf("data.nc")
    assert_clean(read("data.nc"))


def test_marked_coordinates_beat_indices():
    marked = {"clock": ("step", T, {"axis": "T"}), "xc": ("i", X, {"axis": "X", "units": "metres"})}
    xarray.Dataset({"u": (("i", "step"), U.T)}, {"step": range(8), "i": range(12), **marked}).to_netcdf("data.nc")
    assert_clean(record := read("data.nc"))
    assert record.units == {"x": "m"}


def test_time_units_are_told_and_converted():
    dates = np.datetime64("2024-03-01") + np.arange(8) * np.timedelta64(50, "ms")
    xarray.Dataset({"u": (("time", "x"), U)}, {"time": dates, "x": X}).to_netcdf("data.nc")
    assert_clean(record := read("data.nc"), t=1000 * T)
    assert record.units == {"t": "ms"}
    assert_clean(read("data.nc", time_unit="s"))


def hdf5(name="data.h5", **more):
    with h5py.File(name, "w") as file:
        file.update({"t": T, "x": X, **more})
    return name


@pytest.mark.parametrize("packing", [hdf5plugin.Zstd(), hdf5plugin.Blosc(), hdf5plugin.LZ4()], ids=type)
def test_filters(packing):
    hdf5plugin.register()  # in place of NetCDF's own, with which h5py cannot write
    with h5py.File(hdf5(), "r+") as file:
        file.create_dataset("u", data=U, **packing)
    assert_clean(read("data.h5"))


def test_cf_attributes_in_plain_hdf5():
    with h5py.File(hdf5(u=np.where(U > 1, -1, np.round(1e4 * (U + 1))).astype(">i2")), "r+") as file:
        file["u"].attrs.update({"scale_factor": 1e-4, "add_offset": -1.0, "_FillValue": np.int16(-1)})
    assert_clean(read("data.h5"), np.where(U > 1, np.nan, U), tolerance=1e-4)


def linked(kind, source):
    with h5py.File(hdf5("run/data.h5"), "r+") as file:
        if kind == "virtual":
            layout = h5py.VirtualLayout(U.shape, float)
            layout[:] = h5py.VirtualSource(source, "w", U.shape)
            file.create_virtual_dataset("u", layout)
        else:
            file["raw/a" if kind == "soft" else "u"] = h5py.ExternalLink(source, "w")
        if kind == "soft":
            file["u"] = h5py.SoftLink("/raw/a")
    return "run/data.h5"


@pytest.mark.parametrize("kind", ["external", "soft", "virtual"])
def test_links_are_followed_within_the_folder_only(kind):
    Path("run").mkdir()
    shutil.copy(hdf5("outside.h5", w=U), "run/part.h5")
    assert_clean(read(linked(kind, "part.h5")))
    for source in ("../outside.h5", str(Path("outside.h5").resolve()), "absent.h5"):
        with pytest.raises(InputError, match="folder"):
            read(linked(kind, source))


def test_links_that_go_round():
    assert_clean(read(hdf5(u=U, a=h5py.SoftLink("/b"), b=h5py.SoftLink("/a"), up=h5py.SoftLink("/"))))


def cell(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


@pytest.mark.parametrize(
    ("contents", "options"),
    [
        ({"t": T, "x": X, "u": U}, {"format": "4"}),
        ({"t": T, "x": X, "u": cell(U), "notes": cell(["a", 3])}, {}),
        ({"s": {"grid": {"t": T, "x": X}, "out": {"u": U}}}, {"do_compression": True}),
        ({"x": X, "frames": cell([{"t": t, "u": u} for t, u in zip(T, U, strict=True)])}, {}),
    ],
    ids=["version 4", "cell", "nested", "structs"],
)
def test_matlab(contents, options):
    savemat("data.mat", contents, **options)
    assert_clean(read("data.mat"))


def test_a_cell_of_matlab_73():
    with h5py.File("data.mat", "w", userblock_size=512) as file:
        rows = [file.create_dataset(f"#refs#/{n}", data=row[:, None]).ref for n, row in enumerate(U)]
        file.update({"s/t": T[None], "s/x": X[None], "s/u": np.array(rows, h5py.ref_dtype)[:, None]})
    with Path("data.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_clean(read("data.mat"))


def test_numpy_with_structure_durations_and_pickles():
    np.save("data.npy", np.rec.fromarrays([np.repeat(T, 12), np.tile(X, 8), U.ravel()], names="time,x,u"))
    assert_clean(read("data.npy"))
    np.savez("data.npz", t=np.timedelta64(50, "ms") * (20 + np.arange(8)), x=X, u=U, dt=None, params={"a": 1})
    assert_clean(read("data.npz"), t=T + 1)


def test_fields_inputs_runs_and_three_space_axes():
    box = np.random.default_rng(0).standard_normal((2, 5, 12, 8, 3, 4))
    np.savez("data.npz", t=T, x=X, y=np.arange(3.0), z=np.arange(4.0), a=box[:, 0], b=1j * box[:, 1], depth_in=X**2)
    runs = read_records(Path("data.npz"), Hints(field="v=b,h=depth_in", fields=("a", "v", "w"), inputs=("h", "D")))
    assert [list(run.fields) for run in runs] == [["a", "v"]] * 2
    assert np.array_equal(runs[1].fields["v"], 1j * box[1, 1].transpose(1, 0, 2, 3))
    assert np.array_equal(runs[0].inputs["h"][2, :, 1, 1], X**2)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active["B2"] = "Notes on the rig"
    for name, u in sheets.items():
        sheet = book.create_sheet(name)
        for row in (["A title"], [], [None, "t", *X], *([None, t, *values] for t, values in zip(T, u, strict=True))):
            sheet.append(row)
    return book


def test_workbooks():
    workbook(first=U).save("data.xlsx")
    assert_clean(read("data.xlsx"), tolerance=1e-15)
    workbook(first=U, second=2 * U).save("data.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read("data.xlsx")
    assert_clean(read("data.xlsx", sheet="second"), 2 * U, tolerance=1e-15)


def open_document(repeats=1):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="one")
    for values in (["t", *X], *np.column_stack([T, U])):
        sheet.addElement(row := table.TableRow(numberrowsrepeated=repeats))
        for value in values:
            kind = (
                {"valuetype": "string", "stringvalue": value}
                if value == "t"
                else {"valuetype": "float", "value": value}
            )
            row.addElement(table.TableCell(numbercolumnsrepeated=repeats, **kind))
    book.spreadsheet.addElement(sheet)
    book.save("data.ods")
    return "data.ods"


def test_an_open_document():
    assert_clean(read(open_document()))


def test_a_small_workbook_that_unpacks_to_a_huge_one(monkeypatch):
    book = workbook(first=U)
    book["first"]["XFD1048576"] = 1
    book.save("far.xlsx")
    workbook(first=U).save("long.xlsx")
    with zipfile.ZipFile("long.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 2**21)
    monkeypatch.setattr("ksepl_cli.support.limits.TEXT_BYTES", 2**20)
    for name in ("far.xlsx", "long.xlsx", open_document(repeats=1000)):
        with pytest.raises(InputError, match="limit"):
            read(name)


@needs_data
@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        (
            "shf.csv",
            ["--columns", "TS_3_*", "--positions", "5,10,20,30,40,50,60", "--time-unit", "h"],
            "0 to 5135, at 7",
        ),
        ("CellDensity_14.csv", ["--field", "AvgDens"], "5 snapshots, 12 apart from t = 0 to 48, at 38"),
        ("Dingemans.csv", ["--positions", "3.04,9.44,20.04,26.04,30.44,37.04"], "1201 snapshots"),
    ],
)
def test_check_says_what_is_in_a_real_measurement(ksepl, name, flags, words):
    assert words in ksepl("check", public_data.FOLDER / name, *flags).out
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("name", "saved_as"), [("θ", "theta"), ("Δλ_1", "Deltalambda_1"), ("é", "e"), ("_c", "u_c")])
def test_a_name_that_matlab_forbids_is_spelled_out(name, saved_as):
    write_record([Record({name: U}, {"t": T, "x": X})], Path("data.mat"), ".mat")
    assert np.array_equal(loadmat("data.mat")[saved_as], U)
    assert np.array_equal(read("data.mat", fields=(name,)).fields[name], U)
