from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ksepl_cli import InputError, fit
from ksepl_cli.equation.description import read_equation
from tests.support import burgers, saved


def test_each_name_gets_its_part():
    equation = read_equation("flux = D(u)*u_x\nu_t = dx(flux) - k*u*v; v_tt = c^2*v_xx + sin(x - t)")
    assert list(equation.fields) == ["u", "v"]
    assert set(equation.parameters) == {"k", "c"}
    assert dict(equation.functions) == {"D": "u"}


@pytest.mark.parametrize(
    "text",
    [
        "u_t = D*u_xx + (u",
        "u_t = D u_xx",
        "u_t = D*u_xx +",
        "u_t = D*u_xx = 0",
        "u_t = __import__('os').mkdir('made')",
        "u_t = u.real",
    ],
)
def test_a_slip_is_pointed_at(ksepl, text):
    answer = ksepl("fit", saved(*burgers()), "--equation", text)
    assert answer.code == 2
    assert any(line.strip() == "^" for line in answer.err.splitlines())
    assert not Path("made").exists()


@pytest.mark.parametrize(
    "text",
    [
        "u_t = " + "dx(" * 40 + "sin(exp(u*u_x))/(1 + tanh(u)^2)" + ")" * 40,
        "; ".join(["a0 = u + u_x", *(f"a{n + 1} = sin(a{n})*cos(a{n}) + a{n}" for n in range(18)), "u_t = a18"]),
    ],
)
def test_a_huge_expansion_is_refused(text):
    with pytest.raises(InputError, match=r"limit|order"):
        fit(saved(*burgers()), equation=text, ends="open")


@given(st.lists(st.sampled_from([*"uvDxti2+-*/^()=;, ", "u_t", "u_xx", "dx(", "lap(", "sin(", "1e9"]), max_size=14))
def test_any_text_is_read_or_refused(tokens):
    try:
        equation = read_equation("u_t = " + "".join(tokens))
    except InputError as error:
        assert str(error)
    else:
        assert "u" in equation.fields


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("u_t + a*u*u_x = nu*u_xx", {"a": 1, "nu": 0.2}),
        ("flux = a*u^2/2 - nu*u_x; 0 = u_t + dx(flux)", {"a": 1, "nu": 0.2}),
        ("u_t = lap(u)/R - u*u_x", {"R": 5}),
    ],
)
def test_ways_of_writing_one_equation_agree_and_read_back(text, truth):
    result = fit(saved(*burgers()), equation=text)
    assert result.verdict == "converged"
    assert result.estimates == pytest.approx(truth, rel=1e-6)
    assert not read_equation(result.equation).parameters


def test_units_follow_from_the_equation():
    t, x = np.linspace(0, 20, 60), np.array([0.0, 1, 2, 3, 4, 5])
    u = np.exp(0.5j * t[:, None] - np.sqrt((0.1 + 0.5j) / 2) * x).real
    header = "time (min)," + ",".join(f"T_{at:g}mm" for at in x)
    np.savetxt("log.csv", np.column_stack([t, u]), delimiter=",", header=header, comments="")
    result = fit("log.csv", equation="u_t = D*u_xx - u/tau")
    assert result.units == {"D": "mm^2/min", "tau": "min"}
    assert result.estimates == pytest.approx({"D": 2, "tau": 10}, rel=1e-4)
