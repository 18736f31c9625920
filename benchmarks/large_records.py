"""The smoother on long and large records with autocorrelated noise, each as a whole command.

python -m benchmarks.large_records [RECORD]...

KSEPL_OTHER may name the folder of another checkout, which is then timed in turn on the same files.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import ROOT, report

MEMORY = 0.8  # the noise's autocorrelation from one row to the next
ROD = "u_t = D*u_xx - h*u"
PULSE = "u_t = D*u_xx - v*u_x"


class LargeRecord(NamedTuple):
    """A maker of arrays, with the equation, its true parameters, and the longest time that is acceptable."""

    arrays: Callable
    equation: str
    truth: dict
    seconds: float | None = None


def with_noise(u, share, seed=0, memory=MEMORY):
    draws = np.random.default_rng(seed).standard_normal(u.shape)
    return u + share * u.std() * lfilter([np.sqrt(1 - memory**2)], [1, -memory], draws, axis=0)


def rod(rows, sensors, periods=20, seed=0):
    """Waves that enter a rod from both ends."""
    t, x = np.linspace(0, 2 * np.pi * periods, rows), np.linspace(0, 1, sensors)
    phases = np.random.default_rng(seed).uniform(0, 7, 3)
    u = 0.0
    for size, pace, depth, phase in zip((1, 0.5, 0.7), (1, 2.3, 1.4), (x, x, 1 - x), phases, strict=True):
        u = u + size * np.outer(np.exp(1j * (pace * t + phase)), np.exp(-np.sqrt((0.5 + 1j * pace) / 0.1) * depth)).real
    return {"t": t, "x": x, "u": with_noise(u, 0.05, seed)}


def pulse(rows, sensors):
    t, x = np.linspace(0, 1.2, rows), np.linspace(0, 1, sensors)
    age = 0.5 + t[:, None]
    u = np.exp(-((x + 0.1 - t[:, None]) ** 2) / (4 * 0.004 * age)) / np.sqrt(age)
    return {"t": t, "x": x, "u": with_noise(u, 0.05)}


def runs():
    records = [rod(500, 8, periods=4, seed=seed) for seed in range(20)]
    return records[0] | {"u": np.stack([record["u"] for record in records])}


def plate():
    """A warm spot that spreads, as a thermal camera sees it."""
    t, x = np.linspace(0, 1, 100), np.linspace(0, 1, 128)
    age = 0.3 + t[:, None, None]
    u = np.exp(-((x[:, None] - 0.45) ** 2 + (x - 0.6) ** 2) / (4 * 0.02 * age)) / age
    return {"t": t, "x": x, "y": x, "u": with_noise(u, 0.1, memory=0.0)}


RECORDS = {
    "rod": LargeRecord(lambda: rod(6000, 6), ROD, {"D": 0.1, "h": 0.5}),
    "pulse": LargeRecord(lambda: pulse(1200, 150), PULSE, {"D": 0.004, "v": 1}),
    "runs": LargeRecord(runs, ROD, {"D": 0.1, "h": 0.5}, 30),
    "line_500k": LargeRecord(lambda: rod(2000, 250), ROD, {"D": 0.1, "h": 0.5}),
    "line_5m": LargeRecord(lambda: rod(20_000, 250, periods=200), ROD, {"D": 0.1, "h": 0.5}, 60),
    "plate": LargeRecord(plate, "u_t = D*lap(u)", {"D": 0.02}, 60),
}


def timed(checkout, path, equation):
    """Return the seconds, the peak megabytes and the JSON of one fit by the code in a checkout."""
    command = [sys.executable, "-m", "ksepl_cli", "fit", path, "--equation", equation, "--ends", "open", "--json"]
    began = time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, "-o", f"{path}.h5", "--force"], cwd=checkout, **pipes) as process:
        printed = process.stdout.read()
        *_, usage = os.wait4(process.pid, 0)
    return time.perf_counter() - began, usage.ru_maxrss / 1024, json.loads(printed or "null")


def measure(name, folder):
    record, path = RECORDS[name], f"{folder}/{name}.npz"
    np.savez(path, **record.arrays())
    seconds, peak, result = timed(ROOT, path, record.equation)
    errors = [abs(result["estimates"][key] - value) / result["std"][key] for key, value in record.truth.items()]
    precision = max(result["std"][key] / value for key, value in record.truth.items())
    detail = f"{peak:.0f} MB; {result['verdict']}; off by {max(errors):.1f} standard errors of up to {precision:.2%}"
    report(f"{name}: seconds", seconds, record.seconds, detail=detail)
    if other := os.environ.get("KSEPL_OTHER"):
        their_seconds, _, theirs = timed(other, path, record.equation)
        if theirs:
            precision = max(theirs["std"][key] / value for key, value in record.truth.items())
            report("    times as fast as the other", their_seconds / seconds, detail=f"theirs: {precision:.2%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for chosen in sys.argv[1:] or RECORDS:
            measure(chosen, scratch)
