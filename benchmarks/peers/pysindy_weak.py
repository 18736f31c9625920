"""Least squares on the true terms of PySINDy's weak-form library."""

import json
import sys

import numpy as np
import pysindy
from scipy.interpolate import CubicSpline, griddata

from benchmarks.compare import TRUTH, score

FEATURES = {"u": "u", "u_xx": "u_11", "u_xxx": "u_111", "u_xxxx": "u_1111", "u*u_x": "uu_1"}
SETTINGS = [{"share": share, "power": power} for share in (0.05, 0.1, 0.2, 0.35) for power in (4, 8)]


FEWEST = 64


def on_a_grid(t, x, u):
    if u.ndim == 2:
        fine = np.linspace(x[0], x[-1], FEWEST)
        return t, fine, CubicSpline(x, u, axis=1)(fine)
    points = np.column_stack([(t - t.min()) / np.ptp(t), (x - x.min()) / np.ptp(x)])
    mesh = np.linspace(0.02, 0.98, 2 * FEWEST)
    cubic, nearest = (griddata(points, u, (mesh[:, None], mesh[None]), method) for method in ("cubic", "nearest"))
    return t.min() + np.ptp(t) * mesh, x.min() + np.ptp(x) * mesh, np.where(np.isnan(cubic), nearest, cubic)


def estimate(t, x, u, name, _, share, power):
    if u.ndim == 1 or len(x) < FEWEST:  # it needs a grid, and one that is fine enough for its windows
        t, x, u = on_a_grid(t, x, u)
    np.random.seed(0)  # PySINDy places its windows with the global generator
    library = pysindy.WeakPDELibrary(
        function_library=pysindy.PolynomialLibrary(1, include_bias=False),
        derivative_order=max(term.count("x") for term in TRUTH[name]),
        spatiotemporal_grid=np.stack(np.meshgrid(x, t, indexing="ij"), axis=-1),
        H_xt=[share * np.ptp(x), share * np.ptp(t)],
        K=400,
        p=power,
    )
    field = u.T[..., None]
    columns = np.asarray(library.fit_transform([field])[0])
    chosen = [library.get_feature_names(["u"]).index(FEATURES[term]) for term in TRUTH[name]]
    solution = np.linalg.lstsq(columns[:, chosen], -np.asarray(library.convert_u_dot_integral(field)).ravel())[0]
    return dict(zip(TRUTH[name], solution, strict=True))


print(json.dumps(score(estimate, SETTINGS, sys.argv[1], float(sys.argv[2]))))
