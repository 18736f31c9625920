import pytest

from ksepl_cli import InputError, fit
from ksepl_cli.fitting import periodic_fit
from tests.support import burgers, saved


def test_a_fit_resumes_if_its_plan_moves_by_round_off_and_no_more(tmp_path, monkeypatch):
    path, output, terms = saved(*burgers()), tmp_path / "fit.h5", "u_xx,u*u_x"
    monkeypatch.setattr(periodic_fit, "ROUND_OFF", 1e-5)  # which is then the solver's error in the config
    first = fit(path, terms, output=output)
    monkeypatch.setattr(periodic_fit, "ROUND_OFF", 1e-5 * (1 + 1e-9))
    assert fit(path, terms).config != first.config
    assert fit(path, terms, output=output, resume=True).config == first.config
    monkeypatch.setattr(periodic_fit, "ROUND_OFF", 2e-5)
    with pytest.raises(InputError, match="cannot be resumed"):
        fit(path, terms, output=output, resume=True)
