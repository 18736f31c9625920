"""Published fits of single curves, from the files as they are and with no guesses."""

import numpy as np
import pytest

from benchmarks import public_data
from ksepl_cli import fit
from tests.support import needs_data

pytestmark = needs_data


@pytest.mark.parametrize("name", public_data.SINGLE_CURVES)
def test_estimates_and_standard_errors_are_the_published_ones(name):
    curve = public_data.SINGLE_CURVES[name]
    result = fit(curve.paths, **curve.options)
    assert result.verdict in ("converged", "approximate")
    assert "--offsets" not in result.reason  # which would lose the pumping test's storativity
    for parameter, (value, std) in curve.published.items():
        assert result.estimates[parameter] == pytest.approx(value, abs=std / 10)
        assert result.std_independent[parameter] == pytest.approx(std, rel=0.1)


def test_five_reactions_reach_the_published_sum_of_squares():
    result = fit(public_data.PINENE.paths, **public_data.PINENE.options)
    assert public_data.PINENE_SAMPLES * result.rmse**2 == pytest.approx(public_data.PINENE_SUM_OF_SQUARES, rel=1e-3)


def test_a_diffusion_couple_gives_the_published_function():
    found = fit(public_data.TITANIUM_ZIRCONIUM.paths, **public_data.TITANIUM_ZIRCONIUM.options).functions["D"]
    at, published = zip(*public_data.INTERDIFFUSION.items(), strict=True)
    assert np.interp(at, found["at"], found["value"]) == pytest.approx(published, rel=0.15)
