"""A field whose mean is large against its variation is fitted as well as the same field without it."""

import numpy as np
import pytest

from ksepl_cli import InputError, fit, load_spec, run
from ksepl_cli.experiment.build import build
from tests.support import BURGERS, burgers, saved

MEAN = 1000.0
TERMS = ["u_x", "u_xx", "u*u_x"]
TRUTH = BURGERS | {"u_x": -MEAN}  # of Burgers' solution with the mean added


def raised(mean, noise=0.0):
    """The file of Burgers' exact solution, plus a constant."""
    t, x, u = burgers(times=81, interval=0.025)
    return saved(t, x, u + mean + noise * np.random.default_rng(0).standard_normal(u.shape), f"mean_{mean:g}.npz")


def test_clean_data_gives_the_exact_coefficients_with_no_shorter_step():
    plain, result = fit(raised(0), TERMS), fit(raised(MEAN), TERMS)
    assert result.verdict == "converged"
    assert result.estimates == pytest.approx(TRUTH, rel=1e-7)
    assert result.config["solver"]["dt"] > plain.config["solver"]["dt"] / 1.5
    assert result.config["solver"]["mean"] == pytest.approx({"u": MEAN + 0.3})
    assert "mean" not in plain.config["solver"]


@pytest.mark.parametrize("estimator", ["sensitivity", "kalman", "held"])
def test_noisy_data_gives_the_estimates_and_standard_errors_of_the_field_without_its_mean(estimator):
    plain, result = (fit(raised(mean, noise=0.01), TERMS, estimator=estimator) for mean in (0, MEAN))
    assert result.verdict == plain.verdict
    for term in BURGERS:
        assert result.estimates[term] == pytest.approx(plain.estimates[term], abs=0.1 * plain.std[term])
        assert result.std[term] == pytest.approx(plain.std[term], rel=0.1)
    assert result.std["u_x"] == pytest.approx(MEAN * plain.std["u*u_x"], rel=0.1)
    assert run(load_spec(result.config)).estimates == result.estimates


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"terms": list(BURGERS), "fix": {"u_x": -MEAN}}, BURGERS),
        ({"equation": "u_t - 1000*u_x + a*u*u_x = D*u_xx"}, {"a": 1, "D": 0.2}),
        ({"equation": "u_t + a*(u - c)*u_x = D*u_xx"}, {"a": 1, "c": MEAN, "D": 0.2}),
    ],
)
def test_the_linear_part_may_be_known_or_written_in_an_equation(options, truth, noise):
    result = fit(raised(MEAN, noise), **options)
    assert result.verdict == "converged"
    assert result.estimates == pytest.approx(truth, rel=5e-3 if noise else 1e-7)
    for name, value in truth.items():
        assert abs(result.estimates[name] - value) < 4 * result.std[name], name


def test_a_wave_that_travels_at_the_speed_of_its_mean_needs_no_linear_term():
    t, x = 0.001 * np.arange(200), burgers()[1]
    u = [MEAN + burgers(times=2, interval=time, x=x - MEAN * time)[2][1] for time in t]
    result = fit(saved(t, x, u), list(BURGERS))
    assert result.verdict == "converged"
    assert result.estimates == pytest.approx(BURGERS, rel=1e-4)


@pytest.mark.parametrize("estimator", ["sensitivity", "kalman", "held"])
def test_reports_are_in_the_equations_own_coefficients_and_survive_a_restart(estimator):
    spec = load_spec(fit(raised(MEAN, noise=0.01), TERMS, estimator=estimator).config)
    whole, first, second = build(spec), build(spec).estimator, build(spec).estimator
    data = whole.source.read(whole.source.total)
    report = whole.estimator.assimilate(data.times, data.values)

    # Each forecast depends on u*u_x almost only through the mean times u_x.
    by_u_x, _, by_product = report.forecast_slopes[-1]
    assert np.linalg.norm(by_product - MEAN * by_u_x) < 0.01 * np.linalg.norm(by_product)
    covariance = whole.estimator.covariance(1.0)
    assert covariance[0, 2] / covariance[2, 2] == pytest.approx(-MEAN, rel=0.01)

    first.assimilate(data.times[:30], data.values[:30])
    second.restore(first.save())
    resumed = second.assimilate(data.times[30:], data.values[30:])
    assert np.array_equal(resumed.estimate, report.estimate[30:])
    assert np.array_equal(resumed.std, report.std[30:])


def test_a_mean_must_belong_to_a_field():
    with pytest.raises(InputError, match=r"solver\.mean\.v.*is no field"):
        load_spec("fast", ["solver.mean={v: 3}"])


@pytest.mark.parametrize("mean", [0, MEAN])
def test_an_equation_with_no_unknowns_is_only_checked(mean):
    result = fit(raised(mean), ["u_xx"], fix=BURGERS | {"u_x": -mean})
    assert (result.verdict, result.estimates) == ("converged", {})
