"""The same data and seeds through ksepl, PySINDy's weak form, DAPPER's ensemble Kalman filter and DeepXDE's network.

All get the true terms. Each peer also gets the best of several settings, chosen against the truth on a seed of
its own. DAPPER gets the true noise and first guesses within 10%. ksepl gets nothing more.
"""

import sys
import time

import numpy as np

from benchmarks import public_data, walled
from benchmarks.common import peer
from benchmarks.public_data import largest_error

CASES = [
    *(("kuramoto_sivishinky", share) for share in (0.0, 0.01, 0.1, 0.5, 1.0)),
    ("burgers", 0.0),
    ("burgers", 0.1),
    ("KdV_sine", 0.1),
]
OPEN = {  # what makes the data, its noise, and the truth
    "heat, six sensors": (lambda share, seed: walled.heat_with_loss(seed=seed, share=share), 0.1, walled.LOSS_TERMS),
    "heat, 500 scattered samples": (walled.heat_samples, 0.02, walled.LOSS_TERMS),
    "burgers_shock, 2,000 scattered samples": (walled.shock_samples, 0.01, walled.SHOCK),
    "a window of kuramoto_sivishinky": (walled.ks_window, 0.1, public_data.KS),
}
TRUTH = public_data.TRUTH | {name: truth for name, (*_, truth) in OPEN.items()}
SEEDS, TUNING_SEED = range(5), 1000
PATIENCE, LEAST_SECONDS = 100, 30  # a network trains for this many times our time, and no less than this


def load(name, share=0.0, seed=0):
    return OPEN[name][0](share, seed) if name in OPEN else public_data.load(name, share, seed)


def score(estimate, settings, name, share):
    """The median error and seconds of ``estimate(t, x, u, name, noise, **setting)``, with its best setting."""

    def attempt(setting, seed):
        t, x, u = load(name, share, seed)
        noise, began = share * load(name)[2].std(), time.perf_counter()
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


def _cells(scores):
    return " ".join(f"{s['error']:.1e}, {s['seconds']:.1f} s |" for s in scores)


def open_ends():
    print("| data | noise | ksepl | PySINDy | DeepXDE |\n|---|---|---|---|---|")
    for name, (_, share, _) in OPEN.items():
        scores = [score(ours, [{}], name, share), peer("pysindy_weak", name, share)]
        scores.append(peer("deepxde_inverse", name, share, max(PATIENCE * scores[0]["seconds"], LEAST_SECONDS)))
        print(f"| {name} | {share:.0%} |", _cells(scores), flush=True)
        print("    settings:", *(s["setting"] for s in scores[1:]), file=sys.stderr)


def periodic():
    print("| data | noise | ksepl | PySINDy | DAPPER |\n|---|---|---|---|---|")
    for name, share in CASES:
        scores = [score(ours, [{}], name, share), peer("pysindy_weak", name, share), peer("dapper_enkf", name, share)]
        print(f"| {name} | {share:.0%} |", _cells(scores), flush=True)
        print("    settings:", *(s["setting"] for s in scores[1:]), file=sys.stderr)


if __name__ == "__main__":
    public_data.require()
    for part in sys.argv[1:] or ["periodic", "open_ends"]:
        {"periodic": periodic, "open_ends": open_ends}[part]()
