import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ksepl_cli.observers.fourier import FourierObserver, SampledFourierObserver
from ksepl_cli.observers.points import PointObserver
from ksepl_cli.pde.grid import Grid

GRID = Grid(2 * np.pi, 1024, 2)
(X,) = GRID.axes()


def profile(x):
    return np.exp(np.sin(x + 0.4))


STATE = GRID.analyse(profile(X)[None, None])


def interpolated(observer):
    return GRID.evaluate(observer.lift(observer.reduce(observer.measure(STATE)))[0])[0]


@pytest.mark.parametrize(("kind", "order"), [("linear", 2), ("quadratic", 3), ("cubic", 4)])
def test_splines_have_their_order(kind, order):
    coarse, fine = (np.abs(interpolated(PointObserver(GRID, X[::skip], kind)) - profile(X)).max() for skip in (64, 32))
    assert order - 0.3 < np.log2(coarse / fine) < order + 1.3


@given(st.lists(st.floats(-20, 20), min_size=4, max_size=9, unique_by=lambda x: round(x % (2 * np.pi), 1) % 6.3))
def test_sensors_read_the_field_wherever_they_are(positions):
    x = np.array(positions)
    assert np.allclose(PointObserver(GRID, x, "linear").measure(STATE)[0], profile(x), atol=1e-12)


def test_fourier_observer_keeps_its_modes_and_zeroes_the_rest_exactly():
    observer = FourierObserver(GRID, 3)
    lifted = observer.lift(observer.reduce(observer.measure(STATE)))[0]
    assert np.allclose(lifted[:3], STATE[0, :3], rtol=1e-15)
    assert not lifted[3:].any()


def test_reduced_length_is_the_l2_norm():
    observer = FourierObserver(GRID, 40)
    expected = np.sqrt(np.mean(profile(X) ** 2) * GRID.volume)
    assert np.linalg.norm(observer.reduce(observer.measure(STATE))) == pytest.approx(expected, rel=1e-13)


def test_a_missing_sample_makes_no_innovation():
    observer, values = SampledFourierObserver(GRID, 8, [32]), profile(X[::32])
    values[[3, 4, 20]] = np.nan
    assert np.allclose(observer.reduce(values), observer.respond(STATE, values)[0], rtol=0, atol=1e-14)
