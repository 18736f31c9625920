"""A parameter's unit is right, or it is left out."""

import pytest

from ksepl_cli.equation.description import from_terms, read_equation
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


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u_t = k/(7800*470)*u_xx - h*(u - 21)", {"h": "1/s"}),
        ("rho = 2; rho*u_t = k*u_xx", {}),
        ("u_t = D*(1 + b*u)*u_xx", {"D": "m^2/s", "b": "1/K"}),
        ("u_t = (1 + b*u)*u_xx", {"b": "m^2/(s K)"}),
        ("u_t = 0.5*(1 + b*u)*u_xx", {}),
        ("u_t = sqrt(p - 2)*u_xx", {"p": "m^4/s^2"}),
        ("u_t = u_xx + r*u*(1 - u)", {"r": "1/(s K)"}),
        ("tau*u_t = 0.5*u_xx - u", {"tau": "s"}),
        ("a*u_t = u_xx - u", {}),
        ("u_t = D*(u_xx + u_x + u) + q", {"q": "K/s"}),
        ("u_t = D*u_xx + D*u_x + D*u + q", {"q": "K/s"}),
        ("u_t = A*sin(2*pi*f*t) + B*sin(2*t)", {"A": "K/s", "f": "1/s", "B": "K/s"}),
        ("u_t = -k*exp(-E/(8.314*u))", {"k": "K/s"}),
        ("u_t = -k*u^1.5", {"k": "1/(s K^(1/2))"}),
        ("u_t = -k*u^1.37", {"k": "1/(s K^(37/100))"}),
        ("u_t = -k*u^1.41421356", {}),
        ("u_t = -k*(u/U)^n", {"n": "1"}),
        ("u_t = D*(1 + b*u)^n*u_xx", {"D": "m^2/s", "b": "1/K", "n": "1"}),
        ("u_t = D*(1 + u)^n*u_xx", {"n": "1"}),
        ("u_t = dx(D(u)*u_x) + q(x)", {"D": "m^2/s", "q": "K/s"}),
    ],
)
def test_a_number_that_may_hide_a_unit_is_not_taken_for_pure(text, expected):
    assert parameter_units(read_equation(text), UNITS) == expected


@pytest.mark.parametrize(
    ("text", "units", "expected"),
    [
        ("u_t = nu*u_xx - a*u*u_x + f", {"t": "s", "x": "m", "u": "m/s"}, {"nu": "m^2/s", "a": "1", "f": "m/s^2"}),
        ("u_t = nu*u_xx - a*u*u_x", {"t": "s", "x": "m", "u": "cm/s"}, {"nu": "m^2/s", "a": "m/cm"}),
        ("c_t = D*c_xx - V*c/(K + c)", {"t": "s", "x": "mm", "c": "mM"}, {"D": "mm^2/s", "V": "mM/s", "K": "mM"}),
        ("c_t = -k*c^2; c(0) = c0", {"t": "h", "c": "mg/L"}, {"k": "L/(h mg)", "c0": "mg/L"}),
        ("u_t = D*u_xx + a*u_x^2", {"t": "s"}, {"D": "[x]^2/s", "a": "[x]^2/(s [u])"}),
        ("u_t = D*u_xx", {"u": "K"}, {}),
    ],
)
def test_units_are_simplified_and_keep_their_case(text, units, expected):
    assert parameter_units(read_equation(text), units) == expected


def test_terms_have_units_too():
    assert parameter_units(from_terms(("u", "u_xx", "u*u_x")), UNITS) == {
        "u": "1/s",
        "u_xx": "m^2/s",
        "u*u_x": "m/(s K)",
    }
