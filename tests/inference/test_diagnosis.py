"""The diagnosis of a linear regression, against the formulas of ordinary least squares."""

import numpy as np
import pytest

from ksepl_cli.inference.diagnosis import diagnose
from ksepl_cli.inference.verdict import Verdict
from tests.regression import DESIGN, SENSOR, SIGNAL, TRUTH, T, X, autoregressive, regression, white

OFFSETS = np.array([0.1, -0.05, 0.0, 0.15, -0.1, 0.05])[SENSOR]
CANDIDATES = {"u_x": np.cos(20 * T + X), "u^2": np.sin(31 * T) * X}


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_the_report_is_that_of_ordinary_least_squares(unit):
    observed, design = unit * (SIGNAL + white(0)), unit * DESIGN
    samples, parameters = design.shape
    estimates, (sum_of_squares,), *_ = np.linalg.lstsq(design, observed)
    covariance = sum_of_squares / (samples - parameters) * np.linalg.inv(design.T @ design)
    std = np.sqrt(np.diag(covariance))

    found = diagnose(regression(observed, design))
    assert found.verdict.name == "converged"
    assert found.identifiable == {"a": True, "b": True, "c": True}
    assert found.estimates == pytest.approx(estimates)
    assert found.correlation == pytest.approx(covariance / np.outer(std, std))
    assert found.rmse == pytest.approx(np.sqrt(sum_of_squares / samples))
    assert found.explained == pytest.approx(1 - sum_of_squares / samples / observed.var())
    # The degrees of freedom are estimated by random probes, to within one or so.
    assert found.std_independent == pytest.approx(std, rel=1e-3)
    assert found.std == pytest.approx(std, rel=3e-3)
    assert found.aic == pytest.approx(samples * np.log(sum_of_squares / samples) + 2 * parameters, abs=2)


def test_a_spare_parameter_costs_two_in_aic_less_what_it_explains():
    observed = SIGNAL + white(0)
    short = diagnose(regression(observed))
    long = diagnose(regression(observed, np.column_stack([DESIGN, *CANDIDATES.values()])))
    gain = len(observed) * np.log(short.rmse**2 / long.rmse**2)
    assert long.aic - short.aic == pytest.approx(2 * len(CANDIDATES) - gain, abs=2)


def test_numerical_error_adds_in_quadrature_but_not_to_the_textbook_figure():
    plain = diagnose(regression(SIGNAL + white(0)))
    found = diagnose(regression(SIGNAL + white(0), numerical_error=np.full(3, 0.01)))
    assert found.std == pytest.approx(np.hypot(plain.std, 0.01))
    assert found.std_independent == pytest.approx(plain.std_independent)


def test_autocorrelated_noise_widens_the_standard_errors_and_gets_no_false_advice():
    found = diagnose(regression(SIGNAL + autoregressive(0), candidates=CANDIDATES))
    assert found.verdict.name == "approximate"
    assert f"The residuals (RMSE {found.rmse:.2g} K) are autocorrelated." in found.verdict.reason
    # For slow columns, the factor is the root of (1 + 0.8) / (1 - 0.8).
    assert found.std / found.std_independent == pytest.approx([3, 3, 3], rel=0.35)


def test_sensor_offsets_are_advised_and_their_bias_is_allowed_for():
    found = diagnose(regression(SIGNAL + OFFSETS + white(0), candidates=CANDIDATES))
    assert found.verdict.name == "approximate"
    assert "give --offsets" in found.verdict.reason
    errors = np.abs(found.estimates - TRUTH)
    assert np.any(errors > 3 * found.std_independent)
    assert np.all(errors < 3 * found.std)


def test_a_missing_term_is_named_and_adding_it_helps():
    observed = SIGNAL + 0.2 * CANDIDATES["u^2"] + white(0)
    verdict = diagnose(regression(observed, candidates=CANDIDATES)).verdict
    assert verdict.name == "misfit"
    assert "A term in u^2" in verdict.reason
    assert "--offsets" not in verdict.reason
    cured = regression(observed, np.column_stack([DESIGN, CANDIDATES["u^2"]]), candidates=CANDIDATES)
    assert diagnose(cured).verdict.name == "converged"


