"""Exact solutions, the public data, and real processes."""

import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.special import ive

from benchmarks import public_data

ROOT = Path(__file__).resolve().parents[1]
BURGERS = {"u_xx": -0.2, "u*u_x": 1.0}
SMALL = ["domain.points=128", "solver.dt=1e-2", "truth.spinup=1"]  # makes any of the paper's configs quick

needs_data = pytest.mark.skipif(not public_data.FOLDER.is_dir(), reason="the public data sets are not here")


def burgers(points=96, times=41, interval=0.05, x=None):
    """t, x and u of a drifting solution of Burgers' equation on a period of 2 pi, by the Cole-Hopf transform."""
    t = interval * np.arange(times)
    x = 2 * np.pi * np.arange(points) / points if x is None else x
    n, nu, drift = np.arange(1, 60)[:, None, None], 0.2, 0.3
    weights = 2 * ive(n, 1 / (2 * nu)) * np.exp(-nu * n**2 * t[:, None])
    phase = n * (x - 0.7 - drift * t[:, None])
    heat = ive(0, 1 / (2 * nu)) + (weights * np.cos(phase)).sum(axis=0)
    return t, x, drift + 2 * nu * (n * weights * np.sin(phase)).sum(axis=0) / heat


def saved(t, x, u, name="data.npz"):
    np.savez(name, t=t, x=x, u=u)
    return name


def wide_table(t, x, u, delimiter=","):
    rows = [["t", *map(repr, x.tolist())], *([repr(v) for v in row] for row in np.column_stack([t, u]).tolist())]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def long_table(t, x, u):
    samples = (
        (a, b, v) for a, row in zip(t.tolist(), u.tolist(), strict=True) for b, v in zip(x.tolist(), row, strict=True)
    )
    return "t,x,u\n" + "".join(f"{a!r},{b!r},{v!r}\n" for a, b, v in samples)


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", "ksepl_cli", *map(str, arguments)], **pipes | options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def histories(path):
    """Every stored history and snapshot, as bytes."""
    found = {}
    with h5py.File(path) as file:
        for name in ("time", "estimate", "std", "observed_error", "state_error"):
            found[name] = file[name][()].tobytes() if name in file else None
        found |= {f"snapshots/{name}": values[()].tobytes() for name, values in file.get("snapshots", {}).items()}
        return found | {name: file.attrs[name] for name in ("status", "verdict", "reason", "skipped")}


def assert_right(result, truth):
    """The fit is trusted, and each estimate is within four standard errors, which are under a tenth of it."""
    assert result.verdict in ("converged", "approximate"), result.reason
    for name, value in truth.items():
        assert abs(result.estimates[name] - value) < 4 * result.std[name] < 0.4 * abs(value), name


def assert_right_by_shooting(result, truth):
    assert result.method == "shooting"
    assert_right(result, truth)
