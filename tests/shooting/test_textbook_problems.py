"""Textbook experiments, made from closed forms and fitted with no guesses, bounds or meshes."""

import signal
from subprocess import TimeoutExpired

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erfc

from ksepl_cli import InputError, fit, predict
from tests.samples import white_noise
from tests.support import assert_right_by_shooting, saved, start

T, X = np.linspace(0, 1, 41), np.linspace(0, 1, 11)
ODD = np.pi * (np.arange(2000) + 0.5)
TRUSTED = ("converged", "approximate")


def table(name="curve.csv", **columns):
    np.savetxt(name, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    return name


def quenched(t, x, diffusivity=0.4, rate=0.0):
    """u_t = diffusivity*u_xx - rate*u from 0, with 1 on the left and no flux on the right."""
    decay = np.sqrt(rate / diffusivity)
    rates = diffusivity * ODD**2 + rate
    transient = (2 * diffusivity * ODD / rates * np.exp(-np.outer(t, rates))) @ np.sin(np.outer(ODD, x))
    u = np.cosh(decay * (1 - x)) / np.cosh(decay) - transient
    u[t == 0] = 0.0
    return u


@pytest.mark.parametrize("initial", ["20", "first"])
def test_a_quenched_slab_in_si_units(initial):
    temperature = 20 + 80 * quenched(T, X) + white_noise(0.2, (len(T), len(X)))
    path = saved(300 * T, 0.1 * X[1:], temperature[:, 1:]) if initial == "20" else saved(300 * T, 0.1 * X, temperature)
    text = "T_t = a*T_xx; T(0,t) = 100; T_x(0.1,t) = 0"
    assert_right_by_shooting(fit(path, equation=text, initial=initial), {"a": 0.4 * 0.1**2 / 300})


def test_a_record_that_starts_after_its_initial_condition():
    t, k = T[4:], np.pi * np.arange(1, 200, 2)
    u = 10 * X * (1 - X) - (80 / k**3 * np.exp(-0.1 * np.outer(t, k**2))) @ np.sin(np.outer(k, X))
    path = saved(t, X, u + white_noise(0.005, u.shape))
    assert_right_by_shooting(
        fit(path, equation="u_t = D*u_xx + q; u(x,0) = 0", left="u = 0", right="u = 0"), {"D": 0.1, "q": 2}
    )


def test_runs_at_known_doses_share_their_parameters():
    doses = [0.5, 2]
    paths = [
        saved(T, X, dose * quenched(T, X, rate=3) + white_noise(0.005, (41, 11), seed), f"dose{seed}.npz")
        for seed, dose in enumerate(doses)
    ]
    conditions = {"left": "u = c0", "right": "u_x = 0", "initial": "0"}
    assert_right_by_shooting(
        fit(paths, equation="u_t = D*u_xx - k*u", per_run={"c0": doses}, **conditions), {"D": 0.4, "k": 3}
    )


def test_an_oscillator_over_several_periods_with_unknown_initial_values():
    t = np.linspace(0, 30, 150)
    exact = solve_ivp(lambda _, y: [y[1], 1.3 * (1 - y[0] ** 2) * y[1] - y[0]], (0, 30), [2, 1], t_eval=t, rtol=1e-10).y
    x1, x2 = exact + white_noise(0.05, exact.shape)
    result = fit(table(t=t, x1=x1, x2=x2), equation="x1' = x2; dx2/dt = mu*(1 - x1^2)*x2 - x1")
    assert_right_by_shooting(result, {"mu": 1.3, "x1(0)": 2, "x2(0)": 1})


def test_a_steady_profile():
    x = np.linspace(0, 5, 20)
    path = table(x=x, y=3 * np.exp(-x / 1.5) + white_noise(0.02, 20))
    assert_right_by_shooting(fit(path, equation="0 = y_xx - y/L^2; y(0) = y0; y(inf) = 0"), {"L": 1.5, "y0": 3})


def test_a_diffusivity_as_a_function_of_concentration_from_one_profile():
    """A similarity solution: if c = erfc(-s)/2 at x = 2*s + 0.3*exp(-s^2) and t = 1, Matano's integral gives D(c)."""
    s = np.linspace(-2.5, 2.5, 60)
    shift = 0.3 / np.sqrt(2)  # the mean of the second term, so that x = 0 is the Matano plane
    c, x = erfc(-s) / 2, 2 * s + 0.3 * np.exp(-(s**2)) - shift
    integral = -np.exp(-(s**2)) / np.sqrt(np.pi) + shift * (erfc(-np.sqrt(2) * s) / 2 - c)
    exact = -integral / 2 * (2 - 0.6 * s * np.exp(-(s**2))) * np.sqrt(np.pi) * np.exp(s**2)

    text = "c_t = dx(D(c)*c_x); c(x,0) = step(x - x0); c(-inf,t) = 0; c(inf,t) = 1"
    result = fit(table(x=5 + x, c=c + white_noise(5e-4, 60)), equation=text, observe="c(x,1)")
    assert_right_by_shooting(result, {"x0": 5})
    found, levels = result.functions["D"], [0.1, 0.3, 0.5, 0.7, 0.9]
    assert np.interp(levels, found["at"], found["value"]) == pytest.approx(np.interp(levels, c, exact), rel=0.05)
    assert found["constant"] is None


def test_a_velocity_inside_a_flux_may_change_its_sign():
    """In a steady state with no flux, D*u_x = v*u, so u = exp(sin(pi*x)) has v = pi*D*cos(pi*x)."""
    x = np.linspace(0, 1, 40)
    path = table(x=x, u=np.exp(np.sin(np.pi * x)) + white_noise(0.002, 40))
    found = fit(path, equation="0 = dx(u_x - v(x)*u); u(0) = 1; u_x(1) = v(x)*u(1)").functions["v"]
    assert np.interp([0.25, 0.75], found["at"], found["value"]) == pytest.approx([2.22, -2.22], rel=0.03)


def test_a_function_takes_no_bound_but_zero():
    with pytest.raises(InputError, match="--bounds"):
        fit(table(t=T, y=np.exp(-T)), equation="y_t = -k(t)*y; y(0) = 1", bounds="k=0.5:2")


def test_two_rates_that_can_be_exchanged_are_another_optimum_until_a_bound_rules_it_out():
    t = np.linspace(0.25, 10, 40)
    path = table(t=t, B=5 * 2 / (2 - 0.3) * (np.exp(-0.3 * t) - np.exp(-2 * t)) + white_noise(0.02, 40))
    text = "A_t = -k1*A; B_t = k1*A - k2*B; A(0) = A0; B(0) = 0"
    result = fit(path, equation=text)
    assert result.verdict == "unidentifiable"
    assert "Another optimum fits as well" in result.reason
    assert_right_by_shooting(fit(path, equation=text, bounds="k1=1:"), {"k1": 2, "k2": 0.3, "A0": 5})


def test_an_estimate_on_its_bound_is_said_to_be():
    path = table(t=T, y=np.exp(-2 * T) + white_noise(0.01, len(T)))
    result = fit(path, equation="y_t = -k*y; y(0) = 1", bounds="k=0:1.5")
    assert result.estimates["k"] == pytest.approx(1.5)
    assert any("k ends on its bound of 1.5" in note for note in result.notes)
    assert result.verdict not in TRUSTED


@pytest.mark.parametrize("sigma", ["sd", "2%"])
def test_weights_give_the_precision_of_a_regression_on_logarithms(sigma):
    exact = 100 * np.exp(-8 * T)
    y = exact * (1 + white_noise(0.02, len(T)))
    result = fit(table(t=T, y=y, sd=0.02 * exact), equation="y_t = -k*y", sigma=sigma)
    (slope, _), covariance = np.polyfit(T, np.log(y), 1, cov=True)
    assert result.estimates["k"] == pytest.approx(-slope, abs=0.2 * np.sqrt(covariance[0, 0]))
    assert result.std_independent["k"] == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.05)


