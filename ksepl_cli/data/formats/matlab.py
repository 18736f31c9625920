"""MATLAB's files: versions 4 to 7 through scipy, and 7.3, which is HDF5. Structs and cells are opened up."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ksepl_cli.data.formats.hdf5 import Folder, as_numbers, is_numeric
from ksepl_cli.data.formats.variable import NUMERIC, Variable, check_size
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

NUMBERS = ("double", "single", "int", "uint")
HEADER, TAG, COMPRESSED = 128, 8, 15  # of version 5: bytes, bytes, and a type of element
Tree = Variable | dict[str, Any] | list[Any] | None  # an array, a struct, or a cell or an array of structs


def is_version_4(head: bytes) -> bool:
    """It has no signature, only a first header of five small integers."""
    for order in "<>" if len(head) >= 20 else "":
        kind, rows, columns, imaginary, name = struct.unpack(f"{order}5i", head[:20])
        if (
            kind // 100 in (0, 10)
            and kind % 100 < 53
            and min(rows, columns) >= 0
            and imaginary in (0, 1)
            and 1 < name < 99
        ):
            return True
    return False


def _flatten(name: str, tree: Tree) -> Iterator[Variable]:
    """Like elements of a cell, or of an array of structs, are stacked into one array along a new first axis."""
    if isinstance(tree, Variable):
        yield Variable(name, tree.declared, tree.loader)
    elif isinstance(tree, dict):
        for key, branch in tree.items():
            yield from _flatten(f"{name}/{key}", branch)
    elif tree and all(isinstance(item, dict) for item in tree):
        yield from _flatten(name, {key: [item.get(key) for item in tree] for key in tree[0]})
    elif tree and all(isinstance(item, Variable) and item.shape == tree[0].shape for item in tree):
        yield Variable(name, (len(tree), *tree[0].shape), lambda: np.array([item.load() for item in tree]))
    else:
        for number, item in enumerate(tree or (), start=1):
            yield from _flatten(f"{name}{{{number}}}", item)


def _tree(value: Any) -> Tree:
    if isinstance(value, dict):
        return {key: _tree(item) for key, item in value.items()}
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [_tree(item) for item in (value if isinstance(value, list) else value.ravel())]
    array = np.asarray(value)
    return Variable("", array.shape, array.view) if array.dtype.kind in NUMERIC and array.size else None


def _unpacked_bytes(stream: Any) -> int:
    """Of the one variable in a stream, as it declares them. What a struct holds cannot be seen without loading it."""
    raw = stream.getbuffer()
    order = "<" if raw[HEADER - 2 : HEADER] == b"IM" else ">"
    kind, size = struct.unpack_from(f"{order}2I", raw, HEADER)
    if kind == COMPRESSED:
        size = struct.unpack(f"{order}2I", zlib.decompressobj().decompress(raw[HEADER + TAG :], TAG))[1]
    return int(size)


@contextmanager
def open_matlab(path: Path) -> Iterator[list[Variable]]:
    from scipy.io import matlab

    def load(stream: Any, name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return matlab.loadmat(stream, variable_names=[name], simplify_cells=True)[name]

    variables: list[Variable] = []
    with path.open("rb") as file:
        streams = [stream for _, stream in matlab.varmats_from_mat(file)] if matlab.matfile_version(file)[0] else [file]
        for stream in streams:
            with suppress(TypeError):  # an object, such as a string or a table, has no shape
                for name, shape, kind in matlab.whosmat(stream):
                    if kind.startswith(NUMBERS) and not name.startswith("__"):
                        variables.append(Variable(name, shape, partial(load, stream, name)))
                    elif kind in ("struct", "cell"):
                        if max(math.prod(shape), _unpacked_bytes(stream) // 8) > limits.ARRAY_VALUES:
                            problem = f"is past the limit of {limits.ARRAY_VALUES} values. Save a part of it."
                            variables.append(Variable(name, (), None, problem=problem))
                        else:
                            variables += _flatten(name, _tree(load(stream, name)))
        yield variables


def _tree_73(folder: Folder, node: Any, depth: int = 0) -> Tree:
    """MATLAB stores its arrays with the axes reversed."""
    if depth > limits.FILE_DEPTH or not folder.may_visit():
        raise InputError("nests past the limit of what is read. Save the arrays themselves.")
    if isinstance(node, h5py.Group):
        return {key: _tree_73(folder, folder.follow(node, key), depth + 1) for key in node if key[0] != "#"}
    if node is None or node.shape is None or {"MATLAB_object_decode", "MATLAB_empty"} & set(node.attrs):
        return None
    if h5py.check_ref_dtype(node.dtype) and not folder.problem(node):
        check_size(node.name, node.shape)
        items = [_tree_73(folder, node.file[reference], depth + 1) for reference in node[()].T.ravel()]
        return items[0] if len(items) == 1 else items
    if not is_numeric(node) or node.attrs.get("MATLAB_class") in (b"char", b"logical") or folder.problem(node):
        return None
    return Variable("", node.shape[::-1], lambda: as_numbers(node).T)


@contextmanager
def open_matlab_73(path: Path) -> Iterator[list[Variable]]:
    with Folder(path) as folder:
        tree = _tree_73(folder, folder.root)
        assert isinstance(tree, dict)
        yield [variable for name, branch in tree.items() for variable in _flatten(name, branch)]
