"""The same data and seeds through ksepl, PySINDy's weak form and DAPPER's ensemble Kalman filter.

All three get the true terms. Each peer also gets the best of several settings, chosen against the truth on a seed of
its own. DAPPER gets the true noise and first guesses within 10%. ksepl gets nothing more.
"""

import sys
import time

import numpy as np

from benchmarks import public_data
from benchmarks.common import peer
from benchmarks.public_data import TRUTH, largest_error

CASES = [
    *(("kuramoto_sivishinky", share) for share in (0.0, 0.01, 0.1, 0.5, 1.0)),
    ("burgers", 0.0),
    ("burgers", 0.1),
    ("KdV_sine", 0.1),
]
SEEDS, TUNING_SEED = range(5), 1000


def score(estimate, settings, name, share):
    """The median error and seconds of ``estimate(t, x, u, name, noise, **setting)``, with its best setting."""

    def attempt(setting, seed):
        t, x, u = public_data.load(name, share, seed)
        noise, began = share * public_data.load(name)[2].std(), time.perf_counter()
        error = largest_error(estimate(t, x, u, name, noise, **setting), TRUTH[name])
        return np.nan_to_num(error, nan=np.inf), time.perf_counter() - began

    best = min(settings, key=lambda setting: attempt(setting, TUNING_SEED))
    error, took = np.median([attempt(best, seed) for seed in (SEEDS if share else [0])], axis=0)
    return {"error": error, "seconds": took, "setting": best}


def ours(t, x, u, name, _):
    import tempfile

    from ksepl_cli import fit

    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/data.npz", t=t, x=x, u=u)
        return fit(f"{folder}/data.npz", list(TRUTH[name])).estimates


def main():
    print("| data | noise | ksepl | PySINDy | DAPPER |\n|---|---|---|---|---|")
    for name, share in CASES:
        scores = [score(ours, [{}], name, share), peer("pysindy_weak", name, share), peer("dapper_enkf", name, share)]
        print(f"| {name} | {share:.0%} |", *(f"{s['error']:.1e}, {s['seconds']:.1f} s |" for s in scores), flush=True)
        print("    settings:", *(s["setting"] for s in scores[1:]), file=sys.stderr)


if __name__ == "__main__":
    public_data.require()
    main()
