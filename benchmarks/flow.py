"""`fit` on a 2D flow that another solver made: its errors, its time, and how often its intervals hold."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.common import ONE_THREAD, peer, report
from benchmarks.walled import noisy, relative_error
from ksepl_cli import fit, load_spec

SEEDS = 20
FLOW = load_spec("navier_stokes").equation


def one_fit(path, noise, seed):
    arrays = dict(np.load(path))
    np.savez(own := f"{path}.{seed}.npz", **arrays | {"w": noisy(arrays["w"], noise, seed)})
    began = time.perf_counter()
    result = fit(own, equation=FLOW.text)
    scores = [abs(result.estimates[name] - value) / result.std[name] for name, value in FLOW.parameters.items()]
    return relative_error(result.estimates, FLOW.parameters), time.perf_counter() - began, scores, result.verdict


def main(path):
    peer("exponax_flow", path)
    for noise, target in ((0.0, 1e-4), (0.1, 1e-2)):
        error, seconds, _, verdict = one_fit(path, noise, SEEDS)
        report(f"the flow, {noise:.0%} noise: error", error, target, detail=verdict)
        report("    seconds", seconds, 60)
    os.environ.update(ONE_THREAD, KSEPL_THREADS="1")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as workers:
        errors, _, scores, verdicts = zip(*workers.map(partial(one_fit, path, 0.1), range(SEEDS)), strict=True)
    detail = f"{verdicts.count('converged')} converged; median error {np.median(errors):.1e}, worst {max(errors):.1e}"
    report(
        f"    95% intervals that cover, of {SEEDS} seeds, %",
        100 * np.mean(np.array(scores) < 1.96),
        at_least=85,
        detail=detail,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(f"{folder}/flow.npz")
