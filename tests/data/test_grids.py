"""Each rule for the field and the axes of an array file: it reads what the file shows, and otherwise asks."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from scipy import sparse
from scipy.io import savemat

from ksepl_cli import InputError
from ksepl_cli.data.files import read_records
from ksepl_cli.data.record import Hints
from ksepl_cli.spec.options import read_options
from tests.samples import as_npz

T, X, Y = 0.5 * np.arange(7), 2.0 * np.arange(5), 3.0 * np.arange(4)
U = np.random.default_rng(0).uniform(1, 2, (7, 5))
MAP = np.random.default_rng(1).uniform(1, 2, (7, 5, 4))


def read(name, **hints):
    (record,) = read_records(Path(name), Hints(**hints))
    return record


def assert_clean(record, u=U, t=T, x=X):
    assert np.allclose(record.t, t)
    assert np.allclose(record.axes["x"], x)
    assert np.array_equal(record.fields["u"], u)


def netcdf(fields, coordinates, **options):
    xarray.Dataset(fields, coordinates).to_netcdf("data.nc", **options)
    return "data.nc"


def hdf5(arrays, **units):
    with h5py.File("data.h5", "w") as file:
        file.update(arrays)
        for name, unit in units.items():
            file[name].attrs["units"] = unit
    return "data.h5"


def matlab(**arrays):
    savemat("data.mat", arrays)
    return "data.mat"


def matlab_73(fill):
    with h5py.File("data.mat", "w", userblock_size=512) as file:
        file.update({"t": T[:, None], "x": X[:, None], "u_model": 2 * U.T})
        fill(file)
    with Path("data.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return "data.mat"


# Groups


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_each_group_has_its_own_axes(engine):
    for scale, group in enumerate(["short", "long"], start=1):
        options = {"group": group, "mode": "wa"[scale - 1], "engine": engine}
        name = netcdf({"u": (("time", "x"), scale * U)}, {"time": T / scale, "x": scale * X}, **options)
    assert_clean(read(name, field="short/u"))
    assert_clean(read(name, field="long/u"), 2 * U, T / 2, 2 * X)
    assert_clean(read(name, field="long/u", x="x"), 2 * U, T / 2, 2 * X)


def test_an_attached_scale_beats_a_nearer_name():
    with h5py.File(hdf5({"t": T, "a/x": X, "a/u": 2 * U, "b/x": 2 * X, "b/u": U}), "r+") as file:
        file["a/x"].make_scale("x")
        file["b/u"].dims[1].attach_scale(file["a/x"])
    assert_clean(read("data.h5", field="b/u"))


def test_another_runs_clock_is_asked_about():
    name = hdf5({"x": X, "a/t": T, "a/u": 2 * U, "a/dt": 9.0, "b/u": U})
    with pytest.raises(InputError, match=r"a/t.*--t-name"):
        read(name, field="b/u")
    assert_clean(read(name, field="b/u", t="a/t"))


def test_all_quantities_come_from_one_run():
    def run(scale):
        return {"grid": {"t": scale * T, "x": X}, "u": scale * U, "v": scale * -U, "q": scale * T**2}

    record = read(matlab(a=run(2), b=run(1)), field="b/u", fields=("u", "v"), inputs=("q",))
    assert_clean(record)
    assert np.array_equal(record.fields["v"], -U)
    assert np.array_equal(record.inputs["q"][:, 0], T**2)


def test_a_curve_has_its_own_groups_clock():
    name = hdf5({"a/t": 2 * T, "a/y": U[:, 0], "b/t": T, "b/y": U[:, 1]})
    record = read(name, field="b/y", fields=("y",), curves=(("y", "t"),), may_be_grid=False)
    assert np.array_equal(record.t, T)
    assert np.array_equal(record.fields["y"], U[:, 1])


def test_fields_are_aligned_by_their_dimensions():
    name = netcdf({"u": (("t", "x"), U[:5]), "v": (("x", "t"), U[:5].T)}, {"t": T[:5], "x": X})
    assert np.array_equal(read(name, fields=("u", "v")).fields["v"], U[:5])


@pytest.mark.parametrize(
    ("companion", "hints"),
    [((("t", "x_face"), U), {"fields": ("u", "v")}), (("later", T), {"inputs": ("v",)})],
    ids=["staggered field", "input"],
)
def test_a_quantity_on_other_coordinates_is_refused(companion, hints):
    name = netcdf({"u": (("t", "x"), U), "v": companion}, {"t": T, "x": X, "x_face": X + 1, "later": T + 9})
    with pytest.raises(InputError, match="the two differ"):
        read(name, **hints)


# Attributes


@pytest.mark.parametrize(
    ("east", "north"),
    [
        (("a", {"units": "degrees_east"}), ("b", {"units": "degree_N"})),
        (("a", {"standard_name": "longitude"}), ("b", {"standard_name": "latitude"})),
        (("lon", {}), ("lat", {})),
    ],
    ids=["unit", "standard name", "name"],
)
def test_longitude_is_x(east, north):
    coordinates = {"time": T, east[0]: (east[0], X, east[1]), north[0]: (north[0], Y, north[1])}
    assert_clean(read(netcdf({"u": (("time", north[0], east[0]), MAP.transpose(0, 2, 1))}, coordinates)), MAP)


def test_meshes_of_longitude_and_latitude_are_no_fields():
    lon, lat = np.meshgrid(X, Y)
    assert_clean(read(matlab(t=T, lon=lon, lat=lat, sst=MAP.transpose(0, 2, 1))), MAP)


def test_what_is_measured_along_an_axis_is_not_that_axis():
    beside = {"bed": ("x", X**2, {"standard_name": "depth"}), "lon": ("x", X + 9, {"units": "degrees_east"})}
    assert_clean(read(netcdf({"u": (("time", "x"), U)}, {"time": T, "x": X, **beside})))


@pytest.mark.parametrize(
    ("saved", "attributes", "start"),
    [
        ([176, 178, -180, -178, -176], {"units": "degrees_east"}, 176),
        ([356, 358, 0, 2, 4], {"units": "deg"}, 356),
        ([356, 358, 0, 2, 4], {}, 356),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_an_angle_that_wraps(saved, attributes, start, direction):
    name = netcdf({"u": (("time", "x"), U[:, ::direction])}, {"time": T, "x": ("x", saved[::direction], attributes)})
    assert_clean(read(name), x=start + X)


def test_a_region_that_was_sorted_across_the_wrap_and_a_whole_circle():
    name = netcdf({"u": (("time", "lon"), np.roll(U, 3, axis=1))}, {"time": T, "lon": [-180, -178, -176, 176, 178]})
    assert_clean(read(name), x=176 + X)
    assert_clean(read(netcdf({"u": (("time", "lon"), U)}, {"time": T, "lon": 36 * X - 180})), x=36 * X - 180)


def test_dates_saved_as_numbers():
    months = ("time", 20250115.0 + 100 * np.arange(7), {"units": "day as %Y%m%d.%f"})
    assert_clean(read(netcdf({"u": (("time", "x"), U)}, {"time": months, "x": X})), t=[0, 31, 59, 90, 120, 151, 181])
    record = read(matlab(t=739677 + T / 24, x=X, u=U), time_unit="h")
    assert np.allclose(np.diff(record.t), 0.5)


def test_a_counter_that_wraps():
    milliseconds = (64_000 + 1000 * T).astype(np.int64).astype(np.uint16)
    assert_clean(read(as_npz(t_ms=milliseconds, x=X, u=U), time_unit="s"), t=64 + T)


def test_numpy_months():
    name = as_npz(t=np.arange("2025-01", "2025-08", dtype="datetime64[M]"), x=X, u=U)
    assert_clean(read(name, time_unit="d"), t=[0, 31, 59, 90, 120, 151, 181])


def test_scalars_have_units_too():
    name = hdf5({"x": X, "u": U, "dt": 500.0, "length": 0.1}, x="cm", dt="ms", length="m")
    record = read(name, time_unit="s")
    assert_clean(record)
    assert record.length == pytest.approx(10)


def test_units_in_a_windows_code_page():
    name = hdf5({"t": T, "x": X, "u": U}, x=np.bytes_(b"\xb5m"), u=b"\xb0C")
    assert read(name).units == {"x": "um", "u": "°C"}


def test_a_filter_that_the_netcdf_library_lacks():
    options = {"engine": "h5netcdf", "encoding": {"u": {"compression": "lzf"}}}
    assert_clean(read(netcdf({"u": (("time", "x"), np.ones_like(U))}, {"time": T, "x": X}, **options)), np.ones_like(U))


# Fields that are hard to read


def test_sparse_fields():
    stored = sparse.csc_array(U)
    assert_clean(read(matlab(t=T, x=X, u=stored, u_model=2 * U)))
    assert_clean(read(matlab(run={"t": T, "x": X, "u": stored, "u_model": 2 * U})))
    assert_clean(read(matlab(t=T, x=X, usol=U, laplacian=sparse.eye(5, format="csc"))))
    sparse.save_npz("data.npz", stored)
    assert_clean(read("data.npz", dt=0.5, positions=tuple(X)))

    def fill(file):
        file.update({"u/data": stored.data, "u/ir": stored.indices, "u/jc": stored.indptr})
        file["u"].attrs["MATLAB_sparse"] = len(T)

    assert_clean(read(matlab_73(fill)))


def an_object(file):
    file["u"] = np.zeros((1, 6), np.uint32)
    file["u"].attrs["MATLAB_object_decode"] = 3


@pytest.mark.parametrize(
    "write",
    [
        lambda: matlab(t=T, x=X, u=U > 1.5, u_model=2 * U),
        lambda: matlab(t=T, x=X, u=np.array([U[0], U[1, :3]], object), u_model=2 * U),
        lambda: matlab_73(an_object),
        lambda: as_npz(t=T, x=X, u=sparse.csr_matrix(U), u_model=2 * U),
        lambda: hdf5({"t": T, "x": X, "u": h5py.ExternalLink("absent.h5", "u"), "u_model": 2 * U}),
        lambda: netcdf({"u": (("t", "x"), U.astype(str)), "u_model": (("t", "x"), 2 * U)}, {"t": T, "x": X}),
    ],
    ids=["logical", "ragged cell", "object", "pickled", "lost link", "text"],
)
def test_no_other_array_stands_in_for_an_unreadable_field(write):
    name = write()
    with pytest.raises(InputError, match=r"(: |has )u .*--field"):
        read(name)
    assert_clean(read(name, field="u_model"), 2 * U)


def test_what_is_passed_over_is_named():
    assert "Passed over 'results'" in " ".join(read(as_npz(t=T, x=X, guess=U, results={"a": 1})).notes)
    with pytest.raises(InputError, match=r"time holds text.*--dt"):
        read(as_npz(time=T.astype(str), x=X, u=U))


# Which axis is time


def thermal_wave(frames):
    """Periodic in time, and not in space."""
    t, x = 2 * np.pi * np.arange(frames) / frames, np.linspace(0, 3, 40)
    return t, x, np.exp(-x) * np.cos(t[:, None] - x)


@pytest.mark.parametrize(
    ("frames", "flags"),
    [
        (64, {"length": 3, "ends": "open"}),
        (64, {"length": 3, "equation": "u_t = D*u_xx", "right": "u = 0"}),
        (12, {"length": 3}),
    ],
)
def test_a_video_is_not_turned_by_its_periodicity(frames, flags):
    _, _, u = thermal_wave(frames)
    np.save("video.npy", u)
    with pytest.raises(InputError, match="--time-axis 0 or 1"):
        read_records(Path("video.npy"), read_options({"dt": 0.1, **flags}).hints)


def test_a_square_is_asked_about_unless_space_is_said_to_be_periodic():
    t, x, u = thermal_wave(40)
    with pytest.raises(InputError, match="--time-axis"):
        read(as_npz(t=t, x=x, u=u))
    assert_clean(read(as_npz(t=x, x=t, u=u), ends="periodic"), u.T, x, t)


@pytest.mark.parametrize(
    ("names", "time", "space"),
    [(("a", "b"), {"units": "ms"}, {}), (("a", "b"), {}, {"units": "mm"}), (("frame", "b"), {}, {})],
)
def test_units_and_names_show_the_time(names, time, space):
    coordinates = {names[0]: (names[0], T, time), names[1]: (names[1], X, space)}
    assert_clean(read(netcdf({"u": (names[::-1], U.T)}, coordinates)))
