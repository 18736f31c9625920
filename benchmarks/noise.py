"""Noisy fits over many seeds: errors, how often the 95% intervals hold, and discovery."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import public_data
from benchmarks.common import report
from benchmarks.public_data import KS, TRUTH, largest_error
from ksepl_cli import fit, load_spec
from ksepl_cli.experiment.export import write_observations

SEEDS = 20  # for the median error
MORE_SEEDS = 60  # for coverage, which twenty correlated triples would measure too roughly
SENSORS = "46 simulated sensors"
LEVELS = [
    *(
        ("kuramoto_sivishinky", share, target)
        for share, target in ((0.01, 5e-5), (0.1, 5e-4), (0.5, 3e-3), (1.0, 1e-2))
    ),
    ("burgers", 0.1, None),
    (SENSORS, 0.1, None),
    ("KdV_sine", 0.1, None),
]


def one_fit(name, share, discover, seed):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.npz"
        if name == SENSORS:
            write_observations(load_spec("ks_sensors", [f"observer.seed={seed}"]), path, force=False)
        else:
            np.savez(path, **dict(zip("txu", public_data.load(name, share, seed), strict=True)))
        began = time.perf_counter()
        result = fit(path, None if discover else list(TRUTH.get(name, KS)), discover=discover)
        return result.estimates, result.std, result.verdict, time.perf_counter() - began


def main(pool):
    for name, share, target in LEVELS:
        truth, fits = TRUTH.get(name, KS), list(pool.map(partial(one_fit, name, share, False), range(MORE_SEEDS)))
        errors = [largest_error(estimates, truth) for estimates, *_ in fits]
        scores = np.array(
            [[(estimates[term] - truth[term]) / std[term] for term in truth] for estimates, std, *_ in fits]
        )
        converged = f"{sum(verdict == 'converged' for _, _, verdict, _ in fits)} of {len(fits)} converged"
        report(f"{name}, {share:.0%} noise: median error", np.median(errors[:SEEDS]), target, detail=converged)
        detail = f"errors are {np.sqrt(np.mean(scores**2)):.2f} standard errors"
        report("    95% intervals that cover the truth, %", 100 * np.mean(np.abs(scores) < 1.96), 99, 88, detail)
        report("    longest fit, seconds", max(took for *_, took in fits), 20)

    trials = [*((name, 0.0, 1) for name in TRUTH), *((name, 0.1, 10) for name in list(TRUTH)[:3])]
    for name, share, seeds in trials:
        fits = list(pool.map(partial(one_fit, name, share, True), range(seeds)))
        right = sum(set(estimates) == set(TRUTH[name]) for estimates, *_ in fits)
        detail = f"{np.median([took for *_, took in fits]):.1f} s"
        report(
            f"{name}, {share:.0%} noise: exact discoveries of {seeds}",
            right,
            at_least=np.ceil(0.9 * seeds),
            detail=detail,
        )


if __name__ == "__main__":
    public_data.require()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as workers:
        main(workers)
