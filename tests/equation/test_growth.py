"""Text within the limits is taken or refused within seconds, by every solver, and its derivatives are right."""

import time
from contextlib import suppress

import numpy as np
import pytest
from scipy.special import erf, erfc

from ksepl_cli import InputError, fit
from ksepl_cli.equation.algebra import Algebra, evaluate, split
from ksepl_cli.equation.centring import centred
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import read_equation
from ksepl_cli.equation.units import parameter_units
from ksepl_cli.lines.model import build_model
from ksepl_cli.smoother.model import SplineModel
from tests.support import saved

SECONDS = 10  # of processor time. None takes a fifth of that, and unbounded each would take minutes at least.


def nested(pattern, times, core="u"):
    for _ in range(times):
        core = pattern.replace("#", core)
    return core


def chained(pattern, times):
    """Definitions b0, b1, ..., each of which is the pattern of the one before."""
    return "; ".join(["b0 = u + u_x", *(f"b{n + 1} = " + pattern.replace("#", f"b{n}") for n in range(times))])


BRACKETS = "*".join(f"(u + a{n})" for n in range(28))
USABLE = {
    "a sharp source": "k*sech(((x - c)/w)^10)",
    "eight tanh": "k*" + nested("tanh(#)", 8),
    "the modulus of a power": "k*abs(((x - c)/w + u)^16 + a)",
    "the root of a power": "sqrt(((x - c + a + b + u)/w)^16)",
    "a tower of powers": nested("u^(a*#)", 12),
    "a huge whole power": "k*" + nested("(#)^16", 8),
    "a vanishing fraction": "k*" + nested("(#)^16", 12, "u*u/(u + u)"),
    "van Genuchten": "dx(K*S^0.5*(1 - (1 - S^(1/m))^m)^2*(u_x + 1)); S = (1 + abs(a*u)^n)^(-m); m = 1 - 1/n",
}
EXCESSIVE = {
    "a huge whole number": nested("(#)^16", 8, "u + u"),
    "an exponent left by cancelling": "(u + u)^(((u + u)^16)^16/(u^16)^16)",
    "150 sines": nested("sin(#)", 150),
    "a continued fraction": nested("1/(a + #)", 90),
    "many arguments": "max(" + ",".join(f"u + {n}" for n in range(400)) + ")",
    "a long product": "*".join(f"(u + {n})" for n in range(190)),
    "complex exponentials": nested("exp(i*#)", 20),
    "a huge complex power": nested("(#)^16", 8, "i*u + i*x"),
    "Laplacians": nested("lap(#)", 150),
    "division by zero": "u/(a - a)",
    "overflow": "1e200*(1e200*u)",
}
BEYOND_SOME_SOLVER = {
    "brackets over the position": BRACKETS + "/x",
    "a power of a sum": "(u + a + b)^16",
    "powers within functions": nested("sin(#)^16", 8),
    "the modulus of a divergence": "abs(dx((x + a + b + c + u)^16*u_x))",
    "many long definitions": f"u; {chained('sin(#)*cos(#)', 9)};" + ";".join(f"c{n}=b9+{n}" for n in range(300)),
}


def for_periodic_solver(text):
    centred(form_of(read_equation(text), "x"), {"u": 3.0}).plain_factors()


def for_smoother(text):
    model = SplineModel(Algebra(read_equation(text), "x"), {})
    for name in model.unknown:
        model.space_order(name)


def for_shooting(text):
    equation = read_equation(text + "; u(x,0) = 1; u(0,t) = 1; u(1,t) = 0")
    build_model(equation)
    parameter_units(equation, {"u": "K", "t": "s"})


@pytest.fixture
def in_good_time():
    started = time.process_time()
    yield
    assert time.process_time() - started < SECONDS


@pytest.mark.usefixtures("in_good_time")
@pytest.mark.parametrize("prepare", [for_periodic_solver, for_smoother, for_shooting])
class TestEverySolver:
    @pytest.mark.parametrize("name", USABLE)
    def test_takes(self, prepare, name):
        prepare("u_t = D*u_xx + " + USABLE[name])

    @pytest.mark.parametrize("name", EXCESSIVE)
    def test_refuses(self, prepare, name):
        with pytest.raises(InputError):
            prepare("u_t = D*u_xx + " + EXCESSIVE[name])

    @pytest.mark.parametrize("name", BEYOND_SOME_SOLVER)
    def test_answers(self, prepare, name):
        with suppress(InputError):
            prepare("u_t = D*u_xx + " + BEYOND_SOME_SOLVER[name])


