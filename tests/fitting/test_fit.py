import numpy as np
import pytest

from benchmarks import public_data
from benchmarks.public_data import FIVE, KS, largest_error
from ksepl_cli import InputError, fit, run
from ksepl_cli.inference.discovery import backward_elimination
from tests.support import BURGERS, burgers, needs_data, saved


def noisy(u, share, seed=0):
    return u + share * u.std() * np.random.default_rng(seed).standard_normal(u.shape)


@needs_data
@pytest.mark.parametrize("case", public_data.CLEAN_FITS, ids=lambda case: case.title)
def test_public_data(case):
    result = fit(saved(*case.arrays()), case.terms, **case.options)
    assert largest_error(result.estimates, public_data.TRUTH[case.name]) <= case.target
    assert result.verdict == "converged"


@needs_data
@pytest.mark.parametrize(("share", "target"), [(0.01, 1e-4), (1.0, 1e-2)])
def test_public_data_under_noise(share, target):
    t, x, u = public_data.load("kuramoto_sivishinky")
    result = fit(saved(t, x, noisy(u, share)), list(KS))
    assert largest_error(result.estimates, KS) < min(target, 4 * max(result.std.values()))
    assert result.config["observer"]["noise"] == pytest.approx(share * u.std(), rel=0.02)
    assert (result.verdict, result.config["estimator"]["method"]) == ("converged", "kalman")


@needs_data
@pytest.mark.parametrize(("name", "share"), [("burgers", 0), ("KdV_sine", 0), ("burgers", 0.1), ("KS_chaotic", 0.1)])
def test_discovery_on_public_data(name, share):
    t, x, u = public_data.load(name)
    assert set(fit(saved(t, x, noisy(u, share)), discover=True).estimates) == set(public_data.TRUTH[name])


@needs_data
def test_a_file_that_is_easily_misjudged_is_right_or_not_converged():
    result = fit(public_data.FOLDER / "kdv.mat", "u_xxx,u*u_x", modes=80)
    assert result.verdict != "converged" or largest_error(result.estimates, public_data.TRUTH["kdv"]) < 1e-4


@pytest.mark.parametrize(("time", "space", "size"), [(1, 1, 1), (1e3, 1e-3, 1e3), (1e-3, 1e3, 1e3), (1e3, 1e3, 1e-3)])
def test_an_exact_solution_in_any_units(time, space, size):
    t, x, u = burgers(127)
    result = fit(saved(t * time, x * space, u * size), list(BURGERS))
    assert result.estimates["u_xx"] == pytest.approx(-0.2 * space**2 / time, rel=1e-8)
    assert result.estimates["u*u_x"] == pytest.approx(space / time / size, rel=1e-8)
    assert result.verdict == "converged"


def test_gaps_dropped_snapshots_and_a_calendar_clock():
    t, x, u = burgers(128, 80)
    generator = np.random.default_rng(0)
    u[generator.random(u.shape) < 0.1] = np.nan
    kept = generator.random(80) < 0.8
    assert fit(saved(t[kept] + 1.8e9, x, u[kept]), list(BURGERS)).estimates == pytest.approx(BURGERS, abs=1e-7)


def test_a_few_uneven_sensors():
    x = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 24))
    result = fit(saved(*burgers(times=100, x=x)), list(BURGERS), length="2*pi")
    assert result.estimates == pytest.approx(BURGERS, abs=1e-5)


def test_close_snapshots_are_thinned():
    result = fit(saved(*burgers(96, 2000, 1e-3)), list(BURGERS))
    assert result.config["data"]["every"] > 1
    assert result.estimates == pytest.approx(BURGERS, abs=1e-7)


def test_five_terms_by_default_and_the_stored_config_runs_again():
    result = fit(saved(*burgers()))
    assert list(result.estimates) == FIVE
    assert largest_error(result.estimates, BURGERS) < 1e-8
    assert run(result.config).estimates == result.estimates


def test_every_choice_can_be_overridden():
    choices = {"modes": 12, "points": 150, "step": 0.01, "noise": 1e-3, "estimator": "sensitivity", "every": 2}
    result = fit(saved(*burgers()), list(BURGERS), fix={"u_x*u": 1}, guess={"u_xx": -0.5}, **choices)
    config = result.config
    assert result.estimates == pytest.approx({"u_xx": -0.2}, abs=1e-4)
    assert (config["observer"]["modes"], config["domain"]["points"], config["solver"]["dt"]) == (12, 150, 0.01)
    assert (config["observer"]["noise"], config["estimator"]["method"], config["data"]["every"]) == (
        1e-3,
        "sensitivity",
        2,
    )


def test_forcing():
    t, x, _ = burgers()
    forcing = "-cos(x-t) + 0.2*sin(x-t) + sin(x-t)*cos(x-t)"
    assert fit(saved(t, x, np.sin(x - t[:, None])), list(BURGERS), forcing=forcing).estimates == pytest.approx(
        BURGERS, abs=1e-7
    )


def test_error_bars_cover_the_truth():
    t, x, u = burgers(64, 60)
    results = [fit(saved(t, x, noisy(u, 0.1, seed)), list(BURGERS)) for seed in range(12)]
    scores = [
        (result.estimates[name] - value) / result.std[name] for result in results for name, value in BURGERS.items()
    ]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4
    assert {result.verdict for result in results} == {"converged"}


@pytest.mark.parametrize("share", [0, 0.05])
def test_discovery_of_an_exact_solution(share):
    t, x, u = burgers(128, 80)
    assert list(fit(saved(t, x, noisy(u, share)), discover=True).estimates) == list(BURGERS)


def test_elimination_keeps_one_of_two_terms_that_stand_in_for_each_other():
    kept, values = backward_elimination(np.array([0.7, 0.3]), np.array([[1, -0.9999], [-0.9999, 1]]))
    assert kept == [0]
    assert values == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"terms": "u_xx,v"}, "--terms"),
        ({"modes": 500}, "hold 48 modes"),
        ({"modes": 30, "points": 32}, "--points"),
        ({"step": 0}, "--step"),
        ({"fix": "u_xx"}, "TERM=VALUE"),
        ({"guess": {"u^3": 1}}, "not being fitted"),
        ({"every": 99}, "--every"),
        ({"mode": 3}, "Did you mean 'modes'"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        fit(saved(*burgers()), **options)
