"""How far `fit`'s verdicts and standard errors can be trusted, over many generated problems.

    python -m benchmarks.calibrate [FIRST_SEED [COUNT [FAMILY ...]]]

The family "perfect" has COUNT problems with perfect sensors. "instruments" has half as many, with few sensors or sensor
offsets. "steps", with sudden changes at an open boundary, and "textbook", with known conditions, have a third as many.
Seeds below 470,000 are for development. The docs report the default ones, which are not looked at until then.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.common import ONE_THREAD, report
from benchmarks.problems import instrumented, problem, stepped
from benchmarks.textbook import textbook
from ksepl_cli import InputError, fit

FIRST_SEED, COUNT = 470_000, 300
TRUSTED = ("converged", "approximate")
WELL_ABOVE = 2.0  # times the noise


class Score(NamedTuple):
    """How one fit went. ``advised`` is the fit with --offsets, if the reason advised that flag."""

    seed: int
    kind: str
    title: str
    verdict: str
    reason: str
    seconds: float
    errors: tuple = ()  # in standard errors
    far_off: bool = False
    above_noise: bool = False  # whether the residual is well above the noise
    biased: bool = False
    advised: "Score | None" = None

    @property
    def trusted(self):
        return self.verdict in TRUSTED

    @property
    def trusted_in_the_end(self):
        return self.trusted or bool(self.advised and self.advised.trusted)

    @property
    def attempts(self):
        return [self, self.advised] if self.advised else [self]

    @property
    def fault(self):
        """What must never happen, at once or after following the advice."""
        if self.advised and self.advised.fault:
            return True
        if self.kind == "wrong":
            return self.verdict == "converged" and self.above_noise
        return self.trusted and (self.far_off or self.kind == "alike")


def fitted(case, **options):
    """The result or the exception, and the seconds."""
    with tempfile.TemporaryDirectory() as folder:
        data = case.save(folder)
        began = time.perf_counter()
        try:
            return fit(data, **case.options | options), time.perf_counter() - began
        except Exception as error:
            return error, time.perf_counter() - began


def score_case(case, **options):
    result, seconds = fitted(case, **options)
    if isinstance(result, Exception):
        verdict = "refused" if isinstance(result, InputError) else "traceback"
        return Score(case.seed, case.kind, case.title, verdict, repr(result), seconds)
    truth = np.array(list(case.truth.values()))
    estimates = np.array([result.estimates[name] for name in case.truth])
    std = np.array([result.std[name] for name in case.truth])
    errors = np.abs(estimates - truth)
    # A coefficient that is truly zero has no value of its own to be compared with, so only its standard error counts.
    far_off = bool(np.any((errors > 5 * std) & (errors > 1e-3 * np.abs(truth))))
    unexplained = np.sqrt(max(1 - (result.explained or 0), 0))
    follow_advice = "give --offsets" in result.reason and not options
    return Score(
        seed=case.seed,
        kind=case.kind,
        title=case.title,
        verdict=result.verdict,
        reason=f"{result.config['estimator']['method']}: {result.reason}",
        seconds=seconds,
        errors=tuple(errors / std),
        far_off=far_off,
        above_noise=unexplained > WELL_ABOVE * max(case.noise, 1e-4),
        biased=case.biased,
        advised=score_case(case, offsets=True) if follow_advice else None,
    )


def score(seed, family=problem):
    return score_case(family(seed))


def pool():
    os.environ.update(ONE_THREAD, KSEPL_THREADS="1")
    score(1)  # compiles both solvers, which is no part of a fit's time
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def print_if_notable(one):
    untrusted = one.kind == "right" and not one.trusted_in_the_end
    if one.fault or untrusted or one.seconds > 15 or one.verdict == "traceback":
        print("FAULT" if one.fault else "     ", one.seed, one.title)
        for attempt in one.attempts:
            errors = np.round(attempt.errors, 1)
            print(f"        {attempt.verdict} {errors}, {attempt.seconds:.0f} s. {attempt.reason}", flush=True)


def summarise(title, scores):
    print(f"\n{title}")
    by_kind = {kind: [one for one in scores if one.kind == kind] for kind in ("right", "alike", "wrong")}
    for kind, found in by_kind.items():
        print(kind, dict(Counter(one.verdict for one in found)))
    right = by_kind["right"]
    errors = np.concatenate([attempt.errors for one in right for attempt in one.attempts if attempt.trusted])
    report("right model: trusted, and over 5 std and 1e-3 off", sum(one.fault for one in right), 0)
    report("right model: 95% intervals that cover, %", 100 * np.mean(errors < 1.96), 97, 92, f"of {len(errors)}")
    at_once = f"of {len(right)}; {sum(one.trusted for one in right)} at once"
    trusted = 100 * np.mean([one.trusted_in_the_end for one in right])
    report("right model: trusted, at once or after the advice, %", trusted, at_least=95, detail=at_once)
    for biased, sensors in ((True, "biased"), (False, "perfect")):
        advised = [bool(one.advised) for one in right if one.biased == biased]
        if advised:
            report(f"right model, {sensors} sensors: --offsets advised", sum(advised), detail=f"of {len(advised)}")
    report("terms that cannot be told apart: trusted", sum(one.fault for one in by_kind["alike"]), 0)
    report("a missing term, well above the noise: converged", sum(one.fault for one in by_kind["wrong"]), 0)
    attempts = [attempt for one in scores for attempt in one.attempts]
    report("tracebacks", sum(attempt.verdict == "traceback" for attempt in attempts), 0)
    seconds = [attempt.seconds for attempt in attempts]
    report("longest fit, seconds", max(seconds), 30, detail=f"median {np.median(seconds):.1f}")


def main(first=FIRST_SEED, count=COUNT, *names):
    known = {
        "perfect": ("Perfect sensors", problem, count),
        "instruments": ("Few sensors, or offsets", instrumented, count // 2),
        "steps": ("Steps at an open boundary", stepped, count // 3),
        "textbook": ("Known conditions", textbook, count // 3),
    }
    families = [known[name] for name in names or known]
    scores = {title: [] for title, _, _ in families}
    with pool() as workers:
        for title, family, size in families:
            for one in workers.map(partial(score, family=family), range(first, first + size)):
                scores[title].append(one)
                print_if_notable(one)
    for title, found in scores.items():
        summarise(title, found)
    if len(scores) > 1:
        summarise("All", [one for found in scores.values() for one in found])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
