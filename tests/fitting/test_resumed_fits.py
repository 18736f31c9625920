import pytest

from ksepl_cli import InputError, fit
from ksepl_cli.spectral import planner, step_size
from tests.support import burgers, saved


def test_a_fit_resumes_with_its_stored_choices_unless_the_options_contradict_them(tmp_path, monkeypatch):
    path, output, terms = saved(*burgers()), tmp_path / "fit.h5", "u_xx,u*u_x"
    first = fit(path, terms, output=output)
    monkeypatch.setattr(planner, "MORE_MODES", 2.0)  # as another release may choose
    monkeypatch.setattr(step_size, "STEADY", 1e-6)
    assert fit(path, terms).config["solver"] != first.config["solver"]
    assert fit(path, terms, output=output, resume=True).config == first.config
    for changed in ({"step": 0.025}, {"points": 512}, {"fix": {"u_xx": -0.2}}, {"estimator": "kalman"}):
        with pytest.raises(InputError, match="cannot be resumed"):
            fit(path, terms, output=output, resume=True, **changed)


def test_what_an_option_has_a_say_in_may_move_by_round_off_and_no_more(tmp_path, monkeypatch):
    path, output, options = saved(*burgers()), tmp_path / "fit.h5", {"terms": "u_xx,u*u_x", "guess": {"u_xx": -0.3}}
    monkeypatch.setattr(planner, "SMALLEST_SCALE", 2.0)  # which then sets the scales in the config
    first = fit(path, output=output, **options)
    monkeypatch.setattr(planner, "SMALLEST_SCALE", 2 + 1e-9)
    assert fit(path, **options).config != first.config
    assert fit(path, output=output, resume=True, **options).config == first.config
    monkeypatch.setattr(planner, "SMALLEST_SCALE", 3.0)
    with pytest.raises(InputError, match="cannot be resumed"):
        fit(path, output=output, resume=True, **options)
