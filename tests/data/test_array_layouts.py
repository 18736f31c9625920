"""One record, saved in many layouts, groups, orders and units, is read as itself in SI units, or is asked about."""

from dataclasses import dataclass
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from ksepl_cli import InputError
from ksepl_cli.data.files import read_records
from ksepl_cli.data.record import Hints

# Each spelling with its size in SI units, by definition.
TIMES = {"s": 1, "ms": 1e-3, "min": 60, "Hours": 3600, "days": 86400}
LENGTHS = {"m": 1, "mm": 1e-3, "CM": 1e-2, "kilometres": 1e3, "µm": 1e-6, "in": 0.0254}
AS_READ = {**TIMES, **LENGTHS, "h": 3600, "d": 86400, "cm": 1e-2, "km": 1e3, "um": 1e-6}
NAMES = {"t": ["t", "time", "Time", "clock"], "x": ["x", "X", "position"], "y": ["y", "Y"]}


@dataclass
class Axis:
    name: str
    values: np.ndarray
    unit: str


@dataclass
class Run:
    """A field as it is saved: with its axes in any order, direction and unit."""

    group: str
    axes: list[Axis]
    u: np.ndarray


def draw(rng, options):
    return list(options)[rng.integers(len(options))]


def true_record(rng):
    """Return axes in SI units and a field. Time may be as long as a space axis, and as periodic."""
    sizes = {"t": draw(rng, [18, 20, 24]), "x": 20, "y": 6}
    axes = {"t": 90.0 * np.arange(sizes["t"]), "x": 0.3 + 0.02 * np.arange(20), "y": 0.05 * np.arange(6)}
    if rng.random() < 0.6:
        del axes["y"]
    t, x, *y = np.ix_(*axes.values())
    phase = 2 * np.pi * t / (90 * sizes["t"])
    return axes, np.exp(-5 * x) * np.cos(phase - 5 * x) + sum(y)


def saved_runs(rng, axes, u, has_groups):
    """Return the record in some layout. With groups, another run lies beside it, whose arrays have the same names."""
    saved = []
    for index, (axis, values) in enumerate(axes.items()):
        units = TIMES if axis == "t" else LENGTHS
        unit = draw(rng, units)
        if rng.random() < 0.25:
            values, u = values[::-1], np.flip(u, index)
        saved.append(Axis(draw(rng, NAMES[axis]), values / units[unit], unit))
    order = rng.permutation(len(saved))
    saved, u = [saved[index] for index in order], u.transpose(order)
    if not has_groups:
        return [Run("", saved, u)]
    other_axes = [Axis(axis.name, 3 * axis.values, axis.unit) for axis in saved]
    runs = [Run("wanted/", saved, u), Run(draw(rng, ["a/", "z/", "wanted/inner/", ""]), other_axes, -u)]
    return runs[:: draw(rng, [1, -1])]


def write_netcdf(rng, runs):
    kind = "NETCDF4" if len(runs) > 1 else draw(rng, ["NETCDF4", "NETCDF3_CLASSIC"])
    has_auxiliary_coordinates = rng.random() < 0.3
    with netCDF4.Dataset("data", "w", format=kind) as file:
        for run in runs:
            group = file.createGroup(run.group.strip("/")) if run.group else file
            dimensions = [
                f"n{index}" if has_auxiliary_coordinates else axis.name for index, axis in enumerate(run.axes)
            ]
            for dimension, axis in zip(dimensions, run.axes, strict=True):
                group.createDimension(dimension, len(axis.values))
                group.createVariable(axis.name, float, [dimension])[:] = axis.values
                group[axis.name].units = axis.unit
            group.createVariable("u", float, dimensions)[:] = run.u
            group["u"].coordinates = " ".join(axis.name for axis in run.axes)


def write_hdf5(rng, runs):
    has_scales, folder = rng.random() < 0.5, draw(rng, ["", "grid/"])
    with h5py.File("data", "w") as file:
        for run in runs:
            field = file.create_dataset(run.group + "u", data=run.u)
            for index, axis in enumerate(run.axes):
                scale = file.create_dataset(run.group + folder + axis.name, data=axis.values)
                scale.attrs["units"] = axis.unit
                if has_scales:
                    scale.make_scale(axis.name)
                    field.dims[index].attach_scale(scale)


def plain_arrays(rng, run):
    """Return the arrays with their units in their names, and the axes as vectors or meshes."""
    values = [axis.values for axis in run.axes]
    if rng.random() < 0.4 and all(axis.name != "clock" for axis in run.axes):  # which as a mesh is like a field
        values = np.meshgrid(*values, indexing="ij")
    names = [f"{axis.name}_{axis.unit}".replace("µ", "u") for axis in run.axes]
    return {**dict(zip(names, values, strict=True)), "u": run.u}


def write_npz(rng, runs):
    arrays = {run.group + name: values for run in runs for name, values in plain_arrays(rng, run).items()}
    with Path("data").open("wb") as file:
        np.savez(file, **arrays)


def write_matlab(rng, runs):
    contents = {}
    for run in runs:
        struct = contents
        for name in run.group.split("/")[:-1]:
            struct = struct.setdefault(name, {})
        struct |= plain_arrays(rng, run)
        if run.u.ndim == 2 and rng.random() < 0.3:
            struct["u"] = sparse.csc_array(run.u)
    savemat("data", contents, appendmat=False, oned_as=draw(rng, ["row", "column"]))


def answers(run):
    """Return the hints with which a user would answer each question."""
    index = next(index for index, axis in enumerate(run.axes) if axis.unit in TIMES)
    return {"--time-axis": {"time_axis": index}, "--t-name": {"t": run.axes[index].name}}


def read_with_answers(run):
    """Return the record, and how many questions it took."""
    hints, unused = {"field": f"{run.group}u"}, answers(run)
    while True:
        try:
            (record,) = read_records(Path("data"), Hints(**hints))
            return record, 2 - len(unused)
        except InputError as error:
            asked = [flag for flag in unused if flag in str(error)]
            assert asked, error
            hints |= unused.pop(asked[0])


@pytest.mark.parametrize("write", [write_netcdf, write_hdf5, write_npz, write_matlab])
def test_every_layout_gives_the_same_record(write):
    questions = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        axes, u = true_record(rng)
        runs = saved_runs(rng, axes, u, has_groups=rng.random() < 0.5)
        write(rng, runs)
        wanted = next(run for run in runs if len(runs) == 1 or run.group == "wanted/")
        record, count = read_with_answers(wanted)
        questions.append(count)

        assert list(record.axes) == list(axes), seed
        assert len({record.units[axis] for axis in record.space}) == 1, seed
        for axis, values in axes.items():
            in_si = record.axes[axis] * AS_READ[record.units[axis]]
            assert np.allclose(in_si, values, rtol=1e-9, atol=1e-12), (seed, axis)
        assert np.array_equal(record.fields["u"], u), seed
    assert questions.count(0) > len(questions) / 2
