"""A parameter's unit is right, or it is left out."""

import pytest

from ksepl_cli.equation.description import read_equation
from ksepl_cli.equation.units import parameter_units

UNITS = {"t": "s", "x": "m", "u": "K", "y": "g", "flux": "W"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "u_t = D*u_xx; u(x,t0) = u0; u(L,t) = 5; u_x(0,t) = q",
            {"D": "m^2/s", "t0": "s", "u0": "K", "L": "m", "q": "K/m"},
        ),
        (
            "u_t = dx((A + B*step(x - a))*u_x) + max(q, k*u)",
            {"A": "m^2/s", "B": "m^2/s", "a": "m", "q": "K/s", "k": "1/s"},
        ),
        ("y_t = k*y*(1 - y/K); y(0) = y0", {"k": "1/s", "K": "g", "y0": "g"}),
        ("0 = y_xx - y/L^2; y(0) = y0; y(inf) = 0", {"L": "m", "y0": "g"}),
        ("u_t = 2*D*u_zz - k*u^n", {"D": "m^2/s", "n": "1"}),
        ("7800*470*u_t = k*u_xx", {}),
        ("S*u_t = k*u_xx; 2*pi*0.2*7*k*u_x(0.2,t) = 788", {}),
        ("S*u_t = k*u_xx; k*u_x(0,t) = 1", {}),
    ],
)
def test_units_of_a_whole_problem(text, expected):
    assert parameter_units(read_equation(text), UNITS) == expected


def test_an_observation_has_its_columns_unit():
    equation = read_equation("u_t = D*lap(u)", "sphere").with_observations("flux = k*u_r(R,t); y = c*integral(u)")
    assert parameter_units(equation, UNITS) == {"D": "m^2/s", "k": "m W/K", "R": "m", "c": "g/(m^3 K)"}
