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
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ksepl_cli.support.errors import InputError, log
from ksepl_cli.support.locks import try_lock

KNOWN_NUMBA = (0, 68)
Function = TypeVar("Function", bound=Callable[..., Any])


def _users_cache() -> Path:
    """Return the folder in which the user's programs keep their caches."""
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            return Path(os.environ[variable])
    return Path.home() / ".cache"


def _private_temporary_folder() -> Path:
    """Return a folder for a user with no writable home. The cache holds code, so nobody else may own the folder."""
    owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"ksepl-cache-{owner}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if isinstance(owner, int) and (status.st_uid != owner or status.st_mode & 0o022):
        return Path(tempfile.mkdtemp(prefix="ksepl-cache-"))
    return folder


def _version_of_kernels() -> str:
    """Return a digest of numba's version and of every source file that has a kernel."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if re.search(rb"@kernel|@intrinsic", source):
            digest.update(source)
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """Return the folder in which this version of the kernels is cached, or None if no folder can be written."""
    name = Path("ksepl") / _version_of_kernels()
    for find_root in (_users_cache, _private_temporary_folder):
        with suppress(OSError, RuntimeError):  # the second is for a user with no home
            folder = find_root() / name
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def kernel(function: Function, inline: bool = False) -> Function:
    """Compile ``function`` on first use: ``@kernel``.

    With numba's runtime off, a kernel cannot allocate, and does not count references on each call. Fast-math stays
    off: even fused multiply-add makes freshly compiled and cached code round differently, and a resumed run must
    repeat an unbroken one bit for bit.
    """
    if numba.config.DISABLE_JIT:  # the kernels use vector instructions that have no counterpart in Python
        raise InputError("NUMBA_DISABLE_JIT is set, and the solver only runs compiled. Unset it, or set it to 0.")
    options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy", "forceinline": inline}
    compiled = numba.njit(nogil=True, **options)(function)
    if _enable_caching(compiled):
        _guard_loading(compiled._cache)
        _guard_saving(compiled._cache)
    _ignore_literal_values(compiled)
    return cast(Function, compiled)


def kernel_inlined(function: Function) -> Function:
    """Compile a kernel of the innermost loop into its callers, as a call copies its arrays. It slows the compile."""
    return kernel(function, inline=True)


def _ignore_literal_values(compiled: Any) -> None:
    """Keep numba from compiling a kernel once more for each constant that it is called with."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda given, named: template(tuple(map(numba.types.unliteral, given)), named)


def _enable_caching(compiled: Any) -> bool:
    """Give a kernel a cache in our folder, and return whether that could be done."""
    folder = cache_folder()
    if folder is None:
        return False
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        compiled.enable_caching()
    except (OSError, RuntimeError):  # numba found no folder that it can write to
        return False
    finally:
        numba.config.CACHE_DIR = previous

    # Where numba cannot make its subfolder in ours, it takes one of its own, which an edit to a callee leaves stale.
    if not Path(compiled._cache.cache_path).is_relative_to(folder):
        compiled._cache.disable()
        return False
    return True


def _guard_loading(store: Any) -> None:
    """Make a kernel's cache drop a damaged entry, which is then compiled again.

    Before it reads its cache, numba also imports its whole compiler, which kernels without its runtime do not need.
    That is a quarter of the start-up time. The short cut is private to numba, so only a known version takes it.
    """
    read = store._load_overload if numba.version_info.short == KNOWN_NUMBA else store.load_overload

    def load(signature: Any, context: Any) -> Any:
        try:
            return read(signature, context)
        except Exception:  # unpickling raises all sorts
            with suppress(OSError):
                store.flush()
            return None

    store.load_overload = load


def _guard_saving(store: Any) -> None:
    """Let a run go on with the compiled kernel if its cache cannot be written, as on a full disk or quota."""
    write = store.save_overload

    def save(signature: Any, result: Any) -> None:
        try:
            write(signature, result)
        except OSError:
            with suppress(OSError):
                store.flush()  # the index is written first, and may now name a file that holds other code
            _warn_of_no_cache()

    store.save_overload = save


@cache
def _warn_of_no_cache() -> None:
    """Say, once in a process, that the next run will have to compile too."""
    log.warning(
        "The compiled solver cannot be saved in %s, so each run will compile it again. Make room there, or set "
        "NUMBA_CACHE_DIR to a folder that you can write to.",
        cache_folder() or "the home folder or a temporary one",
    )


class _Announcer(event.Listener):
    """Explains the wait, the first time that one of our kernels is not in the cache."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("ksepl_cli"):
            self.announced = True
            log.info("Compiling the solver for this machine. This takes up to a minute, and is kept for later runs.")
            if cache_folder() is None:
                _warn_of_no_cache()

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Announcer())


@contextmanager
def compiling_alone() -> Iterator[None]:
    """Make processes that share the cache take turns in this block, so that the first compiles and the rest load."""
    folder = cache_folder()
    with ExitStack() as held:
        if folder is not None:
            with suppress(OSError):  # with no room for the lock, there is none for anything to share
                folder.mkdir(parents=True, exist_ok=True)
                lock = held.enter_context((folder / "lock").open("ab"))
                while not try_lock(lock.fileno()):
                    time.sleep(0.02)
        yield