def test_one_curve_predicts_the_whole_field_past_its_end():
    probe = quenched(T[1:], np.array([0.5]))[:, 0] + white_noise(1e-4, 40)
    text = "u_t = D*u_xx; u(x,0) = 0; u(0,t) = 1; u_x(1,t) = 0"
    found = predict(fit(table(t=T[1:], probe=probe), equation=text, observe="u(0.5,t)"), until=2)
    assert found["t"][-1] == pytest.approx(2)
    later = found["t"] > 0.01
    assert found["u"][later] == pytest.approx(quenched(found["t"][later], found["x"]), abs=3e-4)


def test_columns_that_look_exchanged_are_pointed_out():
    depth = np.linspace(0, 5, 20)
    path = table(X=3 * np.exp(-depth / 1.5) + white_noise(0.01, 20), depth=depth)
    text = "0 = y_xx - y/L^2; y(0) = 3; y(inf) = 0"
    assert any("give --x-name 'depth'" in note for note in fit(path, equation=text).notes)
    assert_right_by_shooting(fit(path, equation=text, x_name="depth"), {"L": 1.5})


def test_a_model_that_blows_up_at_any_value_is_refused():
    with pytest.raises(InputError, match=r"could not be solved at any of the .* blows up"):
        fit(table(t=T, y=1 + T), equation="y_t = (10 + k^2)*y^2; y(0) = 1")


def test_ctrl_c_stops_a_fit_inside_sundials():
    path = table(t=T, y=np.cos(T))
    process = start("fit", path, "--equation", "y_t = (1e7 + k^2)*z; z_t = -1e7*y; y(0) = 1; z(0) = 0", "-o", "fit.h5")
    assert any("shooting is used" in line for line in process.stderr)
    with pytest.raises(TimeoutExpired):  # by then it is integrating
        process.wait(3)
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "Traceback" not in errors
