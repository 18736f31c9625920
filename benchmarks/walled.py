"""Data with walls, windows or scattered samples, whose answers are known. Nothing here uses ksepl."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from benchmarks import public_data

SOIL = {"columns": "TS_3_*", "positions": "5,10,20,30,40,50,60", "time_unit": "h", "equation": "u_t = D*u_xx"}
SCRATCH = {
    "field": "AvgDens", "equation": "u_t = D*u_xx + r*u*(1 - u/K)", "fix": "K=1.7e-3",
    "left": "u_x = 0", "right": "u_x = 0", "initial": "first",
}  # fmt: skip
JIN = {10: {"D": 310, "r": 0.044}, 14: {"D": 720, "r": 0.048}, 20: {"D": 1030, "r": 0.064}}  # Jin et al. (2016)
SHOCK = {"u_xx": -0.01 / np.pi, "u*u_x": 1.0}
LOSS = {"D": 0.1, "h": 0.5}
LOSS_TERMS = {"u_xx": -LOSS["D"], "u": LOSS["h"]}
VARYING = {
    "x": ("u_t = dx(D(x)*u_x)", lambda x: 0.1 + 0.04 * np.sin(4 * x)),
    "u": ("u_t = dx(D(u)*u_x)", lambda u: 0.1 * np.exp(0.5 * u)),
    "t": ("u_t = D(t)*u_xx", lambda t: 0.1 + 0.04 * np.sin(0.8 * t)),
}
REACTION = "A_t = D*A_xx - k*A*B^2; B_t = D*B_xx - 2*k*A*B^2"


def noisy(u, share, seed):
    return u + share * u.std() * np.random.default_rng(seed).standard_normal(u.shape)


def relative_error(estimates, truth):
    return max(abs(estimates[name] / value - 1) for name, value in truth.items())


def ks_window(noise=0.0, seed=0):
    t, x, u = public_data.load("kuramoto_sivishinky")
    return t[125:], x[300:600], noisy(u[125:, 300:600], noise, seed)


def shock_samples(noise=0.0, seed=0):
    """2,000 at random, as Raissi, Perdikaris and Karniadakis take them."""
    return _scattered(*public_data.load("burgers_shock"), 2000, noise, seed)


def _scattered(t, x, u, count, noise, seed):
    rows, columns = np.unravel_index(np.random.default_rng(seed).choice(u.size, count, replace=False), u.shape)
    return t[rows], x[columns], noisy(u[rows, columns], noise, seed)


def heat_with_loss(kind="white", seed=0, duration=10.0, share=0.1, sensors=6):
    """An exact solution of u_t = D*u_xx - h*u, made of waves that enter at both boundaries."""
    t, x = np.arange(0, duration, 0.05), np.linspace(0, 1, sensors)
    u = 0.0
    for size, pace, depth in ((1, 1.3, x), (0.6, 3.1, x), (0.7, 2.2, 1 - x), (0.8, 0.0, x)):
        u = u + size * np.exp(1j * pace * t[:, None] - np.sqrt((LOSS["h"] + 1j * pace) / LOSS["D"]) * depth).real
    draws = np.random.default_rng(seed).standard_normal((len(t) + 100, len(x)))
    draws = (lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], draws, axis=0) if kind == "correlated" else draws)[100:]
    return t, x, u + share * draws * (np.abs(u) if kind == "proportional" else u.std())


def heat_samples(noise=0.0, seed=0):
    t, x, u = heat_with_loss(duration=5.0, share=0.0, sensors=201)
    return _scattered(t, x, u, 500, noise, seed)


def _lines(rate, start, t, x, cells=200):
    """By second-order finite volumes on [0, 1]: ``(times, fields, x)``. Its own error is about 1e-4."""
    nodes = np.linspace(0, 1, cells + 1)
    first = np.atleast_2d(start(nodes))
    solution = solve_ivp(
        lambda time, y: rate(time, nodes, y.reshape(-1, len(first)).T).T.ravel(),
        (0, t[-1]), first.T.ravel(), "LSODA", t, rtol=1e-8, atol=1e-10, lband=len(first), uband=len(first),
    ).y.reshape(len(nodes), len(first), len(t))  # fmt: skip
    return np.array([[np.interp(x, nodes, field) for field in fields] for fields in solution.transpose(2, 1, 0)])


def varying_diffusion(variable, constant=False):
    """Twenty sensors on a rod whose two boundaries are driven."""
    law = (lambda value: 0.1 + 0 * value) if constant else VARYING[variable][1]

    def rate(time, x, fields):
        (u,) = fields
        between = {"x": (x[1:] + x[:-1]) / 2, "u": (u[1:] + u[:-1]) / 2, "t": time}[variable]
        inner = np.diff(law(between) * np.diff(u)) / x[1] ** 2
        return np.array([[3 * np.cos(3 * time) + 3.5 * np.cos(7 * time), *inner, -4.3 * np.cos(4.3 * time)]])

    t, x = np.linspace(0, 8, 201), np.linspace(0, 1, 20)
    return t, x, _lines(rate, lambda nodes: np.sin(np.pi * nodes) ** 2, t, x, cells=190)[:, 0]


def reaction():
    """t, x, A and B of REACTION with D = 0.02 and k = 2, with no-flux boundary conditions."""

    def rate(_, x, fields):
        laplacian = np.diff(np.pad(fields, ((0, 0), (1, 1)), mode="reflect"), 2) / x[1] ** 2
        return 0.02 * laplacian - 2 * fields[0] * fields[1] ** 2 * np.array([[1], [2]])

    t, x = np.linspace(0, 2, 81), np.linspace(0, 1, 41)
    fields = _lines(rate, lambda z: [1 + 0.5 * np.cos(3 * np.pi * z), 0.9 + 0.4 * np.cos(np.pi * z)], t, x)
    return t, x, fields[:, 0], fields[:, 1]


def soliton(height):
    """Of u_t + 0.5 u_x + u_xxx + 6 u u_x = 0."""
    t, x = np.linspace(0, 3, 30), np.linspace(-10, 14, 72)
    return t, x, height / np.cosh(np.sqrt(height / 2) * (x - (0.5 + 2 * height) * t[:, None])) ** 2
