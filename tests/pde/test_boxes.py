"""The solver on coupled fields and in several dimensions, against exact solutions."""

import numpy as np
import pytest

from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import read_equation
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.stepper import Stepper

AXIS = 2 * np.pi * np.arange(24) / 24
X, Y = np.ix_(AXIS, AXIS)
schemes = pytest.mark.parametrize("scheme", ["ark4", "etdrk4"])
MANUFACTURED = {
    "plane": (
        "s = sin(x + y)*cos(t); u_t = 0.1*lap(u) - u*u_x - sin(x + y)*sin(t) + 0.2*s + s*cos(x + y)*cos(t)",
        lambda t: [np.sin(X + Y) * np.cos(t)],
    ),
    "coupled": (
        "p = sin(x)*cos(t); q = cos(x)*sin(t); u_t = 0.3*u_xx + v_x - u*v + 0.3*p + p*q; v_t = u_x + u^2 - p^2",
        lambda t: [np.sin(AXIS) * np.cos(t), np.cos(AXIS) * np.sin(t)],
    ),
}


def error(text, exact, scheme, steps, until=1.0):
    start = np.array(exact(0.0))
    form = form_of(read_equation(text), "xyz"[: start.ndim - 1])
    grid = Grid(2 * np.pi, list(start.shape[1:]), form.degree, components=len(start))
    end = Stepper(grid, form, scheme).advance(grid.analyse(start[None]), np.zeros((1, 0)), 0.0, until / steps, steps)
    return np.abs(grid.evaluate(end)[0] - np.array(exact(until))).max()


@schemes
@pytest.mark.parametrize("name", MANUFACTURED)
def test_order_four(name, scheme):
    coarse, fine = (error(*MANUFACTURED[name], scheme, steps) for steps in (32, 64))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.25)


@schemes
def test_the_taylor_green_vortex_decays_at_its_exact_rate(scheme):
    text = "psi = -inv_lap(w); w_t + dy(psi)*w_x - dx(psi)*w_y = 0.1*lap(w)"
    assert error(text, lambda t: [2 * np.sin(X) * np.sin(Y) * np.exp(-0.2 * t)], scheme, 100) < 1e-12


@schemes
def test_a_wave_a_complex_field_and_a_cube(scheme):
    assert error("u_tt = 4*u_xx", lambda t: [np.sin(AXIS - 2 * t), -2 * np.cos(AXIS - 2 * t)], scheme, 400) < 1e-8
    text = "u_t = i*u_xx + i*abs(u)^2*u"
    assert error(text, lambda t: [np.cos(2 * AXIS - 3 * t), np.sin(2 * AXIS - 3 * t)], scheme, 400) < 1e-8
    x, y, z = np.ix_(AXIS[::2], AXIS[::2], AXIS[::2])
    assert error("u_t = 0.1*lap(u) - u_z", lambda t: [np.sin(x + 2 * y + z - t) * np.exp(-0.6 * t)], scheme, 200) < 1e-9
