"""The solver's transforms against NumPy's, and its exponential factors against high precision."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import read_equation
from ksepl_cli.pde import etdrk4
from ksepl_cli.pde.fft import fast_size, roots_of_unity, transform
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.lanes import LANES
from ksepl_cli.pde.stepper import Stepper


@pytest.mark.parametrize("size", sorted({fast_size(count, 1) for count in (*range(2, 130), 625, 729, 4096)}))
def test_lines_are_transformed_as_numpy_does(size):
    columns = np.random.default_rng(size).standard_normal((size, 6 * LANES)).view(complex)
    expected = columns.copy()
    expected[:, LANES : 2 * LANES] = np.fft.ifft(columns[:, LANES : 2 * LANES], axis=0, norm="forward")
    middle = columns.ravel()[LANES:]
    transform(roots_of_unity(size), middle, 3 * LANES, middle, 3 * LANES, np.zeros((2, size * LANES), complex))
    assert np.abs(columns - expected).max() < 3e-15 * np.sqrt(size)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.integers(4, 31), min_size=1, max_size=3) | st.tuples(st.integers(4, 700)))
def test_a_product_on_any_grid_is_numpys(shape):
    space = "xyz"[: len(shape)]
    form = form_of(read_equation(f"u_t + u*u_{space[-1]} + sin(x + 2*{space[-1]})*u = 0"), space)
    grid = Grid(2 * np.pi, list(shape), 3)
    state = grid.analyse(np.random.default_rng(0).standard_normal((1, 1, *shape)))
    fine = [4 * count for count in shape]
    u, slope = (grid.evaluate(modes, fine) for modes in (state, 1j * grid.wavenumbers[-1] * state))
    points = np.ix_(*grid.axes(fine))
    expected = grid.analyse(u * slope + np.sin(points[0] + 2 * points[-1]) * u)
    found = Stepper(grid, form, "etdrk4").terms(state, [0.0], np.zeros(0))[0]
    assert np.abs(found - expected).max() < 1e-13


def test_the_factors_keep_their_digits_beside_a_far_stiffer_mode():
    z = np.array([1e-9, -1e8, 0.3j, -0.7 + 0.2j, 1, -1, 2.5, 40j, -3e-3, -30, 5j - 5, -700])
    factors = np.zeros((6, len(z)), complex)
    factors[0] = z
    etdrk4.factorise(factors, 1.0, len(z), np.zeros((5, 1, 1), complex))
    with mpmath.workdps(80):
        for found, x in zip(factors.T, map(mpmath.mpc, z), strict=True):
            whole, half = mpmath.exp(x), mpmath.exp(x / 2)
            weights = [
                -4 - x + whole * (4 - 3 * x + x**2),
                2 * (2 + x + whole * (x - 2)),
                -4 - 3 * x - x**2 + whole * (4 - x),
            ]
            expected = np.array([whole, half, (half - 1) / x, *(weight / x**3 for weight in weights)], complex)
            assert found[:2] == pytest.approx(expected[:2], rel=1e-14, abs=1e-15)
            assert np.abs(found[2:] - expected[2:]).max() < 2e-14 * np.abs(expected[2:]).max()
