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


class SingleCurve(NamedTuple):
    """A public experiment with known conditions. ``published`` has each estimate and its standard error."""

    files: list[str]
    options: dict
    published: dict

    @property
    def paths(self):
        return [FOLDER / name for name in self.files]


SINGLE_CURVES = {
    "pumping test": SingleCurve(
        ["piezometer_h30.txt", "piezometer_h90.txt"],
        {
            "equation": "Ss*h_t = k*lap(h); h(r,0) = 0; 2*pi*0.2*7*k*h_r(0.2,t) = 788; h(inf,t) = 0",
            "geometry": "cylinder",
            "observe": "h(d,t)",
            "per_run": "d=30,90",
            "time_unit": "d",
        },
        {"k": (66.089, 1.655), "Ss": (2.541e-5, 2.414e-6)},
    ),
    "sand column": SingleCurve(
        ["sand_column.csv"],
        {"equation": "c_t = D*c_xx - v*c_x; c(x,0) = 0; v*c(0,t) - D*c_x(0,t) = v; c(inf,t) = 0"},
        {"v": (2.49955, 0.00244), "D": (0.13042, 0.00487)},
    ),
    "tritium": SingleCurve(
        ["glendale_tritium.csv"],
        {
            "equation": "beta*c_t = D/1125*c_xx - c_x - w*(c - s); (1 - beta)*s_t = w*(c - s); "
            "c(x,0) = 0; s(x,0) = 0; c(0,t) = step(3.102 - t); c(inf,t) = 0",
            "observe": "c(1,t)",
        },
        {"D": (15.57, 3.5), "beta": (0.8226, 0.028), "w": (0.871, 0.24)},
    ),
    "protein release": SingleCurve(
        ["bsa_release.csv"],
        {
            "equation": "c_t = D*lap(c); c(r,0) = 1; c(5.1e-4,t) = 0",
            "geometry": "sphere",
            "observe": "B + (100 - B)*(1 - mean(c))",
            "time_unit": "s",
        },
        {"D": (2.942e-15, 4.0e-16), "B": (3.47, 2.24)},
    ),
    "oxygen demand": SingleCurve(
        ["boxbod.csv"],
        {"equation": "y_t = b2*(b1 - y); y(0) = 0"},
        {"b1": (213.809, 12.35), "b2": (0.547237, 0.1046)},
    ),
}
PINENE = SingleCurve(
    ["alpha_pinene.csv"],
    {
        "equation": "y1_t = -(k1 + k2)*y1; y2_t = k1*y1; y3_t = k2*y1 - (k3 + k4)*y3 + k5*y5; y4_t = k3*y3; "
        "y5_t = k4*y3 - k5*y5; y1(0) = 100; y2(0) = 0; y3(0) = 0; y4(0) = 0; y5(0) = 0",
        "sigma": "1",
    },
    {},
)
PINENE_SUM_OF_SQUARES, PINENE_SAMPLES = 19.8721, 40
TITANIUM_ZIRCONIUM = SingleCurve(
    ["TiZr_exp.csv"],
    {
        "equation": "c_t = dx(D(c)*c_x); c(x,0) = step(x - x0); c(-inf,t) = 0; c(inf,t) = 1",
        "observe": "X = c(x,360000)",
    },
    {},
)
INTERDIFFUSION = {0.1: 0.468, 0.3: 0.406, 0.5: 0.345, 0.7: 0.258, 0.9: 0.143}  # published, by concentration
