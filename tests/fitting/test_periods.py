"""A record is periodic only if its period is stated, or if the data demonstrates it."""

from pathlib import Path

import numpy as np
import pytest

from ksepl_cli import InputError
from ksepl_cli.fitting.posing import pose_problem
from ksepl_cli.spec.options import read_options
from tests import samples
from tests.samples import as_npz, ring, waves, white_noise

T = 0.05 * np.arange(60)
SEEDS = range(10)


def is_periodic(*paths, **options):
    return pose_problem(list(map(Path, paths)), read_options(options)).why_not_periodic is None


def travelling(x, noise=0.0, seed=0, name="data.npz"):
    """Waves with a period of 2 pi, seen at these positions."""
    u = waves(T, x, speed=1, diffusivity=0.05, seed=seed)
    return as_npz(name, t=T, x=x, u=u + white_noise(noise, u.shape, seed))


@pytest.mark.parametrize("noise", [0, 0.02, 0.2])
@pytest.mark.parametrize("x", [ring(32), ring(128), np.linspace(0, 2 * np.pi, 33)], ids=["32", "128", "repeated end"])
def test_a_whole_period_demonstrates_itself(x, noise):
    assert [seed for seed in SEEDS if not is_periodic(travelling(x, noise, seed))] == []


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9, 1.2])
def test_a_window_of_a_larger_domain_does_not(share, noise):
    x = share * ring(48)
    assert [seed for seed in SEEDS if is_periodic(travelling(x, noise, seed))] == []


@pytest.mark.parametrize("write", [samples.rod_six_sensors, samples.rod_with_offsets, samples.stream_bed])
def test_nor_do_a_few_sensors_between_boundaries(write):
    assert not is_periodic(write())


def test_nor_does_a_profile_whose_two_ends_are_merely_equal():
    assert not is_periodic(samples.heat_walls_noisy())


def test_a_few_sensors_on_a_ring_need_their_period_stated():
    path = travelling(ring(6))
    assert not is_periodic(path)
    assert is_periodic(path, ends="periodic")
    assert is_periodic(path, length="2*pi")
    assert is_periodic(path, estimator="kalman")


def test_stated_boundaries_overrule_data_that_looks_periodic():
    path = travelling(ring(32))
    assert not is_periodic(path, ends="open")
    assert not is_periodic(path, equation="u_t = D*u_xx", left="u = 0")


def test_a_stated_period_that_the_data_contradicts_is_refused():
    with pytest.raises(InputError, match="--ends open"):
        is_periodic(travelling(0.6 * ring(48)), ends="periodic")


def test_every_run_must_demonstrate_the_period():
    whole, other = travelling(ring(32), name="a.npz"), travelling(ring(32), seed=1, name="b.npz")
    window = travelling(0.6 * ring(32), name="c.npz")
    assert is_periodic(whole, other)
    assert not is_periodic(whole, window)


@pytest.mark.parametrize(("x_share", "y_share", "expected"), [(1, 1, True), (1, 0.8, False), (0.8, 1, False)])
def test_a_plane_must_demonstrate_it_along_both_axes(x_share, y_share, expected):
    x, y = x_share * ring(24), y_share * ring(20)
    along_x, along_y = waves(T, x, speed=1, modes=2), waves(T, y, speed=0.5, modes=2, seed=1)
    assert is_periodic(as_npz(t=T, x=x, y=y, u=along_x[:, :, None] * along_y[:, None, :])) == expected
