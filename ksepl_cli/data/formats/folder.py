"""Walking through an HDF5 file. Links and virtual datasets are followed, but only within the file's own folder."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import h5py

from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

ELSEWHERE = "is kept in a file that is absent, or outside this one's folder. Put the two in one folder."
RAW = "is kept in a raw file of its own, which is not read. Save it within the HDF5 file."


class Folder(ExitStack):
    """One HDF5 file, and those beside or below it that it refers to. All are closed at the end of ``with``."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path.resolve()
        self.is_self_contained = True  # until a reference to another file is met
        self._files: dict[Path, h5py.File] = {}
        self._visits = 0

    def __enter__(self) -> Self:
        self.root = self._open(self.path)
        return self

    def count_visit(self) -> None:
        """Raise InputError once too many objects were visited. Links can make a small file endless."""
        self._visits += 1
        if self._visits > limits.FILE_OBJECTS:
            raise InputError(f"has past the limit of {limits.FILE_OBJECTS} objects. Save the field on its own.")

    def walk(self, group: Any, prefix: str = "", above: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
        """Yield every dataset under each of its names, and None for a link that was not followed."""
        for name in group:
            self.count_visit()
            node = self.follow(group, name)
            if not isinstance(node, h5py.Group):
                yield prefix + name, node
            elif node not in (group, *above) and len(above) < limits.FILE_DEPTH:
                yield from self.walk(node, f"{prefix}{name}/", (*above, group))

    def follow(self, group: Any, path: str, depth: int = 0) -> Any:
        """Return the object at ``path``, one link at a time, or None if that leads nowhere or out of the folder."""
        if group is None or depth >= limits.FILE_DEPTH:
            return None
        node = group.file if path.startswith("/") else group
        for name in path.split("/"):
            if name in ("", "."):
                continue
            if not isinstance(node, h5py.Group):
                return None
            link = node.get(name, getlink=True)
            if link is None:
                return None
            if isinstance(link, h5py.ExternalLink):
                node = self.follow(self._beside(node, link.filename), link.path, depth + 1)
            elif isinstance(link, h5py.SoftLink):
                node = self.follow(node, link.path, depth + 1)
            else:
                node = node[name]
        return node

    def problem(self, node: h5py.Dataset, depth: int = 0) -> str | None:
        """Say why a dataset's values cannot be had, if so. HDF5 would fill in a lost virtual part with zeros."""
        if node.external:
            self.is_self_contained = False
            return RAW
        if not node.is_virtual:
            return None
        for source in node.virtual_sources():
            part = self.follow(self._beside(node, source.file_name), source.dset_name)
            if not isinstance(part, h5py.Dataset) or depth > limits.FILE_DEPTH or self.problem(part, depth + 1):
                return ELSEWHERE
        return None

    def _open(self, path: Path) -> h5py.File:
        if path not in self._files:
            self._files[path] = self.enter_context(h5py.File(path, "r", locking=False))
        return self._files[path]

    def _beside(self, node: Any, name: str) -> h5py.File | None:
        """Open a file that ``node`` refers to, where HDF5 looks for it: under its name, or the last part of that."""
        if name == ".":
            return node.file
        self.is_self_contained = False
        home = Path(node.file.filename).parent
        existing = [place.resolve() for place in (home / name, home / Path(name).name) if place.exists()]
        if not existing or not existing[0].is_relative_to(self.path.parent) or not existing[0].is_file():
            return None
        try:
            return self._open(existing[0])
        except OSError:
            return None
