"""How often `fit --discover` finds the true terms of the calibration's problems, and whether it trusts any others.

python -m benchmarks.discovery [FIRST_SEED [COUNT]]

Lower seeds than the default ones are for development.
"""

import sys

import numpy as np

from benchmarks.calibrate import TRUSTED, fitted, pool
from benchmarks.common import report
from benchmarks.problems import problem

FIRST_SEED, COUNT = 450_000, 150


def outcome(seed):
    """Whether the data determines the terms, the set is exact, and it is trusted; and the seconds."""
    if (case := problem(seed)).kind == "wrong":  # which hides a true term
        return None
    result, seconds = fitted(case, terms=None, discover=True)
    if isinstance(result, Exception):
        raise result
    exact = case.kind != "alike" and set(result.estimates) == {term for term, value in case.truth.items() if value}
    if result.verdict in TRUSTED and not exact:
        print(f"{seed} {case.title}: {result.verdict} on {', '.join(result.estimates)}", flush=True)
    return case.kind != "alike", exact, result.verdict in TRUSTED, seconds


def main(first=FIRST_SEED, count=COUNT):
    with pool() as workers:
        outcomes = [one for one in workers.map(outcome, range(first, first + count)) if one]
    determined, exact, trusted, seconds = map(np.array, zip(*outcomes, strict=True))
    share = 100 * np.mean((exact & trusted)[determined])
    report("discovery: the exact set, trusted, %", share, detail=f"of {determined.sum()}; {exact.sum()} exact")
    report("discovery: another set, trusted", int(np.sum(trusted & ~exact)), 0, detail=f"of {len(outcomes)}")
    report("discovery: longest fit, seconds", seconds.max(), 30, detail=f"median {np.median(seconds):.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
