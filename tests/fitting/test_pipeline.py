"""The steps from a file to a verdict: the choice of method, the one fallback, and the time that is reported."""

import time
from pathlib import Path

import numpy as np
import pytest

from ksepl_cli import InputError, fit, open_run
from ksepl_cli.fitting import choice, pipeline
from ksepl_cli.spectral import method as spectral
from ksepl_cli.spectral import method as spectral_method
from ksepl_cli.support.errors import NotFinite
from tests.samples import ring, waves, white_noise
from tests.support import saved

T, X = np.linspace(0, 3, 50), ring(24)
HOUR = 3600


def heat(offsets=0.0):
    """Noisy periodic data for u_t = 0.1*u_xx. A filter cannot allow for sensor offsets, but the smoother can."""
    u = waves(T, X, diffusivity=0.1, modes=3)
    return saved(T, X, u + white_noise(0.02, u.shape) + white_noise(offsets, len(X), seed=1))


@pytest.fixture
def turns(monkeypatch):
    """The methods that have had a turn, in order."""
    taken = []

    def recorded(name, method):
        def call(problem, job):
            taken.append(name)
            return method(problem, job)

        return call

    monkeypatch.setattr(spectral, "solve_spectrally", recorded("spectral", spectral.solve_spectrally))
    monkeypatch.setattr(choice, "smoother", recorded("smoother", choice.smoother))
    return taken


def raising(error):
    def call(*_, **__):
        raise error

    return call


def test_a_trusted_fit_in_time_is_the_only_fit(turns):
    result = fit(heat(), "u_xx")
    assert (turns, result.method, result.verdict) == (["spectral"], "kalman", "converged")


@pytest.mark.parametrize("options", [{"ends": "open"}, {"offsets": True}, {"estimator": "smoother"}])
def test_the_smoother_is_chosen_before_fitting(turns, options):
    result = fit(heat(), "u_xx", **options)
    assert (turns, result.method) == (["smoother"], "smoother")


def test_an_untrusted_fit_in_time_falls_back_to_the_smoother(turns):
    result = fit(heat(offsets=0.03), "u_xx", output="fit.h5")
    assert (turns, result.method, result.verdict) == (["spectral", "smoother"], "smoother", "approximate")
    assert abs(result.estimates["u_xx"] + 0.1) < 3 * result.std["u_xx"]
    assert any("was misfit, so the smoother is used" in note for note in result.notes)
    assert len(result.history("time")) == 1  # nothing of the first fit stays in the file

    assert fit("data.npz", "u_xx", output="fit.h5", resume=True).summary() == result.summary()
    assert turns == ["spectral", "smoother"]


def test_there_is_no_third_turn(turns):
    u = np.exp(-0.3 * T[:, None]) * np.sin(2 * X)
    assert fit(saved(T, X, u + white_noise(0.02, u.shape)), "u,u_xx").verdict == "unidentifiable"
    assert turns == ["spectral", "smoother"]


def test_a_named_estimator_has_no_fallback(turns):
    result = fit(heat(offsets=0.03), "u_xx", estimator="kalman")
    assert (turns, result.method, result.verdict) == (["spectral"], "kalman", "misfit")


def test_the_first_fit_stands_if_the_smoother_refuses_the_problem(monkeypatch):
    monkeypatch.setattr(choice, "smoother", raising(InputError("has too many samples.")))
    fit(heat(offsets=0.03), "u_xx", output="fit.h5")
    stored = open_run("fit.h5")
    assert (stored.status, stored.method, stored.verdict) == ("complete", "kalman", "misfit")
    assert not any("the smoother is used" in note for note in stored.notes)


def test_the_first_fit_stands_if_the_smoother_fits_plainly_worse(monkeypatch):
    smoother = choice.smoother

    def with_a_wrong_term(problem, job):
        options = problem.options.model_copy(update={"fix": {"u_x": 5.0}})
        return smoother(pipeline.pose_problem(list(map(Path, problem.paths)), options), job)

    monkeypatch.setattr(choice, "smoother", with_a_wrong_term)
    assert fit(heat(offsets=0.03), "u_xx").method == "kalman"


def test_a_fit_in_time_that_finds_no_start_falls_back(monkeypatch):
    monkeypatch.setattr(spectral_method, "plan_fit", raising(NotFinite()))
    result = fit(heat(), "u_xx")
    assert (result.method, result.verdict) == ("smoother", "converged")
    with pytest.raises(InputError):
        fit("data.npz", "u_xx", estimator="kalman")


@pytest.mark.parametrize(
    ("offsets", "options", "steps"),
    [
        (0, {}, ["pose_problem", "solve_spectrally", "diagnose"]),
        (0, {"estimator": "smoother"}, ["pose_problem", "smoother", "diagnose"]),
        (0.03, {}, ["pose_problem", "solve_spectrally", "diagnose", "smoother", "diagnose"]),
    ],
    ids=["in time", "smoother", "fallback"],
)
def test_the_reported_seconds_cover_every_step(monkeypatch, offsets, options, steps):
    taken = []

    def take_an_hour(module, name):
        step = getattr(module, name)

        def slow(*arguments):
            taken.append(name)
            return step(*arguments)

        monkeypatch.setattr(module, name, slow)

    monkeypatch.setattr(time, "perf_counter", lambda: 1000.0 + HOUR * len(taken))
    take_an_hour(pipeline, "pose_problem")
    take_an_hour(spectral, "solve_spectrally")
    take_an_hour(choice, "smoother")
    take_an_hour(pipeline, "diagnose")
    result = fit(heat(offsets), "u_xx", **options)
    assert taken == steps
    assert result.seconds == HOUR * len(steps)
