"""A simulation's observations, as a data file that `ksepl fit` reads."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

import h5py
import numpy as np

from ksepl_cli.experiment.build import build
from ksepl_cli.experiment.runner import Progress, one_thread
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.store.output import refuse_overwrite, written_whole
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

Block = tuple[Real, Real, Real]  # t, x, and u over both
TEXT = {".csv": ",", ".tsv": "\t"}
FORMATS = (".npz", ".mat", ".h5", ".hdf5", *TEXT)


def _blocks(spec: Experiment, progress: Progress | None) -> Iterator[Block]:
    with one_thread():
        parts = build(spec)
        while parts.source.position < parts.source.total:
            seen = parts.source.read(max(1, 256 // spec.steps_per_observation))
            if len(seen.times):
                yield seen.times, *parts.observer.as_samples(seen.values)
            if progress:
                progress(parts.source.position, parts.source.total)


def _require_truth(spec: Experiment) -> None:
    if not spec.truth:
        raise InputError("this config has data:, so there is nothing to simulate. Give one with truth:.")


def write_table(spec: Experiment, file: TextIO, delimiter: str = ",", progress: Progress | None = None) -> None:
    """A wide table, flushed as it grows, so that it can be piped into `ksepl fit -`."""
    _require_truth(spec)
    for number, (t, x, u) in enumerate(_blocks(spec, progress)):
        if number == 0:
            stated = f"# length = {spec.domain.length!r}\n" if spec.observer.positions else ""
            file.write(stated + delimiter.join(["t", *map(repr, x.tolist())]) + "\n")
        file.writelines(delimiter.join(map(repr, row)) + "\n" for row in np.column_stack([t, u]).tolist())
        file.flush()


def write_observations(spec: Experiment, output: Path, force: bool, progress: Progress | None = None) -> None:
    _require_truth(spec)
    assert spec.t_final and spec.observer.interval
    if (suffix := output.suffix.lower()) not in FORMATS:
        raise InputError(f"{output}: is of no kind that is written. End the name with one of {', '.join(FORMATS)}.")
    samples = spec.observer.sensors or spec.domain.points
    if (values := samples * (spec.t_final / spec.observer.interval + 1)) > limits.ARRAY_VALUES:
        raise InputError(f"{values:.3g} values are past the limit of {limits.ARRAY_VALUES}. Raise observer.interval.")
    with written_whole(output) as draft:
        if not force:
            refuse_overwrite(output)
        if suffix in TEXT:
            with draft.open("w", encoding="utf-8") as table:
                write_table(spec, table, TEXT[suffix], progress)
            return
        t, x, u = zip(*_blocks(spec, progress), strict=True)
        arrays = {"t": np.concatenate(t), "x": x[0], "u": np.concatenate(u), "length": np.array(spec.domain.length)}
        if len(arrays["t"]) == samples and suffix in (".npz", ".mat"):  # a mesh tells the axes of a square apart
            arrays["t"] = np.repeat(arrays["t"][:, None], samples, axis=1)
        _WRITERS.get(suffix, _write_hdf5)(draft, arrays)


def _write_npz(path: Path, arrays: dict[str, Real]) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def _write_mat(path: Path, arrays: dict[str, Real]) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, arrays)


def _write_hdf5(path: Path, arrays: dict[str, Real]) -> None:
    with h5py.File.in_memory() as file:  # HDF5 itself copes badly with a full disk
        file.update(arrays)
        for dimension, name in zip(file["u"].dims, ("t", "x"), strict=True):
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
        file.flush()
        path.write_bytes(file.id.get_file_image())


_WRITERS: dict[str, Callable[[Path, dict[str, Real]], None]] = {".npz": _write_npz, ".mat": _write_mat}
