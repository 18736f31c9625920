"""The public data sets, from dynamicslab/pysindy and maziarraissi/DeepHPMs, and the fits that are asked of them.

They are not part of this project. KSEPL_DATA names the folder that holds them.
"""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

FOLDER = Path(os.environ.get("KSEPL_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
FIVE = ["u_x", "u_xx", "u_xxx", "u_xxxx", "u*u_x"]
KS = {"u_xx": 1.0, "u_xxxx": 1.0, "u*u_x": 1.0}
TRUTH = {
    "kuramoto_sivishinky": KS,
    "KS_chaotic": KS,
    "burgers": {"u_xx": -0.1, "u*u_x": 1.0},
    "KdV_sine": {"u_xxx": 1.0, "u*u_x": 1.0},
    "kdv": {"u_xxx": 1.0, "u*u_x": 6.0},
}


def require():
    if not FOLDER.is_dir():
        print("Skipped: the public data sets are not here. Name their folder in KSEPL_DATA; see docs/performance.md.")
        raise SystemExit


def load(name, noise=0.0, seed=0):
    """t, x and u (time, space), with Gaussian noise of this share of the field's standard deviation."""
    file = loadmat(FOLDER / f"{name}.mat")
    t, u = (file["tt"], file["uu"].T) if "uu" in file else (file["t"], file["usol"].real.T)
    return t.ravel(), file["x"].ravel(), u + noise * u.std() * np.random.default_rng(seed).standard_normal(u.shape)


def largest_error(estimates, truth):
    """Relative to the largest coefficient."""
    errors = [abs(estimates.get(name, 0) - truth.get(name, 0)) for name in {*estimates, *truth}]
    return max(errors) / max(map(abs, truth.values()))


class Fit(NamedTuple):
    name: str
    target: float
    variant: str = ""

    @property
    def title(self):
        return f"{self.name}, {self.variant}" if self.variant else self.name

    @property
    def terms(self):
        return FIVE if TRUTH[self.name] is KS else list(TRUTH[self.name])

    @property
    def options(self):
        return {"21 modes": {"modes": 21}, "64 sensors": {"length": "32*pi"}}.get(self.variant, {})

    def arrays(self):
        t, x, u = load(self.name)
        rows = slice(None, None, 2 if self.variant == "every second snapshot" else 1)
        columns = slice(None)
        if self.variant == "64 sensors":
            columns = np.sort(np.random.default_rng(0).choice(len(x), 64, replace=False))
        return t[rows], x[columns], u[rows, columns]


CLEAN_FITS = [
    Fit("kuramoto_sivishinky", 1e-7),
    Fit("kuramoto_sivishinky", 1e-7, "21 modes"),
    Fit("kuramoto_sivishinky", 1e-6, "every second snapshot"),
    Fit("kuramoto_sivishinky", 1e-5, "64 sensors"),
    Fit("KS_chaotic", 1e-7),
    Fit("KS_chaotic", 1e-7, "21 modes"),
    Fit("burgers", 1e-8),
    Fit("KdV_sine", 1e-8),
    Fit("kdv", 1e-4),
]
