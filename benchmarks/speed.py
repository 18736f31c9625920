"""The main job against its bare Fourier transforms; memory; the first compile; sweeps on two workers."""

import os
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numba
import numpy as np
import rocket_fft

from benchmarks.common import best_in_turn, ksepl, median_ratio, peak_megabytes, report, seconds
from ksepl_cli import load_spec, run
from ksepl_cli.experiment.runner import execute
from ksepl_cli.pde.vectors import aligned_zeros

STAGES = 6


@numba.njit
def transform_pairs(count, spectrum, field, result, axes):
    for _ in range(count):
        rocket_fft.c2r(spectrum, field, axes, False, 1.0, 1)
        rocket_fft.r2c(field, result, axes, True, 1.0, 1)


def bare_transforms(points):
    """What does that many pairs of transforms: row by row or two rows at once, whichever is faster."""

    def way(*rows):
        spectrum, result = (aligned_zeros((*rows, points // 2 + 1), complex) for _ in range(2))
        spectrum[..., 1:100], field = 1e-2, aligned_zeros((*rows, points), float)
        return lambda pairs: transform_pairs(
            pairs // max(rows, default=1), spectrum, field, result, np.array([len(rows)])
        )

    ways = {"alone": way(), "batched": way(2)}
    times = best_in_turn(5, **{name: partial(do, 20_000) for name, do in ways.items()})
    return ways[min(times, key=times.get)]


def loop_ratio(spec, output, bare, pairs):
    """The whole run, spin-up and storing included, with a sample of bare transforms timed after each block."""
    samples = []
    total = seconds(
        lambda: execute(spec, output, force=True, progress=lambda *_: samples.append(seconds(partial(bare, 1000))))
    )
    return (total - sum(samples)) / (np.mean(samples) * pairs / 1000)


def second_core(folder):
    def on(threads, *overrides):
        command = ["run", "navier_stokes", *overrides, "-o", folder / "flow.h5", "--force"]
        return lambda: ksepl(*command, env=os.environ | {"KSEPL_THREADS": threads})

    ratio, took = median_ratio(2, one=on("1"), two=on("2"))
    report("navier_stokes: one core / two", ratio, at_least=1.6, detail=f"{took / ratio:.1f} s on two")
    unspun = {name: on(threads, "truth.spinup=0") for name, threads in (("one", "1"), ("two", "2"))}
    report("    with no spin-up, which only one core can do", median_ratio(2, **unspun)[0])


def main(folder):
    second_core(folder)
    spec, fast, output = load_spec("multi_linear"), load_spec("fast"), folder / "run.h5"
    command = ["run", "multi_linear", "-o", output, "--force"]
    bare = bare_transforms(spec.domain.points)
    pairs = STAGES * round((2 * spec.t_final + spec.truth.spinup) / spec.solver.dt)  # of the truth and the estimate
    times = best_in_turn(
        7,
        bare=partial(bare, pairs),
        loop=lambda: run(spec),
        command=lambda: ksepl(*command),
        fast=lambda: run(fast),
    )
    with mock.patch.dict(os.environ, KSEPL_THREADS="1"):
        ratio = np.median([loop_ratio(spec, output, bare, pairs) for _ in range(5)])
        alone = median_ratio(3, command=lambda: ksepl(*command), bare=partial(bare, pairs))[0]
    shared = median_ratio(3, command=lambda: ksepl(*command), bare=partial(bare, pairs))[0]
    detail = {name: f"{value:.3f} s" for name, value in times.items()}
    report("multi_linear: bare transforms, seconds", times["bare"])
    report("multi_linear: loop on one core, storing included / bare", ratio, 1.5)
    report("multi_linear: whole command on one core / bare", alone, 2.5)
    report("multi_linear: whole command on two cores / bare", shared, 1.5, detail=detail["command"])
    report("multi_linear's loop / fast's, in memory", times["loop"] / times["fast"], at_least=30, detail=detail["fast"])
    report("fast: largest error", max(run(fast).errors.values()), 1e-10)

    report("peak memory, MB", peak_megabytes(*command), 400)
    report("peak memory with t_final ten times longer, MB", peak_megabytes(*command, "t_final=500"), 400)
    cold = seconds(lambda: ksepl(*command, env=os.environ | {"NUMBA_CACHE_DIR": str(folder)}))
    report("first compile, seconds", cold - times["command"], 45)

    sweep = ["sweep", "alpha", "-o", folder / "alpha", "--force", "-j"]
    times = best_in_turn(2, one=lambda: ksepl(*sweep, 1), two=lambda: ksepl(*sweep, 2))
    report("sweep alpha: one worker / two", times["one"] / times["two"], at_least=1.7, detail=f"{times['two']:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
