"""`ksepl fit --resume` goes on with a stored fit of the same question, and ends where an unbroken one does."""

from pathlib import Path

import pytest

from ksepl_cli import InputError, fit, open_run
from ksepl_cli.fitting import pipeline
from ksepl_cli.spec.options import read_options
from ksepl_cli.spectral import planner, step_size
from tests.samples import white_noise
from tests.support import BURGERS, burgers, histories, saved


def test_a_fit_resumes_with_its_stored_choices_unless_the_options_contradict_them(tmp_path, monkeypatch):
    path, output, terms = saved(*burgers()), tmp_path / "fit.h5", "u_xx,u*u_x"
    first = fit(path, terms, output=output)
    monkeypatch.setattr(planner, "SIGNAL_MARGIN", 2.0)  # as another release may choose
    monkeypatch.setattr(step_size, "TARGET_STEP_ERROR", 1e-6)
    assert fit(path, terms).config["solver"] != first.config["solver"]
    assert fit(path, terms, output=output, resume=True).config == first.config
    for changed in ({"step": 0.025}, {"points": 512}, {"fix": {"u_xx": -0.2}}, {"estimator": "kalman"}):
        with pytest.raises(InputError, match="cannot be resumed"):
            fit(path, terms, output=output, resume=True, **changed)


def test_a_guess_is_compared_as_the_user_gave_it_and_not_by_what_was_chosen_from_it(tmp_path, monkeypatch):
    path, output, terms, guess = saved(*burgers()), tmp_path / "fit.h5", "u_xx,u*u_x", {"u_xx": -0.3}
    first = fit(path, terms, output=output, guess=guess)
    monkeypatch.setattr(planner, "MIN_SCALE", 3.0)  # which then sets the scales in the config
    assert fit(path, terms, guess=guess).config != first.config
    assert fit(path, terms, output=output, resume=True, guess=guess).config == first.config
    for changed in ({"guess": {"u_xx": -0.31}}, {}):
        with pytest.raises(InputError, match="cannot be resumed, as --guess"):
            fit(path, terms, output=output, resume=True, **changed)


def noisy_burgers(noise=0.02):
    t, x, u = burgers(48, 80)
    return saved(t, x, u + white_noise(noise, u.shape))


def interrupted_fit(path, after, **options):
    """Fit into pieces.h5, until Ctrl-C comes after this share of the progress bar."""

    def progress(done, total):
        if done >= after * total:
            raise KeyboardInterrupt

    chosen = read_options({"terms": list(BURGERS), **options})
    return pipeline.fit_file([Path(path)], chosen, Path("pieces.h5"), force=False, resume=True, progress=progress)


def assert_resumes_to_the_unbroken_fit(path, **options):
    whole = fit(path, list(BURGERS), output="whole.h5", **options)
    resumed = fit(path, list(BURGERS), output="pieces.h5", resume=True, **options)
    assert whole.verdict == "converged"
    assert whole.identifiable == dict.fromkeys(BURGERS, True)
    assert histories("pieces.h5") == histories("whole.h5")
    aside = {"seconds": None, "path": None}
    assert resumed.summary() | aside == whole.summary() | aside


@pytest.mark.parametrize(("noise", "estimator"), [(0, None), (0.02, None), (0.02, "held")])
def test_a_fit_that_is_interrupted_twice_resumes_to_the_unbroken_result(noise, estimator):
    path = noisy_burgers(noise)
    first, second = (interrupted_fit(path, after, estimator=estimator) for after in (0.2, 0.6))
    assert (first.status, second.status) == ("interrupted", "interrupted")
    assert "smoother" not in (first.method, second.method)  # an interruption is no reason to fall back
    assert first.time < second.time < 3.9
    assert_resumes_to_the_unbroken_fit(path, estimator=estimator)


def test_so_does_one_that_is_interrupted_at_its_last_observation():
    path = noisy_burgers()
    assert interrupted_fit(path, after=1).status == "interrupted"
    assert_resumes_to_the_unbroken_fit(path)


def test_so_does_one_that_is_interrupted_in_its_diagnosis(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    path = noisy_burgers()
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(pipeline, "diagnose", interrupt)
        fit(path, list(BURGERS), output="pieces.h5")
    assert open_run("pieces.h5").verdict == "unsettled"
    assert_resumes_to_the_unbroken_fit(path)


def test_so_does_the_smoother():
    path = noisy_burgers()
    with pytest.raises(KeyboardInterrupt):
        interrupted_fit(path, after=0, estimator="smoother")
    assert_resumes_to_the_unbroken_fit(path, estimator="smoother")


@pytest.mark.parametrize("estimator", [None, "smoother"])
def test_a_fit_that_has_ended_is_left_as_it_is(estimator):
    path = noisy_burgers()
    first = fit(path, list(BURGERS), output="fit.h5", estimator=estimator)
    stored = Path("fit.h5").read_bytes()
    assert fit(path, list(BURGERS), output="fit.h5", resume=True, estimator=estimator).summary() == first.summary()
    assert Path("fit.h5").read_bytes() == stored
