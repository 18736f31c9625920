"""Runs and fits of coupled fields in one to three dimensions."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from PIL import Image

from ksepl_cli import InputError, fit, load_spec, run
from tests.support import histories

SMALL_FLOW = ["navier_stokes", "domain.points=[48, 48]", "truth.spinup=1"]
PLATE = {
    "equation": {"text": "u_t = D*lap(u) - c*u_x + sin(x + y - t)", "parameters": {"D": 0.1, "c": 1}},
    "domain": {"length": ["2*pi", "2*pi"], "points": [16, 16]},
    "solver": {"scheme": "etdrk4", "dt": 0.01},
    "truth": {"initial": "sin(x) + cos(2*x - y)"},
    "observer": {"kind": "fourier", "modes": 4},
    "estimator": {"unknown": {"D": 0.2, "c": 1.5}},
    "t_final": 20,
}


@pytest.mark.parametrize(
    "name", ["navier_stokes", "ks_2d", "brusselator", "ginzburg_landau", "fitzhugh_nagumo", "ks_3d"]
)
def test_a_shipped_system_is_learned(name):
    result = run(name)
    assert result.verdict == "converged"
    assert max(result.errors.values()) < (1e-9 if name == "navier_stokes" else 1e-8)


@pytest.mark.parametrize(
    ("overrides", "tolerance"),
    [
        (["estimator.method=least_squares"], 1e-4),
        (["observer={kind: points, count: 12}", "estimator.method=least_squares"], 1e-3),
        (["observer={kind: points, count: 8, interval: 0.2, noise: 0.02}", "estimator.method=kalman"], 1e-2),
    ],
)
def test_observers_and_estimators_on_a_plane(overrides, tolerance):
    assert max(run(load_spec(PLATE, overrides)).errors.values()) < tolerance


def test_a_parameter_that_enters_nonlinearly_needs_sensitivity():
    text = "equation.text=u_t = D*lap(u) - c^2*u_x + sin(x + y - t)"
    with pytest.raises(InputError, match="sensitivity"):
        run(load_spec(PLATE, [text]))
    assert run(load_spec(PLATE, [text, "estimator.method=sensitivity", "observer.interval=0.2"])).errors["c"] < 1e-8


@pytest.mark.parametrize("case", [SMALL_FLOW, ["brusselator", "domain.points=[48, 48]"]], ids=["flow", "rows"])
def test_neither_threads_nor_a_break_change_a_bit(ksepl, monkeypatch, case):
    monkeypatch.setenv("KSEPL_THREADS", "1")
    ksepl("run", *case, "t_final=2", "-o", "one.h5")
    monkeypatch.setenv("KSEPL_THREADS", "3")
    ksepl("run", *case, "t_final=1", "-o", "three.h5")
    assert ksepl("run", *case, "t_final=2", "-o", "three.h5", "--resume").code == 0
    assert histories("one.h5") == histories("three.h5")


def test_a_flow_opens_in_xarray_and_is_drawn(ksepl):
    ksepl("run", *SMALL_FLOW, "t_final=0.05", "-o", "flow.h5")
    with xarray.open_dataset("flow.h5", group="snapshots") as snapshots:
        assert snapshots.truth.dims == ("time", "x", "y")
    assert ksepl("plot", "flow.h5").code == ksepl("plot", "flow.h5", "-o", "flow.gif").code == 0
    with Image.open("flow.gif") as film:
        assert film.n_frames > 3


def test_a_simulated_plane_is_fitted_clean_and_by_held_passes(ksepl):
    text, truth = PLATE["equation"].values()
    Path("plate.yaml").write_text(json.dumps(PLATE))
    assert ksepl("simulate", "plate.yaml", "observer.modes=8", "observer.interval=0.2", "-o", "plate.npz").code == 0
    assert fit("plate.npz", equation=text).estimates == pytest.approx(truth, rel=1e-6)
    arrays = dict(np.load("plate.npz"))
    np.savez("noisy.npz", **arrays | {"u": np.random.default_rng(0).normal(arrays["u"], 0.05)})
    result = fit("noisy.npz", equation=text, estimator="held")
    assert all(abs(result.estimates[name] - value) < 4 * result.std[name] < 0.02 for name, value in truth.items())
