"""How kernels are compiled and cached.

numba's own cache misses an edit to a callee in another file. Ours lives in a folder named after the source of every
kernel, so any edit starts a new one. The folder is the user's, not the install's, which may be read-only.
"""

import getpass
import hashlib
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ksepl_cli.support.errors import log
from ksepl_cli.support.locks import try_lock

KNOWN_NUMBA = (0, 68)
Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_root() -> Path:
    chosen = (os.environ.get(name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"))
    return Path(next(filter(None, chosen), None) or Path.home() / ".cache")


def _private_temporary_folder() -> Path:
    """For a user with no writable home. The cache holds code, so nobody else may own the folder."""
    owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"ksepl-cache-{owner}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if isinstance(owner, int) and (status.st_uid != owner or status.st_mode & 0o022):
        return Path(tempfile.mkdtemp(prefix="ksepl-cache-"))
    return folder


@cache
def cache_folder() -> Path:
    """Where this version of the kernels is cached."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        if re.search(rb"@kernel|@intrinsic", source := path.read_bytes()):
            digest.update(source)
    name = Path("ksepl") / digest.hexdigest()[:16]
    try:
        folder = _cache_root() / name
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return _private_temporary_folder() / name
    return folder


def kernel(function: Function, inline: bool = False) -> Function:
    """Compile ``function`` on first use: ``@kernel``.

    With numba's runtime off, a kernel cannot allocate, and does not count references on each call. Fast-math stays
    off: even fused multiply-add makes freshly compiled and cached code round differently, and a resumed run must
    repeat an unbroken one bit for bit.
    """
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy", "forceinline": inline}
        compiled = numba.njit(cache=True, nogil=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous
    _guard_loading(getattr(compiled, "_cache", None))
    if template := getattr(compiled, "get_call_template", None):  # else each constant argument gets its own compile
        compiled.get_call_template = lambda given, named: template(tuple(map(numba.types.unliteral, given)), named)
    return cast(Function, compiled)


def kernel_inlined(function: Function) -> Function:
    """For a kernel of the innermost loop that takes many arrays: a call copies them all. It slows the compile."""
    return kernel(function, inline=True)


def _guard_loading(store: Any) -> None:
    """A damaged entry of the cache is dropped, and so compiled again.

    Before it reads its cache, numba also imports its whole compiler, which kernels without its runtime do not need.
    That is a quarter of the start-up time. The short cut is private to numba, so only a known version takes it.
    """
    if store is None:
        return
    read = store._load_overload if numba.version_info.short == KNOWN_NUMBA else store.load_overload

    def load(signature: Any, context: Any) -> Any:
        try:
            return read(signature, context)
        except Exception:  # unpickling raises all sorts
            with suppress(OSError):
                store.flush()
            return None

    store.load_overload = load


class _Announcer(event.Listener):
    """Explains the wait, the first time that one of our kernels is not in the cache."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("ksepl_cli"):
            self.announced = True
            log.info("Compiling the solver for this machine. This takes up to a minute, and is kept for later runs.")

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Announcer())


@contextmanager
def compiling_alone() -> Iterator[None]:
    """Processes that share the cache take turns in this block, so that the first compiles and the rest load."""
    cache_folder().mkdir(parents=True, exist_ok=True)
    with (cache_folder() / "lock").open("ab") as file:
        while not try_lock(file.fileno()):
            time.sleep(0.02)
        yield
