"""Centring an equation on its fields' means changes how it is stepped and searched, and never what it says."""

import numpy as np
import pytest

from ksepl_cli.equation.centring import centred, centred_basis, has_products_of
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import from_terms, read_equation
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.stepper import Stepper


@pytest.mark.parametrize(
    ("text", "space"),
    [
        ("u_t = a*u*u_x + b*u^2*u_x + c*u*u_xx + d*u_x^2 + g*u_x", "x"),
        ("u_t = a*(u - u^3) + b*dx(u^2*u_x) - 2*u*u_x + u^2*u_xx", "x"),
        ("u_t = a*sin(x)*u^2 + u*cos(w*t) + b*u*exp(-k*u^2) + sin(x)", "x"),
        ("u_t = a*u_xx - u*v^2 + f*(1 - u); v_t = b*v_xx + u*v^2 - k*v*u_x", "x"),
        ("u_t = a*lap(u^3) - u*u_x - b*u*u_y", "xy"),
        ("u_t = i*a*u_xx + i*b*abs(u)^2*u", "x"),
        ("u_tt = a*u_xx + b*u*u_t", "x"),
    ],
)
def test_a_centred_equation_has_the_same_terms(text, space):
    equation = read_equation(text)
    form = form_of(equation, space)
    split = centred(form, dict(zip(equation.fields, (3.0, -2.0), strict=False)))
    assert split.pieces != form.pieces

    generator = np.random.default_rng(0)
    grid = Grid([2 * np.pi] * len(space), 48, form.degree, components=len(form.components))
    states = grid.analyse(1 + generator.standard_normal((2, len(form.components), *[5] * len(space))))
    values = generator.uniform(0.5, 1, len(form.parameters))
    before, after = (Stepper(grid, one, "etdrk4").terms(states, np.array([0.3, 0.7]), values) for one in (form, split))
    assert np.abs(after[0] - before[0]).max() < 1e-11 * np.abs(before[0]).max()
    assert np.abs(after - before).max() < 1e-6 * np.abs(before).max()


def test_the_linear_part_of_a_product_turns_the_waves():
    form = centred(form_of(from_terms(("u*u_x",)), "x"), {"u": 1000.0})
    assert form.rates(np.array([2.0]), np.array([[3.0]])) == pytest.approx(-6000j)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (("u^2*u_x", "u*u_x", "u_x"), [[1, 0, 0], [-20, 1, 0], [100, -10, 1]]),  # (u - 10)^2 u_x and (u - 10) u_x
        (("u_xx", "u*u_x"), [[1, 0], [0, 1]]),  # nothing can cancel
        (("u", "u^2"), [[1, -10], [0, 1]]),  # u (u - 10), as no unknown is a constant
    ],
)
def test_centred_parameters_multiply_powers_of_the_deviation(terms, expected):
    form = centred(form_of(from_terms(terms), "x"), {"u": 10.0})
    assert centred_basis(form, np.ones(len(terms)), np.arange(len(terms))) == pytest.approx(np.array(expected))


def test_only_an_undifferentiated_factor_has_a_mean_to_split_off():
    assert has_products_of(form_of(from_terms(("u*u_xx",)), "x"), "u")
    assert not has_products_of(form_of(from_terms(("u", "u_xx", "u_x^2")), "x"), "u")
