"""Verdicts on records like a laboratory's: few and biased sensors, fronts, sudden cooling and a large mean."""

import pytest

from ksepl_cli import fit
from tests import samples

ROD = "u_t = D*u_xx - h*(u - 21)"
STREAM_BED = "u_t = D*u_xx - v*u_x"
TRUSTED = ("converged", "approximate")


def assert_right(result, truth):
    """The fit is trusted, and each estimate is within four standard errors of the truth."""
    assert result.verdict in TRUSTED, result.reason
    for name, value in truth.items():
        assert abs(result.estimates[name] - value) < 4 * result.std[name], name


@pytest.mark.parametrize("write", [samples.rod_six_sensors, samples.rod_with_offsets])
def test_a_rod_with_biased_sensors_has_open_boundaries_and_is_advised_offsets(write):
    result = fit(write(), equation=ROD)
    assert result.config["data"]["ends"] == "open"
    assert result.estimates["D"] == pytest.approx(0.9, rel=0.05)
    assert "give --offsets" in result.reason


def test_offsets_hide_the_ambient_temperature_and_nothing_else():
    result = fit(samples.rod_with_offsets(), equation="u_t = D*u_xx - h*(u - Ta)", offsets=True)
    assert result.identifiable == {"D": True, "h": True, "Ta": False}
    for name, value in {"D": 0.9, "h": 0.0015}.items():
        assert abs(result.estimates[name] - value) < 4 * result.std[name], name


def test_a_stream_bed_with_biased_sensors_is_advised_offsets():
    assert "give --offsets" in fit(samples.stream_bed(), equation=STREAM_BED).reason


def test_offsets_cure_the_stream_bed_but_for_its_misplaced_sensors():
    result = fit(samples.stream_bed(), equation=STREAM_BED, offsets=True)
    assert result.verdict == "approximate", result.reason
    assert_right(result, {"D": 28, "v": 0.4})


def test_a_diffusivity_that_vanishes_beyond_a_front_is_trusted():
    assert_right(fit(samples.barenblatt(), equation="u_t = dx(D*u*u_x)"), {"D": 0.5})


def test_a_slab_that_is_suddenly_cooled_is_trusted():
    result = fit(
        samples.cooled_slab(), equation="T_t = a*T_xx", left="T_x = 0", right="-10*T_x = h*(T - 25)", initial="200"
    )
    assert_right(result, {"a": 1e-6, "h": 600})


def test_a_large_mean_costs_neither_precision_nor_steps():
    mean, truth = 520.6, samples.DRIFTING_KS
    centred = fit(samples.ks_with_mean(0), list(truth))
    assert_right(centred, truth)

    raised = fit(samples.ks_with_mean(mean), list(truth))
    assert_right(raised, truth | {"u_x": truth["u_x"] - mean * truth["u*u_x"]})
    assert raised.config["solver"]["dt"] > centred.config["solver"]["dt"] / 1.5
    for term in ("u_xx", "u_xxx", "u_xxxx", "u*u_x"):
        assert raised.std[term] < 1.5 * centred.std[term], term
    # The coefficient of u_x inherits the error of u*u_x, times the mean.
    assert raised.std["u_x"] < 1.5 * (centred.std["u_x"] + mean * centred.std["u*u_x"])
