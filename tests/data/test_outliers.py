import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ksepl_cli.data.outliers import screened
from ksepl_cli.data.record import Record
from tests.support import burgers


def set_aside(t, x, u):
    return np.isnan(screened(Record(fields={"u": u}, axes={"t": t, "x": x}, scattered=u.ndim == 1)).fields["u"])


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


@pytest.mark.parametrize("row", [0, 1, 38, 39])
def test_a_gross_spike_is_found_at_the_ends_of_a_few_sensors_records(row):
    t, x = np.linspace(0, 2, 40), np.linspace(0, 3, 6)
    u = np.exp(-t[:, None]) * np.cos(x)
    u[row, 2] += 5
    assert np.argwhere(set_aside(t, x, u)).tolist() == [[row, 2]]


@pytest.mark.parametrize("first", [0.002, 0.02])
def test_a_pulse_at_the_start_is_no_outlier(first):
    t, x = np.linspace(first, 2, 60), np.linspace(-2, 2, 7)
    assert not set_aside(t, x, np.exp(-(x**2) / t[:, None]) / np.sqrt(t[:, None])).any()


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([1e-3, 0.1, 1.0]), st.sampled_from([-15.0, 1e4]))
def test_a_spike_among_scattered_samples_is_set_aside_and_a_front_is_not(seed, width, height):
    generator = np.random.default_rng(seed)
    t, x = np.sort(generator.uniform(0, 1, 400)), generator.uniform(-1, 1, 400)
    u = np.tanh((x - 0.4 * t) / width) + 0.02 * generator.standard_normal(400)
    u[seed % 400] += height
    assert np.flatnonzero(set_aside(t, x, u)).tolist() == [seed % 400]


def test_a_spike_in_the_imaginary_part():
    t, x, u = burgers()
    u = u + 1j * u[:, ::-1]
    u[12, 30] += 5j
    assert np.argwhere(set_aside(t, x, u)).tolist() == [[12, 30]]
