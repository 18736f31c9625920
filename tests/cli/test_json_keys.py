"""The statistics that `--json` reports of a fit, for each method and for files that were stored without them."""

import shutil

import numpy as np
import pytest
from scipy.optimize import least_squares

from ksepl_cli import open_run
from tests.samples import ring, white_noise
from tests.support import ROOT, saved

KEYS = ("method", "identifiable", "std_independent", "correlation", "rmse", "aic")
T, X = np.linspace(0, 3, 60), ring(32)
WAVENUMBERS = np.arange(1, 4)
NOISE = 0.2


def solution(diffusivity, loss, *amplitudes):
    """Three waves of u_t = D*u_xx - h*u, with the amplitudes of their sines and then of their cosines."""
    decay = np.exp(-np.outer(T, diffusivity * WAVENUMBERS**2 + loss))
    sines, cosines = np.reshape(amplitudes, (2, -1))
    phases = np.outer(WAVENUMBERS, X)
    return (decay * sines) @ np.sin(phases) + (decay * cosines) @ np.cos(phases)


@pytest.mark.parametrize("method", ["kalman", "smoother"])
def test_the_statistics_are_those_of_a_least_squares_fit_of_the_exact_solution(ksepl, method):
    truth = [0.1, 0.2, 10, 0, 5, 3, 8, -4]
    u = solution(*truth) + white_noise(NOISE, (len(T), len(X)))
    reference = least_squares(lambda unknowns: (solution(*unknowns) - u).ravel(), truth)
    rmse = np.sqrt(np.mean(reference.fun**2))
    covariance = rmse**2 * np.linalg.inv(reference.jac.T @ reference.jac)
    std = np.sqrt(np.diag(covariance))
    correlation = pytest.approx(covariance[0, 1] / (std[0] * std[1]), abs=0.02)

    command = ["fit", saved(T, X, u), "--equation", "u_t = D*u_xx - h*u", "--estimator", method, "-o", "fit.h5"]
    found = ksepl(*command, "--json").json
    assert (found["method"], found["verdict"]) == (method, "converged")
    assert found["identifiable"] == {"D": True, "h": True}
    assert found["std_independent"] == pytest.approx({"D": std[0], "h": std[1]}, rel=0.1)
    assert found["correlation"] == {"D": {"D": 1, "h": correlation}, "h": {"D": correlation, "h": 1}}
    assert found["rmse"] == pytest.approx(rmse, rel=0.03)
    # The state's free values count as parameters. There are at most two for each of the 16 waves, and one is fixed.
    count = u.size
    if method == "kalman":  # which observes only the mean and the longest waves
        count = len(T) * (2 * open_run("fit.h5").config["observer"]["modes"] - 1)
    penalty = found["aic"] - count * np.log(found["rmse"] ** 2)
    assert 2 * 2 <= penalty <= 2 * (2 + len(X))

    shown = ksepl("show", "fit.h5", "--json").json
    assert {key: shown[key] for key in KEYS} == {key: found[key] for key in KEYS}


def test_aic_prefers_the_right_model(ksepl):
    path = saved(T, X, solution(0.1, 0.2, 10, 0, 5, 3, 8, -4) + white_noise(NOISE, (len(T), len(X))))
    right, wrong = (
        ksepl("fit", path, "--equation", equation, "--force", "--json").json["aic"]
        for equation in ("u_t = D*u_xx - h*u", "u_t = D*u_xx")
    )
    assert right < wrong - 10


def test_each_parameter_is_said_to_be_identifiable_or_not(ksepl):
    u = np.exp(-0.3 * T[:, None]) * np.sin(2 * (X - T[:, None])) + white_noise(0.01, (len(T), len(X)))
    found = ksepl("fit", saved(T, X, u), "--terms", "u,u_x,u_xx", "--json").json
    assert found["verdict"] == "unidentifiable"
    assert found["identifiable"] == {"u": False, "u_x": True, "u_xx": False}
    assert abs(found["correlation"]["u"]["u_xx"]) > 0.95


@pytest.mark.parametrize(
    ("name", "method"),
    [("fit", "sensitivity"), ("held", "held"), ("kalman", "kalman"), ("smoother", "smoother")],
)
def test_a_file_of_format_1_has_its_method_and_empty_statistics(ksepl, name, method):
    path = shutil.copy(ROOT / "tests" / "fixtures" / f"format1_{name}.h5", "old.h5")
    shown = ksepl("show", path, "--json").json
    assert [shown[key] for key in KEYS] == [method, {}, {}, {}, None, None]
