"""Writing format 1, which docs/file-format.md describes."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from ksepl_cli.support.arrays import Arrays, Real

FORMAT_VERSION = 1
CHUNK_VALUES = 2**12
ROOT, SNAPSHOTS, FIT = "/", "/snapshots", "/fit"


def component_labels(components: Sequence[tuple[str, int]]) -> list[str]:
    """Name each real component, given as a field and 0 or 1 for its real or imaginary part: ``u``, or ``Re u``."""
    labels = []
    for name, part in components:
        is_complex = (name, 1) in components
        labels.append(f"{('Re', 'Im')[part]} {name}" if is_complex else name)
    return labels


@dataclass(frozen=True)
class Layout:
    """Lays out an empty run when called."""

    parameters: Sequence[str]
    by_parameter: Sequence[str]  # datasets over time and parameter
    by_time: Sequence[str]
    axes: Mapping[str, Real]
    components: Sequence[str]  # none, for one real field
    fields: Sequence[str]  # snapshots over time, component and the axes

    def __call__(self, file: h5py.File) -> None:
        file.attrs["format_version"] = FORMAT_VERSION
        time = _axis(_growing(file, "time"))
        names = np.array(self.parameters, dtype=h5py.string_dtype())
        parameter = _axis(file.create_dataset("parameter", data=names))
        for name in self.by_parameter:
            _growing(file, name, time, parameter)
        for name in self.by_time:
            _growing(file, name, time)
        if self.fields:
            group = file.create_group(SNAPSHOTS)
            labels = {"component": np.array(self.components, dtype=h5py.string_dtype())} if self.components else {}
            across = [
                _axis(group.create_dataset(name, data=values)) for name, values in {**labels, **self.axes}.items()
            ]
            axes = _axis(_growing(group, "time")), *across
            for name in self.fields:
                _growing(group, name, *axes)
        file.create_dataset("restart/npz", (0,), np.uint8, maxshape=(None,), chunks=(CHUNK_VALUES,))


def _axis(dataset: h5py.Dataset) -> h5py.Dataset:
    dataset.make_scale(dataset.name.rpartition("/")[2])
    return dataset


def _growing(group: h5py.Group, name: str, *axes: h5py.Dataset) -> h5py.Dataset:
    across = [len(axis) for axis in axes[1:]]
    width = [max(1, size) for size in across]
    chunks = (max(1, CHUNK_VALUES // int(np.prod(width))), *width)
    dataset = group.create_dataset(
        name, (0, *across), float, maxshape=(None, *(n or None for n in across)), chunks=chunks
    )
    for dimension, axis in zip(dataset.dims, axes, strict=False):
        dimension.attach_scale(axis)
    return dataset


@dataclass(frozen=True)
class Checkpoint:
    """Brings a file up to date when called."""

    attributes: dict[str, Any]
    tables: dict[str, tuple[int, Arrays]]  # by group: the first new row, and the columns
    restart: Arrays
    layout: Layout | None  # for a new file
    arrays: Arrays = field(default_factory=dict)  # by path, written once
    final_std: Real | None = None  # replaces the last row of standard errors

    def __call__(self, file: h5py.File) -> None:
        if self.layout:
            self.layout(file)
        for name, value in self.attributes.items():
            if file.attrs.get(name) != value:  # HDF5 never reclaims the room of a replaced string
                file.attrs.modify(name, value)
        for group, (first, columns) in self.tables.items():
            for name, values in columns.items():
                _overwrite_from(first, file[group][name], values)
        if self.final_std is not None and self.final_std.size:
            file["std"][-1] = self.final_std
        file.update(self.arrays)
        packed = io.BytesIO()
        np.savez(packed, allow_pickle=False, **self.restart)
        _overwrite_from(0, file["restart/npz"], np.frombuffer(packed.getbuffer(), np.uint8))


def _overwrite_from(first: int, dataset: h5py.Dataset, values: Any) -> None:
    dataset.resize(first + len(values), axis=0)
    if values.size:
        dataset[first:] = values
