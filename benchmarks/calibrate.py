"""How far `fit`'s verdicts and error bars can be trusted, over many generated problems.

    python -m benchmarks.calibrate [FIRST_SEED [COUNT]]

Seeds below 440,000 are for development. The docs report the default ones, which are not looked at until then.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.common import ONE_THREAD, report
from benchmarks.problems import problem
from ksepl_cli import InputError, fit

FIRST_SEED, COUNT = 440_000, 300
TRUSTED = ("converged", "approximate")
WELL_ABOVE = 2.0  # times the noise


class Score(NamedTuple):
    seed: int
    kind: str
    title: str
    verdict: str
    reason: str
    seconds: float
    errors: tuple = ()  # in standard deviations
    far_off: bool = False
    loud: bool = False  # whether the residual is well above the noise
    noisy: bool = False

    @property
    def trusted(self):
        return self.verdict in TRUSTED

    @property
    def fault(self):
        """What must never happen."""
        if self.kind == "wrong":
            return self.verdict == "converged" and self.loud
        return self.trusted and (self.far_off or self.kind == "alike")


def fitted(case, **options):
    """The result or the exception, and the seconds."""
    with tempfile.TemporaryDirectory() as folder:
        t = np.repeat(case.t[:, None], len(case.x), axis=1)  # a mesh, lest the table be square
        np.savez(f"{folder}/data.npz", t=t, x=case.x, u=case.u)
        began = time.perf_counter()
        try:
            return fit(f"{folder}/data.npz", **case.options | options), time.perf_counter() - began
        except Exception as error:
            return error, time.perf_counter() - began


def score(seed):
    result, seconds = fitted(case := problem(seed))
    if isinstance(result, Exception):
        verdict = "refused" if isinstance(result, InputError) else "traceback"
        return Score(seed, case.kind, case.title, verdict, repr(result), seconds)
    truth = np.array(list(case.truth.values()))
    errors, std = (np.array([values[name] for name in case.truth]) for values in (result.estimates, result.std))
    errors = np.abs(errors - truth)
    # A coefficient that is truly zero has no value of its own to be compared with, so only its error bar counts.
    far_off = bool(np.any((errors > 5 * std) & (errors > 1e-3 * np.abs(truth))))
    loud = np.sqrt(max(1 - (result.explained or 0), 0)) > WELL_ABOVE * max(case.noise, 1e-4)
    reason = f"{result.config['estimator']['method']}: {result.reason}"
    return Score(
        seed, case.kind, case.title, result.verdict, reason, seconds, tuple(errors / std), far_off, loud, case.noise > 0
    )


def pool():
    os.environ.update(ONE_THREAD, KSEPL_THREADS="1")
    score(1)  # compiles both solvers, which is no part of a fit's time
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def main(first=FIRST_SEED, count=COUNT):
    scores = []
    with pool() as workers:
        for one in workers.map(score, range(first, first + count)):
            scores.append(one)
            if one.fault or one.seconds > 15 or (one.kind == "right" and not one.trusted) or one.verdict == "traceback":
                errors = np.round(one.errors, 1)
                print(
                    f"{'FAULT ' * one.fault}{one.seed} {one.title}: {one.verdict} {errors}, {one.seconds:.0f} s. "
                    f"{one.reason}",
                    flush=True,
                )
    by_kind = {kind: [one for one in scores if one.kind == kind] for kind in ("right", "alike", "wrong")}
    for kind, found in by_kind.items():
        print(kind, dict(Counter(one.verdict for one in found)))
    right = by_kind["right"]
    errors = np.concatenate([one.errors for one in right if one.trusted])
    noisy = np.concatenate([one.errors for one in right if one.trusted and one.noisy])
    report("right model: trusted, and over 5 std and 1e-3 off", sum(one.fault for one in right), 0)
    report("right model: 95% intervals that cover, %", 100 * np.mean(errors < 1.96), 98, 90, f"of {len(errors)}")
    report("    where there is any noise or rounding", 100 * np.mean(noisy < 1.96), 98, 90, f"of {len(noisy)}")
    report(
        "right model: trusted, %", 100 * np.mean([one.trusted for one in right]), at_least=95, detail=f"of {len(right)}"
    )
    report("terms that cannot be told apart: trusted", sum(one.fault for one in by_kind["alike"]), 0)
    report("a missing term, well above the noise: converged", sum(one.fault for one in by_kind["wrong"]), 0)
    report("tracebacks", sum(one.verdict == "traceback" for one in scores), 0)
    seconds = [one.seconds for one in scores]
    report("longest fit, seconds", max(seconds), 30, detail=f"median {np.median(seconds):.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
