"""MATLAB's files: versions 4 to 7 through SciPy, and 7.3, which is HDF5. Structs and cells are opened up."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ksepl_cli.data.formats.folder import ELSEWHERE, Folder
from ksepl_cli.data.formats.hdf5 import as_numbers, is_numeric
from ksepl_cli.data.formats.variable import NOT_NUMBERS, NUMERIC, Variable, check_size, sparse_variable, unreadable
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

NUMERIC_CLASSES = ("double", "single", "int", "uint")
OBJECT = "is a MATLAB object, such as a table or a datetime, which is not read. Save it as an array of numbers."
EMPTY = "is empty. Save it with its values."
# Of version 5: the bytes in the file's header and in an element's tag, and the type of a compressed element.
HEADER_BYTES, TAG_BYTES, COMPRESSED = 128, 8, 15

Tree = Variable | dict[str, Any] | list[Any]  # an array with no name yet, a struct, or a cell or an array of structs


def is_version_4(head: bytes) -> bool:
    """Return whether a file starts as version 4 does, with five small integers and no signature."""
    if len(head) < 20:
        return False
    for byte_order in "<>":
        kind, rows, columns, imaginary, name_length = struct.unpack(f"{byte_order}5i", head[:20])
        is_known_kind = kind // 100 in (0, 10) and kind % 100 < 53
        if is_known_kind and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < name_length < 99:
            return True
    return False


def _flatten(name: str, tree: Tree) -> Iterator[Variable]:
    """Yield the arrays in a tree. Like elements of a cell, or of an array of structs, are stacked into one."""
    if isinstance(tree, Variable):
        yield replace(tree, name=name)
    elif isinstance(tree, dict):
        for key, branch in tree.items():
            yield from _flatten(f"{name}/{key}", branch)
    elif tree and all(isinstance(item, dict) for item in tree):
        absent = unreadable("", EMPTY)
        yield from _flatten(name, {key: [item.get(key, absent) for item in tree] for key in tree[0]})
    elif tree and all(isinstance(item, Variable) and item.problem for item in tree):
        yield replace(tree[0], name=name)
    elif tree and all(isinstance(item, Variable) and item.loader and item.shape == tree[0].shape for item in tree):
        yield Variable(name, (len(tree), *tree[0].shape), lambda: np.array([item.load() for item in tree]))
    else:
        for number, item in enumerate(tree, start=1):
            yield from _flatten(f"{name}{{{number}}}", item)


# Versions 4 to 7


@contextmanager
def open_matlab(path: Path) -> Iterator[list[Variable]]:
    """Open a file of version 4 to 7, and list its arrays."""
    from scipy.io import matlab

    with path.open("rb") as file:
        major_version, _ = matlab.matfile_version(file)
        if major_version == 0:
            yield _variables(file)
            return
        variables = []
        for name, stream in matlab.varmats_from_mat(file):  # one by one, since an object stops SciPy's listing
            try:
                variables += _variables(stream)
            except TypeError:
                variables.append(unreadable(_name_of_object(stream, name), OBJECT))
        yield variables


def _load(stream: Any, name: str, simplify: bool = True) -> Any:
    from scipy.io import matlab

    with warnings.catch_warnings(action="ignore"):
        return matlab.loadmat(stream, variable_names=[name], simplify_cells=simplify)[name]


def _name_of_object(stream: Any, listed_as: str) -> str:
    """Return the name of an object, which SciPy lists as None and keeps as the first entry of its contents."""
    if listed_as != "None":
        return listed_as
    return bytes(_load(stream, listed_as, simplify=False)[0][0]).decode(errors="replace")


def _variables(stream: Any) -> list[Variable]:
    from scipy.io import matlab

    variables: list[Variable] = []
    for name, shape, kind in matlab.whosmat(stream):
        if name.startswith("__"):
            continue
        load = partial(_load, stream, name)
        if kind.startswith(NUMERIC_CLASSES):
            variables.append(Variable(name, shape, load))
        elif kind == "sparse":
            variables.append(sparse_variable(name, shape, load))
        elif kind not in ("struct", "cell"):
            variables.append(unreadable(name, NOT_NUMBERS))
        elif max(math.prod(shape), _unpacked_bytes(stream) // 8) > limits.ARRAY_VALUES:
            problem = f"is past the limit of {limits.ARRAY_VALUES} values. Save a part of it."
            variables.append(unreadable(name, problem))
        else:
            variables += _flatten(name, _tree(load()))
    return variables


def _unpacked_bytes(stream: Any) -> int:
    """Return the declared size of the one variable in a stream. What a struct holds is not seen until it is loaded."""
    raw = stream.getbuffer()
    byte_order = "<" if raw[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    kind, size = struct.unpack_from(f"{byte_order}2I", raw, HEADER_BYTES)
    if kind == COMPRESSED:
        inner_tag = zlib.decompressobj().decompress(raw[HEADER_BYTES + TAG_BYTES :], TAG_BYTES)
        _, size = struct.unpack(f"{byte_order}2I", inner_tag)
    return int(size)


def _tree(value: Any) -> Tree:
    """Translate a struct or a cell that SciPy has loaded."""
    from scipy.sparse import issparse

    if isinstance(value, dict):
        return {key: _tree(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tree(item) for item in value]
    if issparse(value):
        return sparse_variable("", value.shape, lambda: value)
    array = np.asarray(value)
    if isinstance(value, np.ndarray) and array.dtype == object:
        return [_tree(item) for item in array.ravel()]
    if array.dtype.kind not in NUMERIC:
        return unreadable("", NOT_NUMBERS)
    if not array.size:
        return unreadable("", EMPTY)
    return Variable("", array.shape, array.view)


# Version 7.3


@contextmanager
def open_matlab_73(path: Path) -> Iterator[list[Variable]]:
    """Open a file of version 7.3, and list its arrays."""
    with Folder(path) as folder:
        variables: list[Variable] = []
        for name, branch in _struct_73(folder, folder.root, depth=0).items():
            variables += _flatten(name, branch)
        yield variables


def _struct_73(folder: Folder, group: h5py.Group, depth: int) -> dict[str, Tree]:
    """Translate the members of a group. Those that start with # are MATLAB's own."""
    return {key: _tree_73(folder, folder.follow(group, key), depth + 1) for key in group if key[0] != "#"}


