import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import public_data
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import from_terms
from ksepl_cli.equation.terms import Term, parse_term
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.stepper import SCHEMES, Stepper
from tests.support import BURGERS, burgers, needs_data


def stepper_for(terms, grid, scheme, forcing="0"):
    return Stepper(grid, form_of(from_terms(tuple(terms), forcing), "x"), scheme)


def solve(terms, length, start, dt, steps, scheme, forcing="0"):
    grid = Grid(length, len(start), max(parse_term(name).degree for name in terms))
    stepper = stepper_for(terms, grid, scheme, forcing)
    end = stepper.advance(grid.analyse(start[None, None]), np.array([list(terms.values())], float), 0.0, dt, steps)
    return grid.evaluate(end)[0, 0]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_measured_order_on_a_manufactured_solution(scheme):
    # u = sin(x - t) solves u_t - 0.3 u_xx + 0.2 u_xxx + u u_x + u^3 = forcing.
    terms = {"u_xx": -0.3, "u_xxx": 0.2, "u*u_x": 1, "u^3": 1}
    forcing = "-1.2*cos(x-t) + 0.3*sin(x-t) + sin(x-t)*cos(x-t) + sin(x-t)^3"
    x, counts = 2 * np.pi * np.arange(24) / 24, np.array([40, 80, 160])
    errors = [
        np.abs(solve(terms, 2 * np.pi, np.sin(x), 1 / n, n, scheme, forcing) - np.sin(x - 1)).max() for n in counts
    ]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(4, abs=0.15)
    assert SCHEMES[scheme].ORDER == 4


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("points", [192, 211])
def test_burgers_exact_solution(scheme, points):
    _, _, u = burgers(points, times=2, interval=1.0)
    assert np.abs(solve(BURGERS, 2 * np.pi, u[0], 1e-3, 1000, scheme) - u[1]).max() < 1e-11


@needs_data
@pytest.mark.parametrize("scheme", SCHEMES)
def test_lands_on_the_next_public_snapshot(scheme):
    _, _, u = public_data.load("kuramoto_sivishinky")
    assert np.abs(u[151] - u[150]).max() > 0.1
    assert np.abs(solve(public_data.KS, 32 * np.pi, u[150], 2e-3, 200, scheme) - u[151]).max() < 1e-6


@given(st.lists(st.integers(0, 3), min_size=1, max_size=4), st.integers(0, 100))
def test_any_term_equals_its_product_on_a_fine_grid(orders, seed):
    term = Term(tuple(sorted(orders)))
    grid = Grid(7.0, 40, term.degree)
    state = grid.analyse(np.random.default_rng(seed).standard_normal((1, 40)))
    product = np.prod([grid.evaluate((1j * grid.wavenumbers[0]) ** order * state, [512]) for order in orders], axis=0)
    expected, stepper = grid.analyse(product), stepper_for([term.name], grid, "ark4")
    assert np.allclose(
        stepper.terms(state[None], [0.0], np.ones(1))[1, 0], expected, atol=1e-12 * np.abs(expected).max()
    )

    dt = 1e-7 * np.abs(state).max() / np.abs(expected).max() / (1 + grid.wavenumbers[0, -1]) ** max(orders)
    rate = (state - stepper.advance(state[None], np.ones((1, 1)), 0.0, dt, 1)[0]) / dt
    assert np.allclose(rate, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("rows", [2, 3, 11])
def test_rows_do_not_affect_each_other(scheme, rows):
    grid, generator = Grid(20.0, 48, 2), np.random.default_rng(0)
    stepper = stepper_for(["u_xx", "u*u_x"], grid, scheme, "sin(t)")
    states, coefficients = grid.analyse(generator.standard_normal((rows, 1, 48))), -generator.random((rows, 2))
    alone = [stepper.advance(states[[row]], coefficients[[row]], 0.0, 0.01, 9)[0] for row in range(rows)]
    assert np.array_equal(stepper.advance(states, coefficients, 0.0, 0.01, 9), alone)
