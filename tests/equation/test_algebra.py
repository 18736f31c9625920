"""Expressions for the geometries and the functions, and what the smoother and the periodic solver make of them."""

import math

import numpy as np
import pytest

from ksepl_cli import fit
from ksepl_cli.equation.algebra import Algebra, Divergence, Integral, PointValue, evaluate
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import Inexpressible, read_equation
from ksepl_cli.smoother.model import SplineModel
from tests.support import saved


def right_side(text, geometry="slab", **options):
    algebra = Algebra(read_equation(text, geometry), "x", **options)
    balance = algebra.equation.balances[0]
    return algebra, algebra.convert(balance.right, balance)


@pytest.mark.parametrize(("geometry", "dimensions"), [("slab", 1), ("cylinder", 2), ("sphere", 3)])
def test_the_laplacian_of_the_squared_radius_is_twice_the_dimensions(geometry, dimensions):
    algebra, expression = right_side("u_t = lap(x^2)", geometry)
    assert evaluate(expression, {algebra.coordinates[1]: 0.7}) == pytest.approx(2 * dimensions)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("step(x - 0.4)", lambda x: float(x >= 0.4)),
        ("min(x, 0.5, 2 - 2*x)", lambda x: min(x, 0.5, 2 - 2 * x)),
        ("max(0.1, x^2)", lambda x: max(0.1, x**2)),
        ("erf(x)*erfc(2*x) + erf(1)", lambda x: math.erf(x) * math.erfc(2 * x) + math.erf(1)),
    ],
)
def test_a_function_and_its_derivative(formula, function):
    algebra, expression = right_side(f"u_t = {formula}")
    for x in (0.2, 0.6, 0.9):
        values = {algebra.coordinates[1]: x}
        assert evaluate(expression, values) == pytest.approx(function(x))
        slope = (function(x + 1e-6) - function(x - 1e-6)) / 2e-6
        assert evaluate(algebra.derivative(expression, 1), values) == pytest.approx(slope, abs=1e-8)


@pytest.mark.parametrize("text", ["u_t = dx(D*dx(u))", "J = D*u_x; u_t = J_x", "A = dx(D*u_x); u_t = A"])
def test_the_outer_derivative_of_a_flux_is_kept(text):
    algebra, expression = right_side(text, keeps_fluxes=True)
    assert algebra.meaning[expression] == Divergence(algebra.parameters["D"] * algebra.jet("u", 0, "x"), 0)


def test_points_and_integrals_are_symbols():
    algebra, expression = right_side("J = -D*c_x; B_t = J(L,t) + mean(c); c_t = c_xx")
    flux = -algebra.parameters["D"] * algebra.jet("c", 0, "x")
    meanings = {algebra.meaning[symbol] for symbol in expression.args}
    assert meanings == {PointValue(flux, algebra.parameters["L"], None), Integral(algebra.jet("c"), is_mean=True)}


@pytest.mark.parametrize("text", ["u_t = u_xx + step(t - 1)", "u_t = u_rr", "u_t = mean(u) + u_xx", "0 = u_xx - u"])
def test_the_periodic_solver_refuses_what_it_lacks(text):
    with pytest.raises(Inexpressible):
        form_of(read_equation(text), "x")


@pytest.mark.parametrize(
    "text",
    ["u_t = dx((1 + step(x - 1))*u_x)", "u_t = u_xx + step(x - a)", "u_t = lap(max(u, 0))", "u_t = u_xx; u(0,t) = 1"],
)
def test_the_smoother_refuses_what_it_would_get_wrong(text):
    with pytest.raises(Inexpressible):
        SplineModel(Algebra(read_equation(text), "x"), {})


@pytest.mark.parametrize(
    "options", [{"equation": "u_t = D*(u_rr + 2/r*u_r)"}, {"equation": "u_t = D*lap(u)", "geometry": "sphere"}]
)
def test_the_smoother_fits_a_sphere_through_its_centre(options):
    t, r = np.linspace(0, 1, 25), np.linspace(0, 1, 11)
    u = sum(np.exp(-0.1 * (n * np.pi) ** 2 * t[:, None]) * np.sinc(n * r) for n in (1, 2))
    result = fit(saved(t, r, u + np.random.default_rng(0).normal(0, 1e-3, u.shape)), **options)
    assert result.verdict == "converged"
    assert result.estimates["D"] == pytest.approx(0.1, abs=3 * result.std["D"])
    assert result.std["D"] < 1e-3


def test_a_profile_at_one_time_has_a_slope():
    x = np.linspace(0.05, 0.95, 12)
    slope = np.pi * np.cos(np.pi * x) * np.exp(-0.3 * np.pi**2 * 0.5)
    np.savetxt("slope.csv", np.column_stack([x, slope]), delimiter=",", header="x,slope", comments="")
    rod = "u_t = D*u_xx; u(x,0) = sin(pi*x); u(0,t) = 0; u(1,t) = 0"
    result = fit("slope.csv", equation=rod, observe="slope = dx(u(x,0.5))")
    assert result.estimates["D"] == pytest.approx(0.3, rel=1e-3)