@pytest.mark.parametrize("noise", [0, 0.05])
def test_only_the_parameters_of_two_like_columns_are_unidentifiable(noise):
    twin = DESIGN[:, 2] + 1e-6 * np.cos(40 * T)
    found = diagnose(regression(SIGNAL + white(0, noise), np.column_stack([DESIGN, twin]), collinear=["c", "d"]))
    assert found.identifiable == {"a": True, "b": True, "c": False, "d": False}
    assert found.verdict.name == "unidentifiable"
    assert "It does determine a, b." in found.verdict.reason


def test_a_term_that_noise_hides_is_unidentifiable():
    found = diagnose(regression(SIGNAL + white(0), np.column_stack([DESIGN, 1e-3 * CANDIDATES["u_x"]])))
    assert found.identifiable == {"a": True, "b": True, "c": True, "d": False}
    assert "does not determine d" in found.verdict.reason


def test_noise_alone_is_unidentifiable():
    verdict = diagnose(regression(white(0))).verdict
    assert verdict == ("unidentifiable", "The data shows nothing above its noise.")


def test_a_search_that_did_not_end_is_unsettled():
    assert diagnose(regression(SIGNAL + white(0), converged=False)).verdict.name == "unsettled"


def test_an_objection_replaces_only_a_trusting_verdict():
    objection = Verdict("unidentifiable", "Other terms fit as well.")
    assert diagnose(regression(SIGNAL + white(0), objection=objection)).verdict == objection
    assert diagnose(regression(SIGNAL + white(0), objection=objection, converged=False)).verdict.name == "unsettled"


def test_white_residuals_above_the_noise_that_the_data_shows_are_a_lack_of_fit():
    """An unresolved model can leave residuals that look white."""
    observed = SIGNAL + white(0)
    verdict = diagnose(regression(observed, noise_bound=0.02 / observed.std())).verdict
    assert verdict.name == "approximate"
    assert "larger than the noise that the data shows" in verdict.reason


def test_a_term_that_is_no_larger_than_the_error_of_the_mesh_is_not_named():
    observed = SIGNAL + 0.2 * CANDIDATES["u^2"] + white(0)
    verdict = diagnose(regression(observed, candidates=CANDIDATES, discretisation_error=0.05)).verdict
    assert "A term in" not in verdict.reason


def test_a_wrong_model_is_a_misfit_even_if_its_terms_look_collinear():
    observed = SIGNAL + 0.2 * CANDIDATES["u^2"] + white(0)
    assert diagnose(regression(observed, candidates=CANDIDATES, collinear=["a", "b"])).verdict.name == "misfit"


def test_large_residuals_with_no_clear_optimum_point_to_the_model():
    design = np.column_stack([DESIGN, 1e-3 * CANDIDATES["u_x"]])
    verdict = diagnose(regression(SIGNAL + autoregressive(0, std=0.3 * SIGNAL.std()), design)).verdict
    assert verdict.name == "misfit"
    assert "no clear optimum" in verdict.reason


def test_a_model_that_leaves_a_third_of_the_variance_is_a_misfit():
    verdict = diagnose(regression(SIGNAL + SIGNAL.std() * np.sin(60 * T + 5 * X))).verdict
    assert "Much of the data is left unexplained" in verdict.reason


@pytest.mark.parametrize(("change", "name"), [(0.1, "approximate"), (0.4, "misfit")])
def test_parts_of_a_record_may_differ_a_little_but_not_by_much(change, name):
    design = np.sin(90 * T + 2 * X)[:, None]
    verdict = diagnose(regression(design[:, 0] * np.where(T < 0.5, 1, 1 + change) + white(0), design)).verdict
    assert verdict.name == name


def test_clean_data_does_not_tell_terms_apart_by_less_than_the_error_of_an_exact_fit():
    twin = DESIGN[:, 2] + 1e-5 * np.cos(40 * T)
    found = diagnose(regression(SIGNAL + white(0, 1e-9), np.column_stack([DESIGN, twin])))
    assert found.identifiable == {"a": True, "b": True, "c": False, "d": False}


def test_offsets_that_move_an_estimate_far_and_still_leave_a_lack_of_fit_are_not_advised():
    def reason(size):
        design = np.column_stack([DESIGN[:, :2], 10 * OFFSETS + np.sin(25 * T)])
        observed = design @ [1, -0.7, size] + 2 * OFFSETS + autoregressive(0, std=0.02)
        return diagnose(regression(observed, design, natural_scale=np.array([1, 1, size]))).verdict.reason

    assert "--offsets" in reason(size=5)
    assert "--offsets" not in reason(size=0.02)
