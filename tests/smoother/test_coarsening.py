"""Averaging a large record in blocks, against polynomials, exact solutions and the fit of all its samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.large_records import ROD, rod
from ksepl_cli import InputError, fit
from ksepl_cli.data.record import Record
from ksepl_cli.smoother import setup
from ksepl_cli.smoother.coarsening import blocks_of, coarsened
from ksepl_cli.support import limits
from tests.samples import as_npz, white_noise

T, X = np.linspace(0, 10, 4000), np.linspace(0, 1, 6)
WAVE = np.sin(3 * T[:, None] + X)


def rows_after(u):
    return len(coarsened(Record({"u": u}, {"t": T, "x": X})).t)


@given(st.integers(4, 40), st.integers(40, 300), st.integers(0, 100))
def test_blocks_keep_a_parabola_on_any_points(size, count, seed):
    points = np.cumsum(np.random.default_rng(seed).uniform(0.5, 1.5, count)) / count
    blocks = blocks_of(points, max(size, 6))
    assert blocks.values @ (1 - points + 3 * points**2) == pytest.approx(1 - blocks.points + 3 * blocks.points**2)


@pytest.mark.parametrize("size", [4, 6, 12])
def test_independent_noise_stays_independent(size):
    values = blocks_of(np.arange(48.0), size).values
    assert (values @ values.T).toarray() == pytest.approx(np.eye(96 // size) * 2 / size, abs=1e-12)


def test_the_error_of_averaging_is_far_below_the_noise_that_is_left():
    noise = white_noise(0.02, WAVE.shape)
    noise[::97, 2] = np.nan
    reduced = coarsened(Record({"u": WAVE + noise}, {"t": T, "x": X}))
    assert len(reduced.t) < len(T) / 10
    errors = reduced.fields["u"] - np.sin(3 * reduced.t[:, None] + X)
    assert errors.std() == pytest.approx(0.02 * np.sqrt(len(reduced.t) / len(T)), rel=0.15)


@pytest.mark.parametrize("u", [WAVE, WAVE + (T[:, None] > 4.33) + white_noise(0.02, WAVE.shape)], ids=["clean", "step"])
def test_clean_data_and_steps_are_not_averaged(u):
    assert rows_after(u) == len(T)


def test_a_fast_weak_wave_is_not_averaged_away():
    rows = rows_after(WAVE + 0.2 * np.sin(2 * np.pi * np.arange(len(T)) / 20)[:, None] + white_noise(0.02, WAVE.shape))
    assert rows > 4 * len(T) / 20


def test_the_fit_of_the_averages_is_that_of_all_the_samples(monkeypatch):
    path = as_npz(**rod(3600, 6, periods=3))
    averaged = fit(path, equation=ROD, offsets=True)
    assert any("reduced to" in note for note in averaged.notes)
    monkeypatch.setattr(setup, "coarsened", lambda record: record)
    whole = fit(path, equation=ROD, offsets=True)
    for name, value in whole.estimates.items():
        assert averaged.estimates[name] == pytest.approx(value, abs=2 * whole.std[name])
        assert averaged.std[name] == pytest.approx(whole.std[name], rel=0.3)
    # These are of every sample, so they show the noise that was added, and not the little that averaging leaves.
    size = np.load(path)["u"].std()
    assert averaged.rmse == pytest.approx(0.05 * size, rel=0.15)
    assert 1 - averaged.explained == pytest.approx((averaged.rmse / size) ** 2, rel=0.02)


def test_averages_of_many_sensors_are_not_taken_for_sensors():
    with pytest.raises(InputError, match="--offsets: 200 sensors are past the limit"):
        fit(as_npz(**rod(300, 200, periods=1)), equation=ROD, offsets=True)


def test_clean_data_past_the_limit_is_thinned(monkeypatch):
    t, x = np.linspace(0, 2, 400), np.linspace(0, 1, 100)
    monkeypatch.setattr(limits, "SMOOTHER_ENTRIES", 1_000_000)
    result = fit(as_npz(t=t, x=x, u=np.outer(np.exp(-0.9 * t), np.sin(3 * x))), equation="u_t = D*u_xx")
    assert result.estimates["D"] == pytest.approx(0.1, rel=1e-5)
    assert any("reduced to" in note for note in result.notes)
