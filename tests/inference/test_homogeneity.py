"""Whether parts of a record agree, on means of independent samples."""

import numpy as np
import pytest

from ksepl_cli.inference.homogeneity import compare_parts


def agreements(samples):
    count = samples.shape[1]
    return [compare_parts(np.ones(count), (row - row.mean()) / count, 1 / count) for row in samples]


def test_parts_disagree_only_beyond_their_noise():
    draws = np.random.default_rng(0).standard_normal((500, 200))
    steady, drifting = agreements(draws), agreements(draws + np.linspace(0, 3, 200))
    assert np.mean([found.variance_of_mean for found in steady]) == pytest.approx(1 / 200, rel=0.1)
    assert not any(found.is_significant for found in steady)
    assert all(found.is_significant for found in drifting)
