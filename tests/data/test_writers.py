"""Files laid out as other programs write them are read and fitted.

Each writer returns the name of its file. Unless it says otherwise, the file holds a solution of u_t + 2*u_x = 0.3*u_xx.
"""

import struct
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
import xarray
from scipy.io import savemat

from ksepl_cli import fit
from tests.samples import as_csv, as_npz, ring, waves

TRUTH = {"u_x": 2, "u_xx": -0.3}
T, X = 0.05 * np.arange(40), ring(32)
U = waves(T, X, speed=2, diffusivity=0.3, modes=3)


def joined(*cells, separator=","):
    return separator.join(map(str, cells))


def text_file(name, lines):
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def comsol():
    """A row for each position, and the times inside the labels of the last comment."""
    about = ["% Model,ring.mph", "% Version,COMSOL 6.1", "% Dimension,1", f"% Nodes,{len(X)}"]
    about += [f"% Expressions,{len(T)}", "% Length unit,m"]
    header = joined("% X", *(f"u (1) @ t={t:g}" for t in T))
    rows = [joined(x, *values) for x, values in zip(X, U.T, strict=True)]
    return text_file("data.csv", [*about, header, *rows])


def daq_channels():
    return as_csv(["t", *(f"Dev1/ai{n}" for n in range(len(X)))], T, U, digits="%.17g")


def hyphenated_channels():
    """The labels are not the positions -1, -2 and so on. The sensors are one unit apart."""
    k = 2 * np.pi / len(X)
    u = waves(T, X, speed=2 * k, diffusivity=0.3 * k**2, modes=3)
    return as_csv(["t", *(f"ch-{n + 1}" for n in range(len(X)))], T, u, digits="%.17g")


def fortran_exponents():
    """Fortran leaves out the E of an exponent with three digits. The wave is shifted so that one sample needs it."""
    u = U - U[1, 8]
    rows = [[f"{value:24.14E}" for value in (T[i], X[j], u[i, j])] for i, j in np.ndindex(u.shape)]
    rows[len(X) + 8][2] = "   0.123400000000000-104"
    return text_file("data.dat", [" t x u", *map("".join, rows)])


def labview():
    """Two headers, with a cell for each channel in the second, and a column of comments that the rows lack."""
    count = len(X)
    each = {"Samples": len(T), "Date": "2024/03/01", "X_Dimension": "Time", "X0": "0.0E+0", "Delta_X": 0.05}
    lines = ["LabVIEW Measurement\t", "Writer_Version\t2", "Separator\tTab", "***End_of_Header***\t", ""]
    lines.append(f"Channels\t{count}\t")
    lines += [f"{key}\t" + f"{value}\t" * count for key, value in each.items()]
    lines.append("***End_of_Header***\t")
    lines.append(joined("X_Value", *(f"Voltage_{n}" for n in range(count)), "Comment", separator="\t"))
    lines += ["\t".join(f"{value:.6f}" for value in row) for row in np.column_stack([T, U])]
    return text_file("data.lvm", lines)


def pandas_unstacked():
    """Three rows of header. The wave travels and does not fade."""
    t = np.pi / 40 * np.arange(40)
    header = [joined("", *["u"] * len(X)), joined("x", *X), "time" + "," * len(X)]
    rows = [joined(*row) for row in np.column_stack([t, waves(t, X, speed=2, modes=3)])]
    return text_file("data.csv", [*header, *rows])


def pandas_durations():
    rows = [joined(f"0 days 00:00:{t:09.6f}", *values) for t, values in zip(T, U, strict=True)]
    return text_file("data.csv", [joined("time", *X), *rows])


def pandas_saved_twice():
    """Each save has added a column of row numbers."""
    rows = [joined(n, n, T[n], *U[n]) for n in range(len(T))]
    return text_file("data.csv", [joined("", "Unnamed: 0", "t", *X), *rows])


def netcdf(name, **encoding):
    data = xarray.Dataset({"u": (("time", "x"), U)}, {"time": T, "x": X})
    data.to_netcdf(name, engine="h5netcdf", encoding={"u": encoding})
    return name


def netcdf_zstd():
    return netcdf("data.nc", **hdf5plugin.Zstd())


