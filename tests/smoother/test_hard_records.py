"""Records with sudden changes, poor starts, functions that jump, and faults in one part. All have exact solutions."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.problems import step_response
from ksepl_cli import fit, predict
from ksepl_cli.figures.run import draw_run
from ksepl_cli.smoother.jumps import sudden_changes
from ksepl_cli.smoother.splines import Axis, Mesh, interpolating
from tests import samples
from tests.samples import white_noise
from tests.support import assert_right, saved

LOSS = "u_t = D*u_xx - k*u"
STREAM_BED = "u_t = D*u_xx - v*u_x"
X = np.linspace(0, 1, 11)


def walls(t, switches, x=X, noise=0.004):
    """The left wall is switched between 0 and 1 at these times."""
    u = sum((-1) ** count * step_response(t - at, x, 0.2, 0.8, is_flux=False) for count, at in enumerate(switches))
    return u + white_noise(noise, u.shape)


def test_a_spline_with_a_jump_holds_a_different_polynomial_on_each_side():
    def broken(t):
        return np.where(t < 0.3, t**3, 2 - t**2)

    mesh = Mesh((Axis.even(0, 1, cells=7, degree=3, jumps=[0.3]),), components=1)
    spline = interpolating(mesh, broken(mesh.greville()[0])[:, None])
    t = np.append(np.linspace(0, 1, 50), 0.3)
    assert spline.on_grid([t])[:, 0] == pytest.approx(broken(t), abs=1e-12)


@given(st.floats(7, 200), st.floats(0, 7), st.floats(0, 0.1), st.integers(12, 200))
def test_a_sampled_wave_has_no_sudden_change(period, phase, noise, rows):
    t = np.arange(float(rows))
    assert not sudden_changes(t, 1.4 * np.sin(2 * np.pi * t / period + phase) + white_noise(noise, rows)).any()


@given(st.floats(40, 200), st.floats(0, 7), st.integers(0, 58))
def test_a_step_on_a_wave_is_found_in_its_interval(period, phase, interval):
    t = np.arange(60.0)
    found = np.flatnonzero(sudden_changes(t, np.sin(2 * np.pi * t / period + phase) + (t > interval)))
    assert interval in found
    assert np.abs(found - interval).max() <= 1


@pytest.mark.parametrize("options", [{}, {"initial": "0"}])
def test_a_wall_that_steps_just_after_the_first_row(options):
    t = np.linspace(0, 4.4, 12)
    result = fit(saved(t, X, walls(t, [1e-3], noise=0.002)), equation=LOSS, **options)
    assert_right(result, {"D": 0.2, "k": 0.8})
    assert any("starts afresh at t = 0." in note for note in result.notes)


def test_a_square_wave_is_fitted_and_predicted_across_its_steps():
    t, switches = np.linspace(0, 9, 61), [1.42, 3.81, 6.55]
    result = fit(saved(t, X, walls(t, switches)), equation=LOSS, output="fit.h5")
    assert_right(result, {"D": 0.2, "k": 0.8})
    found = predict("fit.h5")
    assert -0.1 < np.nanmin(found["u"]) < np.nanmax(found["u"]) < 1.1  # the rows within a step are left blank
    settled = np.abs(found["t"][:, None] - switches).min(axis=1) > 0.4
    assert found["u"][settled] == pytest.approx(walls(found["t"], switches, found["x"], noise=0)[settled], abs=0.02)


def test_a_plate_whose_initial_state_disagrees_with_its_boundaries():
    t, x = np.linspace(0, 1, 16), np.linspace(0, 1, 9)
    slab = 1 - step_response(t - 1e-9, x, 0.2, 1e-6, is_flux=False)
    path = samples.as_npz(t=t, x=x, y=x, u=slab[:, :, None] * slab[:, None] + white_noise(0.003, (16, 9, 9)))
    conditions = {"left": "u = 0", "bottom": "u = 0", "right": "u_x = 0", "top": "u_y = 0", "initial": "1"}
    assert_right(fit(path, equation="u_t = D*lap(u)", **conditions), {"D": 0.2})


def test_rows_from_before_and_after_a_probe_was_in_the_ground_are_set_aside():
    t, depths = 0.5 * np.arange(300), np.array([10, 20, 30, 40])
    u = samples.stream_bed_temperatures(t, depths)
    in_air = np.where(t < 3, 1.0, 0.3 ** np.maximum(2 * (t - 2.5), 0)) + (t > 145)
    u += in_air[:, None] * (8 + white_noise(0.3, u.shape, seed=1)) + white_noise(0.01, u.shape)
    assert_right(fit(saved(t, depths, u), equation=STREAM_BED), {"D": 28, "v": 0.4})


def test_noise_that_differs_between_sensors_does_not_draw_a_fourth_derivative_to_zero():
    t, x = np.linspace(0, 1.2, 50), np.linspace(0, 2, 50)
    u = sum(np.cos(k * x - 0.8 * k**2 * t[:, None] + k) for k in (4, 4.7))
    gains = 1 + white_noise(0.2, len(x))
    result = fit(saved(t[:, None] + 0 * x, x, gains * u), equation="u_tt = -a*u_xxxx", keep_outliers=True)
    assert result.estimates["a"] == pytest.approx(0.64, abs=3 * min(result.std["a"], 0.03))


@pytest.mark.parametrize("ends", ["periodic", "open"])
@pytest.mark.parametrize("size", [1e-30, 1e25])
def test_a_nonlinear_parameter_is_found_far_from_one(size, ends):
    t, x = 0.1 * np.arange(30), samples.ring(24)
    path = saved(t, x, samples.waves(t, x, diffusivity=0.2, modes=3) + white_noise(0.002, (30, 24)))
    assert_right(fit(path, equation=f"u_t = {size}/m*u_xx", ends=ends), {"m": 5 * size})


@pytest.mark.parametrize(("guess", "sign"), [(None, 1), ("C=-1", -1)])
def test_a_squared_function_does_not_stick_at_zero(guess, sign):
    """With C = x, u_tt = dx(C^2*u_x) has the waves x^(-1/2)*cos(k*log(x) - w*t), where w^2 = k^2 + 1/4."""
    t, x = np.linspace(0, 2, 41), np.linspace(1, 2, 21)
    u = sum(np.cos(k * np.log(x) - np.hypot(k, 0.5) * t[:, None]) / np.sqrt(x) for k in (3, -5))
    result = fit(saved(t, x, u + white_noise(0.005, u.shape)), equation="u_tt = dx(C(x)^2*u_x)", guess=guess)
    assert result.functions["C"]["value"] == pytest.approx(sign * np.array(result.functions["C"]["at"]), rel=0.02)


@pytest.mark.parametrize("estimator", ["smoother", "shooting"])
def test_the_band_of_a_source_holds_beside_its_jumps(estimator):
    t, x, k = np.linspace(0, 2, 41), np.linspace(0, 1, 21), np.pi * np.arange(1, 500)
    amplitudes = 10 * (np.cos(0.3 * k) - np.cos(0.5 * k)) / (0.1 * k**3)
    u = (amplitudes * (1 - np.exp(-0.1 * np.outer(t, k**2)))) @ np.sin(np.outer(k, x))
    conditions = {"left": "u = 0", "right": "u = 0", "initial": "0", "estimator": estimator}
    result = fit(saved(t, x, u + white_noise(0.005, u.shape)), equation="u_t = D*u_xx + q(x)", **conditions)
    at, value, std = (np.array(result.functions["q"][key]) for key in ("at", "value", "std"))
    truth = 5 * np.heaviside(np.round(0.1 - np.abs(at - 0.4), 9), 0.5)
    errors = np.abs(value - truth) / std
    assert np.mean(errors < 2) > 0.9
    assert errors.max() < 4
    assert np.median(std) < 1


def test_a_band_that_means_nothing_does_not_flatten_the_picture():
    t, x = 0.1 * np.arange(15), samples.ring(12)
    path = saved(t, x, samples.waves(t, x, diffusivity=0.2, modes=2) + white_noise(0.02, (15, 12)))
    result = fit(path, equation="u_t = D(t)*u_xx", ends="periodic")
    result.functions["D"]["std"][-1] = 1e6
    low, high = draw_run(result).subfigs[-1].axes[0].get_ylim()
    assert high - low < 5 * np.abs(result.functions["D"]["value"]).max()


def test_a_disturbed_stretch_is_located_and_the_advice_cures_it():
    t, depths = 0.5 * np.arange(300), np.linspace(10, 40, 5)
    u = samples.stream_bed_temperatures(t, depths) + white_noise(0.01, (300, 5))
    u += 0.3 * np.exp(-(((t[:, None] - 125) / 4) ** 2)) * [0, 1, -1, 1, 0]
    result = fit(saved(t, depths, u), equation=STREAM_BED)
    (selection,) = re.findall(r"--select (t=0:[\d.]*\d)", result.reason)
    assert abs(result.estimates["D"] - 28) < 3 * result.std["D"]
    assert "ringed" in draw_run(result).axes[0].get_title("right")
    cured = fit("data.npz", equation=STREAM_BED, select=selection)
    assert cured.verdict == "converged"
    assert_right(cured, {"D": 28, "v": 0.4})


@pytest.mark.parametrize(("sensor", "advice"), [(3, "x = 25. Check its position"), (5, "x = 35. Check its position")])
def test_a_sensor_with_a_wrong_gain_is_located(sensor, advice):
    t, depths = 0.5 * np.arange(200), np.linspace(10, 45, 8)
    u = samples.stream_bed_temperatures(t, depths)
    u[:, sensor] += 0.15 * (u[:, sensor] - u[:, sensor].mean())
    result = fit(saved(t, depths, u + white_noise(0.01, u.shape)), equation=STREAM_BED, keep_outliers=True)
    assert advice in result.reason


def test_with_three_sensors_a_note_says_what_a_misplaced_one_would_do():
    t, depths = 0.5 * np.arange(200), np.array([10.0, 20, 30])

    def fitted(true_depths):
        u = samples.stream_bed_temperatures(t, true_depths) + white_noise(0.005, (200, 3))
        return fit(saved(t, depths, u), equation=STREAM_BED)

    placed, misplaced = fitted(depths), fitted(np.array([10, 20.2, 30]))
    (foretold,) = re.findall(r"An error of 0.2 in the middle one would move .*v by ([\d.]*\d)", " ".join(placed.notes))
    assert abs(misplaced.estimates["v"] - placed.estimates["v"]) == pytest.approx(float(foretold), rel=0.2)