def _tree_73(folder: Folder, node: Any, depth: int) -> Tree:
    """Translate an HDF5 object. MATLAB stores its arrays with the axes reversed."""
    folder.count_visit()
    if depth > limits.FILE_DEPTH:
        raise InputError("nests past the limit of what is read. Save the arrays themselves.")
    if node is None:
        return unreadable("", ELSEWHERE)
    if "MATLAB_object_decode" in node.attrs:
        return unreadable("", OBJECT)
    if node.attrs.get("MATLAB_class") in (b"char", b"logical"):
        return unreadable("", NOT_NUMBERS)
    if isinstance(node, h5py.Group):
        members = _struct_73(folder, node, depth)
        if "MATLAB_sparse" in node.attrs:
            return _sparse_73(members, rows=int(node.attrs["MATLAB_sparse"]))
        return members

    if node.shape is None or "MATLAB_empty" in node.attrs:
        return unreadable("", EMPTY)
    problem = folder.problem(node)
    if problem:
        return unreadable("", problem)
    if h5py.check_ref_dtype(node.dtype):  # a cell
        check_size(node.name, node.shape)
        items = [_tree_73(folder, node.file[reference], depth + 1) for reference in node[()].T.ravel()]
        return items[0] if len(items) == 1 else items
    if not is_numeric(node):
        return unreadable("", NOT_NUMBERS)
    return Variable("", node.shape[::-1], lambda: as_numbers(node).T)


def _sparse_73(members: dict[str, Any], rows: int) -> Variable:
    """Translate a sparse matrix, which is stored by compressed columns: values, their rows, and each column's start."""
    shape = (rows, math.prod(members["jc"].shape) - 1)

    def load() -> Any:
        from scipy.sparse import csc_array

        if "data" not in members:  # all zeros
            return csc_array(shape)
        values, row_indices, starts = (np.ravel(members[key].load()) for key in ("data", "ir", "jc"))
        return csc_array((values, row_indices.astype(np.int64), starts.astype(np.int64)), shape)

    return sparse_variable("", shape, load)
