"""The method of lines against solutions from the textbooks, at its default tolerance of 1e-6 of their range."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import erfc, exp1, jn_zeros

from benchmarks.textbook import cooling_slab
from ksepl_cli.equation.description import read_equation
from ksepl_cli.lines.grid import solve_on_grid
from ksepl_cli.lines.model import build_model
from ksepl_cli.lines.setting import Points, RunSetting, SampledFunction, SolveFailed, Values
from ksepl_cli.lines.solver import Resolution, solve

TIMES = np.geomspace(1e-3, 1, 25)
TERMS = np.arange(1, 400)


def curve(text, observed, times=TIMES, geometry="slab", inputs=None, **parameters):
    """The observed expression at these times."""
    equation = read_equation(text, geometry).with_inputs(inputs or {}).with_observations(f"seen = {observed}")
    setting = RunSetting({}, inputs=inputs or {})
    return solve_on_grid(build_model(equation), setting, Values(parameters), {"t": times}, {"seen": "t"})["seen"]


def assert_exact(found, exact):
    assert np.abs(found - exact).max() < 1e-6 * np.abs(exact).max()


@pytest.mark.parametrize(
    ("geometry", "text", "dimensions", "roots"),
    [
        ("slab", "c_t = lap(c); c(x,0) = 0; c_x(0,t) = 0; c(1,t) = 1", 1, np.pi * (TERMS - 0.5)),
        ("cylinder", "c_t = lap(c); c(r,0) = 0; c(1,t) = 1", 2, jn_zeros(0, len(TERMS))),
        ("sphere", "c_t = lap(c); c(r,0) = 0; c(1,t) = 1", 3, np.pi * TERMS),
    ],
)
def test_uptake_after_a_step_at_the_surface(geometry, text, dimensions, roots):
    """Crank, The Mathematics of Diffusion, equations 4.18, 5.23 and 6.20."""
    exact = 1 - np.exp(-np.outer(TIMES, roots**2)) @ (2 * dimensions / roots**2)
    assert_exact(curve(text, "mean(c)", geometry=geometry), exact)


def test_theis_drawdown_around_a_thin_well():
    times = np.geomspace(1e-4, 1, 30)
    text = "2e-4*h_t = 400*lap(h); h(r,0) = 0; 2*pi*1e-3*400*h_r(1e-3,t) = 800; h(inf,t) = 0"
    exact = -800 / (4 * np.pi * 400) * exp1(30**2 * 2e-4 / (4 * 400 * times))
    assert_exact(curve(text, "h(30,t)", times, "cylinder"), exact)


@pytest.mark.parametrize("dispersion", [0.5, 0.02])
def test_ogata_and_banks_breakthrough(dispersion):
    times = np.linspace(0.02, 1, 50)
    width = np.sqrt(4 * dispersion * times)
    exact = (erfc((1 - 2 * times) / width) + np.exp(2 / dispersion) * erfc((1 + 2 * times) / width)) / 2
    text = "c_t = D*c_xx - 2*c_x; c(x,0) = 0; c(0,t) = 1; c(inf,t) = 0"
    assert_exact(curve(text, "c(1,t)", times, D=dispersion), exact)


def test_a_slab_in_a_finite_bath():
    """Crank's equation 4.37, for a bath of twice the slab's volume."""
    roots = np.array([brentq(lambda q: np.sin(q) + 2 * q * np.cos(q), (n - 0.5) * np.pi, n * np.pi) for n in TERMS])
    uptake = 1 - np.exp(-np.outer(TIMES, roots**2)) @ (12 / (3 + 4 * roots**2))
    text = "c_t = c_xx; c(x,0) = 0; c(0,t) = B; c_x(1,t) = 0; B_t = c_x(0,t)/2; B(0) = 1"
    assert_exact(curve(text, "B"), 1 - uptake / 3)


def test_a_measured_ramp_at_a_boundary():
    """Carslaw and Jaeger, Conduction of Heat in Solids, section 2.5."""
    times = np.linspace(0.05, 1, 20)
    z = 0.3 / np.sqrt(4 * times)
    exact = times * ((1 + 2 * z**2) * erfc(z) - 2 * z * np.exp(-(z**2)) / np.sqrt(np.pi))
    ramp = SampledFunction(np.linspace(0, 1, 11), np.linspace(0, 1, 11))
    text = "T_t = T_xx; T(x,0) = 0; T(0,t) = surface; T(inf,t) = 0"
    assert_exact(curve(text, "T(0.3,t)", times, inputs={"surface": ramp}), exact)


def test_a_short_pulse_that_a_thermostat_passes_on_is_not_stepped_over():
    demand = SampledFunction(np.linspace(0, 1, 201), np.where(np.abs(np.linspace(0, 1, 201) - 0.7) < 0.0125, 20.0, 0.0))
    heat = curve("y_t = step(demand - 10 - y); y(0) = 0", "y", np.array([0.1, 1]), inputs={"demand": demand})
    assert heat[-1] == pytest.approx(0.025, rel=0.02)


@settings(max_examples=10)
@given(st.integers(-9, 9), st.integers(-9, 9), st.integers(-9, 9))
def test_a_derivative_by_a_parameter_is_the_same_in_any_units(length, time, size):
    length, time, size = 10.0**length, 10.0**time, 10.0**size
    text = f"T_t = a*T_xx; T(x,0) = {size}; T_x(0,t) = 0; -T_x({length},t) = {2.5 / length}*T({length},t)"
    t = np.linspace(0.02, 1, 20)
    setting = RunSetting({"T": Points(time * t, np.full(20, length / 2))})
    sets = [Values({"a": factor * length**2 / time}) for factor in (1, 1 + 1e-6)]
    solved = solve(build_model(read_equation(text)), setting, sets, Resolution())["T"] / size
    exact = (cooling_slab(t, 0.5, 1 + 1e-4, 2.5) - cooling_slab(t, 0.5, 1, 2.5)) / 1e-4
    assert (solved[1] - solved[0]) / 1e-6 == pytest.approx(exact, abs=2e-3)


def test_a_steady_fin():
    x = np.linspace(0, 6, 13)
    model = build_model(read_equation("0 = y_xx - y/1.5^2; y(0) = 3; y(inf) = 0"))
    assert_exact(solve_on_grid(model, RunSetting({}), Values({}), {"x": x}, {"y": "x"})["y"], 3 * np.exp(-x / 1.5))


@settings(max_examples=6)
@given(st.floats(0.1, 0.9), st.floats(-3, 1), st.floats(0.1, 0.9))
def test_mass_is_conserved_across_layers(interface, log_ratio, front):
    text = "u_t = dx((1 + (D - 1)*step(x - a))*u_x); u(x,0) = step(b - x); u_x(0,t) = 0; u_x(1,t) = 0"
    assert curve(text, "integral(u)", a=interface, D=10**log_ratio, b=front) == pytest.approx(front, rel=1e-9)


def test_the_steady_flux_through_two_layers_is_that_of_resistances_in_series():
    text = "u_t = dx((0.5 - 0.4*step(x - 0.3))*u_x); u(x,0) = 0; u(0,t) = 1; u(1,t) = 0"
    flux = curve(text, "-0.1*u_x(1,t)", np.array([1.0, 50.0]))[-1]
    assert flux == pytest.approx(1 / (0.3 / 0.5 + 0.7 / 0.1), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "observed", "message"),
    [
        ("y_t = y^2; y(0) = 2", "y", r"blows up at t = 0\.(5|49)"),
        ("u_t = u_xx + u^2; u(x,0) = 4; u_x(0,t) = 0; u_x(1,t) = 0", "mean(u)", r"blows up at t = 0\.2"),
        ("u_t = -u_xx; u(x,0) = x; u(0,t) = 0; u(1,t) = 0", "mean(u)", "diffusivity of u is negative"),
        ("y_t = 1e7*z; z_t = -1e7*y; y(0) = 1; z(0) = 0", "y", "too stiff, or changes too fast: 50000 evaluations"),
        ("y_t = log(y); y(0) = -1", "y", "singular or not finite at t = "),
    ],
)
def test_a_model_without_a_solution_says_why_and_sundials_prints_nothing(capfd, text, observed, message):
    with pytest.raises(SolveFailed, match=message):
        curve(text, observed)
    assert capfd.readouterr() == ("", "")