def copied_scales():
    """Arrays copied out of a NetCDF file, whose references to their dimension scales now lead nowhere."""
    with h5py.File(netcdf("source.nc")) as source, h5py.File("data.h5", "w") as file:
        for name in source:
            source.copy(name, file)
    return "data.h5"


def dedalus():
    """A virtual field, joined from one process's file, with five scales on its time axis."""
    with h5py.File("data_p0.h5", "w") as part:
        part["tasks/u"] = U
    layout = h5py.VirtualLayout(U.shape, float)
    layout[:] = h5py.VirtualSource("data_p0.h5", "tasks/u", U.shape)
    writes = np.arange(len(T))
    clocks = {
        "sim_time": T,
        "wall_time": 3 + 0.7 * writes,
        "timestep": np.full(len(T), 0.005),
        "iteration": 10 * writes,
        "write_number": 1 + writes,
    }
    with h5py.File("data.h5", "w") as file:
        file["scales/constant"] = [0.0]
        field = file.create_virtual_dataset("tasks/u", layout)
        field.dims[0].label, field.dims[1].label = "t", "x"
        for name, values in clocks.items():
            scale = file.create_dataset(f"scales/{name}", data=values)
            scale.make_scale(name)
            field.dims[0].attach_scale(scale)
        scale = file.create_dataset("scales/x_hash_5e1f", data=X)
        scale.make_scale("x")
        field.dims[1].attach_scale(scale)
    return "data.h5"


def user_block():
    """The HDF5 signature comes after 512 bytes, as in MATLAB 7.3, but the arrays are not transposed."""
    with h5py.File("data.h5", "w", userblock_size=512) as file:
        file.update({"t": T, "x": X, "u": U})
    return "data.h5"


def matlab_string():
    """Beside the arrays is an object of MATLAB's string class, which SciPy can neither write nor list."""
    int8, uint8, int32, uint32, matrix = 1, 2, 5, 6, 14  # the types of data element in a MAT-file
    uint8_class, uint32_class, opaque_class = 9, 13, 17

    def element(kind, payload):
        return struct.pack("=II", kind, len(payload)) + payload + bytes(-len(payload) % 8)

    def array(array_class, *parts):
        return element(matrix, element(uint32, struct.pack("=II", array_class, 0)) + b"".join(parts))

    def unnamed(array_class, kind, values):
        shape = element(int32, struct.pack("=ii", len(values), 1))
        return array(array_class, shape, element(int8, b""), element(kind, values.tobytes()))

    reference = unnamed(uint32_class, uint32, np.array([0xDD000000, 2, 1, 1, 1, 1], np.uint32))
    label = array(opaque_class, element(int8, b"label"), element(int8, b"MCOS"), element(int8, b"string"), reference)
    object_store = unnamed(uint8_class, uint8, np.zeros(976, np.uint8))
    savemat("data.mat", {"t": T, "x": X, "u": U})
    with Path("data.mat").open("ab") as file:
        file.write(label + object_store)
    return "data.mat"


def numpy_durations():
    """With the forcing cos(x - t), and from t = 1, so that the origin of time matters."""
    milliseconds = 1000 + 50 * np.arange(len(T))
    t = milliseconds / 1000
    forced = (np.exp(1j * (X - t[:, None])) / (0.3 + 1j)).real
    return as_npz(t=milliseconds.astype("timedelta64[ms]"), x=X, u=U + forced)


WRITERS = [  # each with the options that its file needs
    (comsol, {}),
    (daq_channels, {"length": "2*pi"}),
    (hyphenated_channels, {"length": 32}),
    (fortran_exponents, {}),
    (labview, {"length": "2*pi"}),
    (pandas_unstacked, {"terms": "u_x"}),
    (pandas_durations, {}),
    (pandas_saved_twice, {}),
    (netcdf_zstd, {}),
    (copied_scales, {}),
    (dedalus, {}),
    (user_block, {"time_axis": 0}),
    (matlab_string, {}),
    (numpy_durations, {"forcing": "cos(x-t)"}),
]


@pytest.mark.parametrize(("write", "options"), WRITERS, ids=[write.__name__ for write, _ in WRITERS])
def test_files_of_other_programs(write, options):
    result = fit(write(), **{"terms": "u_x,u_xx"} | options)
    assert result.verdict == "converged"
    for name, value in result.estimates.items():
        assert value == pytest.approx(TRUTH[name], abs=min(1e-5 + 3 * result.std[name], 0.03))
