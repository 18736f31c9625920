import io
import zipfile
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import xarray
from scipy.io import savemat

from ksepl_cli import InputError, fit
from ksepl_cli.data.files import read_records
from ksepl_cli.data.periodic import snapshots
from ksepl_cli.data.record import Hints
from tests.support import burgers, saved

T, X, U = burgers()
PERIOD = 2 * np.pi


def read(name="data.npz", **hints):
    found = snapshots(read_records(Path(name), Hints(**hints))[0], hints.get("length"))
    return SimpleNamespace(
        x=found.axes[0], t=found.t, u=found.u[:, 0], length=found.lengths[0], full_grid=found.full_grid
    )


def assert_clean(record, u=U):
    assert record.full_grid
    assert record.length == pytest.approx(PERIOD, rel=1e-12)
    assert np.allclose(record.t - record.t[0], T, rtol=0, atol=1e-12)
    assert np.array_equal(record.u, u, equal_nan=True)


def matlab_73(name):
    with h5py.File(name, "w", userblock_size=512) as file:
        file.update({"x": X[None], "tt": T[:, None], "uu": U.astype(complex).view([("real", float), ("imag", float)])})
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def in_group(name):
    with h5py.File(name, "w") as file:
        file.update({"grid/x": X, "grid/time": T, "fields/velocity": U.T})


def netcdf(engine):
    return lambda name: xarray.Dataset({"h": (("s", "time"), U.T)}, {"time": T, "s": X}).to_netcdf(name, engine=engine)


@pytest.mark.parametrize(
    "write",
    [
        lambda name: savemat(
            name, {"x": X, "t": T, "usol": U.T + 1e-12j, "nu": 0.2, "about": "text"}, oned_as="column"
        ),
        lambda name: savemat(name, {"run": {"x": X, "t": T, "u": U}}, do_compression=True),
        matlab_73,
        in_group,
        netcdf("h5netcdf"),
        netcdf("scipy"),
    ],
    ids=["mat", "struct", "mat 7.3", "groups", "netcdf 4", "netcdf 3"],
)
def test_every_container_whatever_it_is_named(write):
    write("data.bin")
    assert_clean(read("data.bin"))


@pytest.mark.parametrize(
    "arrays",
    [
        (T, X, U.T),
        (T[:, None], X[:, None], U),
        (T.astype(np.float32), X.astype(np.float32), U),
        (T[::-1], X[::-1], U[::-1, ::-1]),
        (T, np.append(X, PERIOD), np.column_stack([U, U[:, 0]])),
        (T + 100, X - 50, U),
        (np.append(T, T[5]), X, np.vstack([U, U[5]])),
        (*np.meshgrid(T, X, indexing="ij"), U),
        (*(mesh.ravel() for mesh in np.meshgrid(T, X, indexing="ij")), U.ravel()),
    ],
    ids=["transposed", "columns", "float32", "reversed", "end point", "origin", "repeat", "mesh", "long"],
)
def test_as_people_save_them(arrays):
    assert_clean(read(saved(*arrays)))


def test_axes_by_flags():
    np.save("u.npy", U.T)
    assert_clean(read("u.npy", dt=0.05, length=PERIOD))
    assert_clean(read(saved(np.arange(41), np.arange(96), U), dt=0.05, length=PERIOD))


def test_fill_values_and_lost_columns_are_gaps():
    gapped = U.copy()
    gapped[3, 5] = gapped[:, 40] = np.nan
    data = xarray.Dataset({"u": (("t", "x"), gapped)}, {"t": T, "x": X}).drop_isel(x=40)
    data.to_netcdf("data.nc", engine="h5netcdf", encoding={"u": {"_FillValue": -999.0}})
    assert_clean(read("data.nc"), gapped)


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize("points", [32, 97, 256])
@pytest.mark.parametrize("repeated", [0, 1])
def test_a_repeated_end_point_is_found_and_no_other(points, noise, repeated):
    t, x, u = burgers(x=PERIOD * np.arange(points + repeated) / points, times=100, interval=0.02)
    u += noise * np.random.default_rng(0).standard_normal(u.shape)
    assert len(read(saved(t, 1.2345 * x, u)).x) == points


@pytest.mark.parametrize("seed", range(6))
def test_noise_at_quiet_ends_is_not_a_repeat(seed):
    x = np.arange(256) / 16
    pulse = np.exp(-((x - 7 - T[:, None]) ** 2))
    assert len(read(saved(T, x, pulse + 0.02 * np.random.default_rng(seed).standard_normal(pulse.shape))).x) == 256


def test_a_symmetric_field_on_cell_centres_does_not_repeat_its_end():
    x = X + X[1] / 2
    assert len(read(saved(T, x, np.exp(np.cos(x) - T[:, None]))).x) == 96


def test_sensors_need_the_period():
    saved(T, X[chosen := [0, 3, 10, 11, 30, 52, 70, 90]], U[:, chosen])
    with pytest.raises(InputError, match="--length"):
        read()
    assert not read(length=PERIOD).full_grid


@pytest.mark.parametrize(
    ("arrays", "words", "hints"),
    [
        ({"u": U, "v": 2 * U, "x": X, "t": T}, "--field", {"field": "u"}),
        ({"u": U, "x": X}, "--dt", {"dt": 0.05}),
        ({"u": U, "t": T}, "--length", {"length": PERIOD}),
        ({"u": U, "x": X, "clock": T}, "--t-name", {"t": "clock"}),
        ({"u": burgers(41)[2]}, "--time-axis", {"time_axis": 0, "dt": 0.05, "length": PERIOD}),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(arrays, words, hints):
    np.savez("data.npz", **arrays)
    with pytest.raises(InputError, match=words):
        read()
    assert_clean(read(**hints), arrays["u"])


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ((T, X[:60], U[:, :60]), "not periodic"),
        ((T, X, np.sin(X / 2) * np.exp(-T[:, None])), "not periodic"),
        ((T, X, U * (1 + 1j)), "complex"),
        ((T[:-1], X, U), "do not fit"),
        ((T, X, np.nan * U), "at least"),
        ((np.minimum(T, 1), X, U), "twice"),
        ((T, X, np.zeros((41, 96, 3))), "2-D"),
    ],
)
def test_refusals(arrays, words):
    with pytest.raises(InputError, match=f"data.npz: .*{words}"):
        fit(saved(*arrays), ends="periodic")


def test_nothing_is_unpickled():
    class Marker:
        def __reduce__(self):
            return open, ("unpickled", "w")

    np.save("u.npy", np.full((5, 6), Marker()))
    with pytest.raises(InputError, match="pickled"):
        read("u.npy", dt=1, length=1)
    assert not Path("unpickled").exists()


def test_a_huge_declared_size_is_refused_before_loading():
    with h5py.File("data.h5", "w") as file:
        file.create_dataset("u", (10**7, 10**6), float, chunks=(8, 8))
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**6)}
    )
    with zipfile.ZipFile("data.npz", "w") as archive:
        archive.writestr("u.npy", header.getvalue())
    for name in ("data.h5", "data.npz"):
        with pytest.raises(InputError, match="limit"):
            read(name, dt=1, length=1)


@pytest.mark.parametrize(
    "write", [lambda name: savemat(name, {"x": X, "t": T, "u": U}), in_group, lambda name: saved(T, X, U, name)]
)
def test_a_truncated_file(write):
    write("data.npz")
    Path("data.npz").write_bytes(Path("data.npz").read_bytes()[:5000])
    with pytest.raises(InputError, match="truncated"):
        read()
