"""Four single curves through `ksepl fit`, and through py-pde under lmfit, at equal accuracy.

Each is timed as a whole command, in processor seconds. Both must come within a tenth of a standard error of the least-
squares fit of the exact solution. py-pde gets guesses within a factor of two, the coarsest mesh that is accurate
enough, and the faster of two stiff integrators. ksepl gets the equation and nothing more.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import curve_fit

from benchmarks.common import KSEPL, ONE_THREAD, PEERS, ROOT, report
from benchmarks.textbook import cooling_slab, fractional_uptake, head_near_well, ogata_banks

NOISE = 0.01  # of the curve's standard deviation
ACCURACY = 0.1  # in standard errors
GUESS_FACTORS = (1.6, 0.6)
CELLS = (16, 32, 64, 128, 256, 512, 1024)
INTEGRATORS = ("LSODA", "BDF")


class Curve(NamedTuple):
    """One experiment. ``exact`` takes the times and then the parameters."""

    flags: list
    truth: dict
    times: np.ndarray
    exact: Callable


CURVES = {
    "quench": Curve(
        ["--equation", "T_t = a*T_xx; T(x,0) = 1; T_x(0,t) = 0; -T_x(1,t) = h*T(1,t)", "--observe", "T(0.5,t)"],
        {"a": 0.8, "h": 3.0},
        np.linspace(0.02, 1, 50),
        lambda times, a, h: cooling_slab(times, 0.5, a, h),
    ),
    "sphere": Curve(
        ["--equation", "c_t = D*lap(c); c(r,0) = 0; c(1,t) = 1", "--observe", "M*mean(c)", "--geometry", "sphere"],
        {"D": 0.3, "M": 5.0},
        np.geomspace(0.005, 1, 30),
        lambda times, diffusivity, mass: mass * fractional_uptake(times, diffusivity, 3),
    ),
    "column": Curve(
        ["--equation", "c_t = D*c_xx - v*c_x; c(x,0) = 0; c(0,t) = 1; c(inf,t) = 0", "--observe", "c(1,t)"],
        {"D": 0.06, "v": 2.0},
        np.linspace(0.02, 1, 50),
        lambda times, dispersion, velocity: ogata_banks(times, velocity, dispersion),
    ),
    "well": Curve(
        [
            *("--equation", "S*h_t = K*lap(h); h(r,0) = 0; 0.01*K*h_r(0.01,t) = 1; h(inf,t) = 0"),
            *("--observe", "h(1,t)", "--geometry", "cylinder"),
        ],
        {"S": 0.02, "K": 2.0},
        np.geomspace(1e-3, 1, 30),
        lambda times, storage, conductivity: head_near_well(times, 1, conductivity / storage, 0.01) / conductivity,
    ),
}


class Timing(NamedTuple):
    """How one command did."""

    seconds: float
    error: float  # the largest, in standard errors


def timed(command, reference, std):
    """Run a command that prints its estimates as JSON, and compare them with the ``reference``."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT, env=os.environ | ONE_THREAD)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    estimates = json.loads(done.stdout)["estimates"]
    errors = [abs(estimates[name] - value) for name, value in reference.items()] / std
    return Timing(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, errors.max())


def compare(name, folder):
    """Report how many times as fast ksepl is on one curve."""
    curve = CURVES[name]
    exact = curve.exact(curve.times, *curve.truth.values())
    values = exact + NOISE * exact.std() * np.random.default_rng(0).standard_normal(len(exact))
    path = Path(folder) / f"{name}.csv"
    np.savetxt(path, np.column_stack([curve.times, values]), delimiter=",", header="t,value", comments="")
    optimum, covariance = curve_fit(curve.exact, curve.times, values, list(curve.truth.values()), epsfcn=1e-10)
    reference, std = dict(zip(curve.truth, optimum, strict=True)), np.sqrt(np.diag(covariance))

    ours = timed([*KSEPL, "fit", path, *curve.flags, "--json", "-o", path.with_suffix(".h5")], reference, std)
    guesses = {key: value * factor for (key, value), factor in zip(curve.truth.items(), GUESS_FACTORS, strict=True)}

    def peer(cells, integrator):
        arguments = [name, path, json.dumps(guesses), str(cells), integrator]
        return timed([PEERS, "-m", "benchmarks.peers.pypde_lmfit", *arguments], reference, std)

    for cells in CELLS:
        theirs = peer(cells, INTEGRATORS[0])
        if theirs.error <= ACCURACY:
            break
    others = [peer(cells, integrator) for integrator in INTEGRATORS[1:]]
    theirs = min([theirs, *(other for other in others if other.error <= ACCURACY)])

    report(f"{name}: our error, in standard errors", ours.error, ACCURACY)
    detail = (
        f"{ours.seconds:.1f} s against {theirs.seconds:.1f} s, with {cells} cells and an error of {theirs.error:.2f}"
    )
    report(f"{name}: times as fast as py-pde under lmfit", theirs.seconds / ours.seconds, at_least=5, detail=detail)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for chosen in sys.argv[1:] or CURVES:
            compare(chosen, scratch)
