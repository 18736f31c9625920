import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ksepl_cli.data.outliers import screened
from ksepl_cli.data.record import Record
from tests.support import burgers


def set_aside(t, x, u):
    return np.isnan(screened(Record(fields={"u": u}, axes={"t": t, "x": x})).fields["u"])


@settings(max_examples=25)
@given(st.integers(1, 39), st.integers(1, 94), st.sampled_from([-30.0, 2.0, 1e6]))
def test_one_spike_is_set_aside_and_nothing_else(row, column, height):
    t, x, u = burgers()
    u = u + 0.01 * np.random.default_rng(0).standard_normal(u.shape)
    u[row, column] += height
    assert np.argwhere(set_aside(t, x, u)).tolist() == [[row, column]]


@pytest.mark.parametrize("width", [1e-4, 0.01, 0.1])
@pytest.mark.parametrize("speed", [0.0, 0.4])
def test_a_front_is_no_outlier(width, speed):
    t, x = np.linspace(0, 1, 50), np.linspace(-1, 1, 80)
    assert not set_aside(t, x, np.tanh((x - speed * t[:, None]) / width)).any()


def test_a_stuck_sensor_is_set_aside():
    t, x, u = burgers()
    u[:, 20] = 3.0
    assert np.flatnonzero(set_aside(t, x, u).any(axis=0)).tolist() == [20]
