"""Unknown functions, several runs, unobserved fields and predictions."""

import numpy as np
import pytest

from benchmarks import walled
from ksepl_cli import InputError, fit, predict
from tests.support import burgers, saved


@pytest.mark.parametrize("variable", walled.VARYING)
def test_an_unknown_function(variable):
    (t, x, u), (equation, law) = walled.varying_diffusion(variable), walled.VARYING[variable]
    found = fit(saved(t, x, walled.noisy(u, 0.02, 0)), equation=equation).functions["D"]
    inner = slice(len(found["at"]) // 10, -len(found["at"]) // 10)
    at, value, std = (np.array(found[key])[inner] for key in ("at", "value", "std"))
    assert value == pytest.approx(law(at), rel=0.03)
    assert np.all(np.abs(value - law(at)) < 4 * std)
    assert not found["constant"]


def test_a_constant_is_said_to_do():
    t, x, u = walled.varying_diffusion("x", constant=True)
    assert fit(saved(t, x, walled.noisy(u, 0.02, 0)), equation=walled.VARYING["x"][0]).functions["D"]["constant"]


@pytest.mark.parametrize(("stretch", "verdict"), [(1.0, "converged"), (1.2, "misfit")])
def test_runs_that_disagree_are_noticed(stretch, verdict):
    t, x, u = walled.heat_with_loss(share=0.02, seed=1)
    paths = [saved(*walled.heat_with_loss(share=0.02)), saved(t, stretch * x, u, "other.npz")]
    result = fit(paths, equation="u_t = D*u_xx - h*u")
    assert result.verdict == verdict
    assert [run["estimates"]["D"] for run in result.runs] == pytest.approx([0.1, 0.1 * stretch**2], rel=0.02)


def test_solitons_determine_together_what_none_does_alone():
    paths = [saved(*walled.soliton(height), f"{height}.npz") for height in (0.5, 1.0, 1.5)]
    assert fit(paths[1], "u_x,u_xxx,u*u_x").verdict == "unidentifiable"
    together = fit(paths, "u_x,u_xxx,u*u_x")
    assert together.verdict == "converged"
    assert together.estimates == pytest.approx({"u_x": 0.5, "u_xxx": 1, "u*u_x": 6}, rel=1e-4)


def test_an_unobserved_species_is_filled_in():
    t, x, seen, hidden = walled.reaction()
    np.savez("data.npz", t=t, x=x, A=walled.noisy(seen, 0.02, 0))
    sealed = "A_x = 0; B_x = 0"
    result = fit("data.npz", equation=walled.REACTION, left=sealed, right=sealed)
    assert abs(result.estimates["k"] - 2) < 4 * result.std["k"] < 1
    fields = predict(result)
    assert np.interp(x, fields["x"], fields["B"][-1]) == pytest.approx(hidden[-1], abs=0.1 * hidden[-1].max())


def test_a_periodic_prediction_goes_past_the_data():
    t, x, u = burgers()
    fields = predict(fit(saved(t[:30], x, u[:30]), "u_xx,u*u_x"), until=t[-1])
    assert fields["t"][-1] == pytest.approx(t[-1])
    assert fields["u"][-1] == pytest.approx(burgers(x=fields["x"])[2][-1], abs=1e-6)


def test_a_prediction_between_walls_needs_their_conditions(ksepl):
    def exact(t, x):
        return sum(np.exp(-0.1 * (n * np.pi) ** 2 * t) * np.cos(n * np.pi * x) for n in (1, 2))

    t, x = np.linspace(0, 1, 30), np.linspace(0, 1, 11)
    path = saved(t, x, exact(t[:, None], x))
    with pytest.raises(InputError, match="--left"):
        predict(fit(path, equation="u_t = D*u_xx"), until=2)
    fit(path, equation="u_t = D*u_xx", left="u_x = 0", right="u_x = 0", output="fit.h5")
    assert ksepl("predict", "fit.h5", "--until", 2, "-o", "later.npz").code == 0
    later = np.load("later.npz")
    assert later["u"][-1] == pytest.approx(exact(2, later["x"]), abs=1e-4)
    assert ksepl("predict", "fit.h5", "-o", "later.npz").code == 2
