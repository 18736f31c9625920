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