@pytest.mark.usefixtures("in_good_time")
def test_a_product_of_high_powers_of_many_fields_is_not_centred():
    fields = "abcdfghk"
    text = "; ".join(f"{name}_t = " + "*".join(f"{other}^16" for other in fields) for name in fields)
    form = form_of(read_equation(text), "x")
    assert centred(form, dict.fromkeys(fields, 3.0)) is form


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("sin(x)*cos(2*x)/tan(x)", lambda x: np.sin(x) * np.cos(2 * x) / np.tan(x)),
        ("sinh(x)^2 - cosh(3*x)*tanh(x^2)", lambda x: np.sinh(x) ** 2 - np.cosh(3 * x) * np.tanh(x**2)),
        ("sech(3*x) + arctan(x^2)", lambda x: 1 / np.cosh(3 * x) + np.arctan(x**2)),
        ("log(1 + x)/exp(x)^2 + x^x", lambda x: np.log(1 + x) * np.exp(-2 * x) + x**x),
        ("abs(x - 0.5)^1.5*sqrt(1/(1 + x))", lambda x: abs(x - 0.5) ** 1.5 / np.sqrt(1 + x)),
        ("erf(x^2) - 2*erfc(x)", lambda x: erf(x**2) - 2 * erfc(x)),
        ("exp((1 + i)*x)/(x + i)^2", lambda x: np.exp((1 + 1j) * x) / (x + 1j) ** 2),
        ("sin(x + i*x)*cos(2*x - i)", lambda x: np.sin(x + 1j * x) * np.cos(2 * x - 1j)),
        ("sech(x + i*x)", lambda x: 1 / np.cosh(x + 1j * x)),
        ("sinh(x + 2*i*x) + cosh(1 - i*x)", lambda x: np.sinh(x + 2j * x) + np.cosh(1 - 1j * x)),
    ],
)
def test_values_and_slopes_agree_with_numpy(formula, function):
    algebra = Algebra(read_equation(f"u_t = {formula}"), "x")
    balance = algebra.equation.balances[0]
    expression = algebra.convert(balance.right, balance)
    x = np.array([0.2, 0.7, 1.1])

    def at_x(one):
        real, imaginary = (evaluate(part, {algebra.coordinates[1]: x}) for part in split(one))
        return real + 1j * imaginary

    assert at_x(expression) == pytest.approx(function(x))
    assert at_x(algebra.derivative(expression, 1)) == pytest.approx((function(x + 1e-6) - function(x - 1e-6)) / 2e-6)


def test_a_sharp_peak_has_no_slope_far_away():
    algebra = Algebra(read_equation("u_t = dx(sech(x^10))"), "x")
    balance = algebra.equation.balances[0]
    with np.errstate(over="ignore"):
        assert evaluate(algebra.convert(balance.right, balance), {algebra.coordinates[1]: np.float64(5)}) == 0


@pytest.mark.parametrize("options", [{}, {"estimator": "smoother"}])
def test_a_parameter_is_found_although_the_equation_is_not_finite_at_the_usual_guess(options):
    t, x = np.linspace(0, 2, 21), np.arange(16) * np.pi / 8
    u = np.exp(-0.5 * t[:, None]) * np.sin(x) + 0.5 * np.exp(-2 * t[:, None]) * np.cos(2 * x)
    result = fit(saved(t, x, u), equation="u_t = sqrt(p - 2)*u_xx", **options)
    assert result.estimates["p"] == pytest.approx(2.25, rel=1e-4)


def test_shooting_gets_a_long_expression_with_shared_parts_right():
    t = np.linspace(0, 4, 20)
    np.savetxt("decay.csv", np.column_stack([t, 2 * np.exp(-0.7 * t)]), delimiter=",", header="t,y", comments="")
    one = nested("sin(#)^2 + cos(#)^2", 4, "k*y")
    result = fit("decay.csv", equation=f"y_t = -k*y*({one}); y(0) = 2")
    assert result.estimates["k"] == pytest.approx(0.7, rel=1e-5)
