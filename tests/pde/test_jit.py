import os
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = "import numpy as np; from ksepl_cli.pde.vectors import dot; print(dot(np.ones(3), np.arange(3.0)))"


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 30), ("nbc", 0), ("nbc", 500)])
def test_a_damaged_cache_is_rebuilt(suffix, kept):
    def answer():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path.cwd())}
        return subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, env=environment).stdout

    assert answer() == "3.0\n"
    (entry,) = Path().rglob(f"*.{suffix}")
    entry.write_bytes(entry.read_bytes()[:kept])
    assert answer() == "3.0\n"
    assert entry.stat().st_size > kept


def run_after(preparation, **variables):
    """Run a kernel as a sweep's worker does, in a process that is first prepared so."""
    program = f"{preparation}\nfrom ksepl_cli.pde.jit import compiling_alone\nwith compiling_alone(): {PROGRAM}"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path.cwd() / "cache")} | variables
    return subprocess.run([sys.executable, "-B", "-c", program], capture_output=True, text=True, env=environment)


@pytest.mark.parametrize("room", [0, 3000])  # bytes in a file: too few for numba's index, or only for the code
def test_a_full_quota_does_not_stop_a_run(room):
    pytest.importorskip("resource")
    finished = run_after(f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))")
    assert finished.stdout == "3.0\n"
    assert finished.stderr.count("NUMBA_CACHE_DIR") == 1
    assert not list(Path().rglob("*.nbc"))
    assert run_after("").stdout == "3.0\n"
    assert list(Path().rglob("*.nbc"))


def test_a_run_needs_no_folder_for_its_cache():
    Path("cache").write_text("a file, in which no folder can be made")
    finished = run_after("import tempfile; tempfile.tempdir = 'cache'")
    assert finished.stdout == "3.0\n"
    assert finished.stderr.count("NUMBA_CACHE_DIR") == 1


def test_a_disabled_compiler_gets_a_plain_message():
    command = [sys.executable, "-m", "ksepl_cli", "run", "fast"]
    finished = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert finished.returncode == 2
    assert "NUMBA_DISABLE_JIT is set" in finished.stderr
    assert "Traceback" not in finished.stderr
