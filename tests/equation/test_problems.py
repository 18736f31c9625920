"""Whole problems as text: conditions, geometry, single values in time, steady problems and observations."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ksepl_cli import InputError
from ksepl_cli.equation.description import read_equation
from ksepl_cli.equation.syntax import spell
from ksepl_cli.equation.well_posed import count_conditions

HEAT = "u_t = D*u_xx"
SLAB = HEAT + "; u(x,0) = 0; u(0,t) = 1; u_x(L,t) = 0"
WELL = "S*h_t = k*lap(h); h(r,0) = 0; k*h_r(0.2,t) = Q; h(inf,t) = 0"
BATH = "c_t = D*c_xx; c(x,0) = 0; c(0,t) = B; c_x(1,t) = 0; B_t = D*c_x(0,t)/V; B(0) = 1"


def positions(equation):
    return [end.position and spell(end.position) for end in equation.ends]


@pytest.mark.parametrize(
    ("text", "geometry", "parameters", "ends", "lumped"),
    [
        (SLAB, "slab", "D L", ["0", "L"], ""),
        (HEAT + "; u(L,t) = 0; u(-L,t) = 1; u0 = 2*A; u(x,t0) = u0", "slab", "A D L t0", ["-L", "L"], ""),
        (HEAT + "; u(x,0) = step(x - a); u(inf,t) = 1; u(-inf,t) = 0", "slab", "D a", ["-inf", "inf"], ""),
        (HEAT + "; u(x,0) = 0; q = -k*u_x(0,t); u_x(1,t) = h*u", "slab", "D q k h", ["0", "1"], ""),
        ("J = -D*u_x; u_t = -J_x; u(x,0) = 0; J(0,t) = q; J(1,t) = 0", "slab", "D q", ["0", "1"], ""),
        ("u_t(x,t) = D*u_xx(x,t); u(x,0) = 0; u(0,t) = 1; u(1,t) = 0", "slab", "D", ["0", "1"], ""),
        ("u_tt = C*u_zz; u(z,0) = z; u_t(z,0) = 0; u(0,t) = 0; u(1,t) = 1", "slab", "C", ["0", "1"], ""),
        ("c_t = -v*c_x; c(x,0) = 0; c(0,t) = 1", "slab", "v", ["0", None], ""),
        ("u_t = v_x; v_t = a*u_x; u(x,0) = x; v(x,0) = 0; u(0,t) = 0; u(1,t) = 1", "slab", "a", ["0", "1"], ""),
        (
            "c_t = c_xx - s_t; s_t = w*(c - s); c(x,0) = 0; s(x,0) = 0; c(0,t) = 1; c(1,t) = 0",
            "slab",
            "w",
            ["0", "1"],
            "",
        ),
        (WELL, "cylinder", "S k Q", ["0.2", "inf"], ""),
        ("c_t = D_r*lap(c); c(r,0) = 1; c(R,t) = 0", "sphere", "D_r R", ["0", "R"], ""),
        ("c_t = D*lap(c); c(r,0) = 1; c(R,t) = 0; c_r(0,t) = 0", "sphere", "D R", ["0", "R"], ""),
        ("q_t = D*(q_rr + 2/r*q_r); q(r,0) = 0; q(1,t) = 1", "slab", "D", ["0", "1"], ""),
        (BATH, "slab", "D V", ["0", "1"], "B"),
        (BATH.replace("c(0,t) = B", "B = c(0,t)"), "slab", "D V", ["0", "1"], "B"),
        ("y_t = r*(K - y); y(0) = 0", "slab", "r K", [None, None], "y"),
        ("x_t = s*(y - x); y_t = x*(r - z) - y; z_t = x*y - b*z", "slab", "s r b", [None, None], "x y z"),
        ("s_t = -b*s*i; e_t = b*s*i - a*e; i_t = a*e - g*i", "slab", "b a g", [None, None], "s e i"),
        ("0 = y_xx - y/L^2; y(0) = y0; y(inf) = 0", "slab", "L y0", ["0", "inf"], ""),
        ("y = L^2*y_xx; y(0) = 1; y_x(1) = 0", "slab", "L", ["0", "1"], ""),
        ("y'' = y/L^2; y(0) = 1; y'(1) = 0", "slab", "L", ["0", "1"], ""),
        ("J = -k_x*T_x; dx(J) = q; T(0) = 1; J(1) = 0", "slab", "k_x q", ["0", "1"], ""),
        ("0 = k*lap(T) + q; T(R) = 20", "cylinder", "k q R", ["0", "R"], ""),
    ],
)
def test_a_textbook_problem_is_fully_specified_and_reads_back(text, geometry, parameters, ends, lumped):
    first = read_equation(text, geometry)
    for equation in (first, read_equation(first.spelled(lambda _: None), geometry)):
        assert count_conditions(equation).message == ""
        assert equation.parameters == tuple(parameters.split())
        assert positions(equation) == ends
        assert equation.lumped == tuple(lumped.split())
        assert not equation.is_complex


def test_a_boundary_holds_its_conditions_as_the_short_form_does():
    written = read_equation(HEAT + "; v*u(0,t) - D*u_x(0,t) = v").ends[0].statements[0]
    short = read_equation(HEAT).with_conditions({"left": "v*u - D*du/dx = v"}).ends[0].statements[0]
    assert spell(written.left) == spell(short.left) == "v*u - D*u_x"


def test_short_forms_complete_the_text():
    equation = read_equation(HEAT + "; u(2,t) = 0").with_conditions({"left": "u = 1"})
    assert positions(equation) == [None, "2"]
    assert not count_conditions(equation).is_fully_specified
    assert count_conditions(equation.with_initial("first")).is_fully_specified
    assert equation.with_initial("A*sin(x)").parameters == ("D", "A")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAT + "; u(0,t) = 1; u(1,t) = 0", "initial condition of u is missing"),
        (HEAT + "; u(x,0) = 0; u(0,t) = 1", r"on u is missing at the upper end of x.*u(inf,t)"),
        (HEAT + "; u(x,0) = 0; u(inf,t) = 1", "on u is missing at the lower end of x"),
        (SLAB + "; u_x(0,t) = 0", "u_x(0,t) = 0 is surplus"),
        (SLAB.replace("u_t", "u_tt"), "initial condition of u_t is missing"),
        (SLAB + "; v_t = v_xx + u; v(x,0) = 0; v(0,t) = 0", "on v is missing at x = L"),
        (SLAB + "; s_t = u - s; s(x,0) = 0; s(0,t) = 0", "s(0,t) = 0 is surplus"),
        ("c_t = -v*c_x; c(x,0) = 0; c(0,t) = 1; c(1,t) = 0", "c(1,t) = 0 is surplus"),
    ],
)
def test_a_missing_or_surplus_condition_is_named(text, words):
    count = count_conditions(read_equation(text))
    assert len(count.missing) + len(count.surplus) == 1
    assert all(part in count.message for part in words.split(".*"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SLAB + "; u(x,0) = 1", "surplus"),
        (SLAB + "; u_t(x,0) = 1", "takes no initial condition"),
        (SLAB + "; u(3,t) = 1", "two boundaries"),
        (HEAT + "; u(0,t) = u(1,t)", "--ends periodic"),
        (HEAT + "; u(0) = 1", "a position and a time"),
        (HEAT + "; u(0,0) = 1", "one place and one time"),
        (HEAT + "; u(v*t,t) = 1", "cannot move"),
        (HEAT + "; u(x,0) = t", "only on the position"),
        (HEAT + "; U(x,0) = 1", "U is no field"),
        (HEAT + "; u(0,1,t) = 1", "too many arguments"),
        ("u_t = D*lap(u); u(r,0) = 1", "--geometry"),
        ("u_t = u_rr - mean(u)", "--geometry"),
        ("u_t = u_xx + u_yy; u(0,t) = 1", "one space axis"),
        ("y_t = -k*y(t - 1)", "a time is t"),
        ("a_t = b; b_t = -a; a(0) = 1; b(1) = 0", "at one time"),
        ("x_t = x_xx", "x is taken"),
        ("0 = y_xx + t", "steady"),
        ("u_t = max(u)", "two or more"),
        ("u_t = d2u/dx", "orders"),
    ],
)
def test_a_mistake_is_explained(text, words):
    with pytest.raises(InputError, match=words):
        read_equation(text)


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("du/dt = D*d2u/dx2 - v*du/dx", "u_t = D*u_xx - v*u_x"),
        ("rho*du/dt = D*d^2u/dx^2", "rho*u_t = D*u_xx"),
        ("∂u/∂t = D*∂²u/∂x² - ∂⁴u/∂x⁴", "u_t = D*u_xx - u_xxxx"),
        ("∂u/∂t = ∂/∂x(D*∂u/∂x) + ∂²u/∂x∂y", "u_t = dx(D*u_x) + u_xy"),
        ("u_t = D*d2u/dx2; du/dx(0,t) = 0", "u_t = D*u_xx; u_x(0,t) = 0"),
        ("dc/dt = D*d/dr(r*dc/dr)/r", "c_t = D*dr(r*c_r)/r"),
        ("dx1/dt = x2; dx2/dt = -x1", "x1_t = x2; x2_t = -x1"),
        ("dx/dt = y; dy/dt = -x", "x_t = y; y_t = -x"),
        ("y'' + g*y' = -y; y(0) = 1; y'(0) = 0", "y_tt + g*y_t = -y; y(0) = 1; y_t(0) = 0"),
        ("y'(t) = -k*y(t)", "y_t = -k*y"),
        ("u_t = D*u''", "u_t = D*u_xx"),
    ],
)
def test_derivatives_may_be_spelled_as_in_a_textbook(text, plain):
    assert read_equation(text).spelled(lambda _: None) == plain


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        ("T_t = a*T_xx - r*(T - T_r)", "a r T_r"),
        ("T_t = a*lap(T) - r*(T - T_r)", "a r T_r"),
        ("T_t = -h*(T - T_r)", "h T_r"),
        ("u_t = step*u_xx + max*(mean - u) + inf + dr", "step max mean inf dr"),
        ("u_t = D*u_xx + dq/dt", "D dq dt"),
    ],
)
def test_names_that_only_look_like_the_language_are_parameters(text, parameters):
    assert read_equation(text).parameters == tuple(parameters.split())


def test_e_as_a_factor_is_remarked_on():
    assert "2.718" in read_equation("u_t = D*u_xx - e*u").remarks[0]
    assert not read_equation("u_t = D*u_xx - e^(-k*t)*u").remarks


def test_observations_bring_their_own_parameters():
    equation = read_equation(WELL, "cylinder")
    observed = equation.with_observations("head (m) = h(d,t); flow = A*dh/dr(0.2,t); last = h(r,3)")
    assert {column: spell(one.right) for column, one in observed.observations.items()} == {
        "head (m)": "h(d,t)",
        "flow": "A*h_x(0.2,t)",
        "last": "h(x,3)",
    }
    assert observed.parameters == (*equation.parameters, "d", "A")
    assert list(equation.with_observations("mean(h)").observations) == [""]
    for text in ("h(1,t); h(2,t)", "a = h; a = h_r", "a = 3*b"):
        with pytest.raises(InputError, match="observation"):
            equation.with_observations(text)


PIECES = ["u", "v", "x", "r", "t", "0", "L", "inf", "u_t", "u_xx", "v_r", "u'", "du/dt", "u(0,t)", "u(x,0)", "v(0)"]
PIECES += ["u(r,t)", "v(u,t)", "mean(u)", "dx(v)", "lap(u)", "min(u,L)", "f(x)", "f(u(0,t))", "u(u(0,t),t)", "u(i,t)"]
SIDE = st.lists(st.sampled_from(PIECES), min_size=1, max_size=2).map("*".join)


@settings(max_examples=300)
@given(
    st.lists(st.tuples(SIDE, SIDE).map(" = ".join), max_size=3), st.sampled_from(["", HEAT, "0 = u_xx"]), st.booleans()
)
def test_any_statements_are_counted_or_refused(statements, first, is_sphere):
    try:
        equation = read_equation("; ".join([first, *statements]), "sphere" if is_sphere else "slab")
    except InputError as error:
        assert str(error)
    else:
        count = count_conditions(equation)
        assert count.is_fully_specified == (count.message == "")
