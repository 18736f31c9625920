"""Discovery away from clean periodic lines."""

import numpy as np
import pytest

from benchmarks.problems import problem
from ksepl_cli import fit
from tests.support import saved

T, X = np.linspace(0, 2, 14), np.linspace(0, 3, 12)


def fading(t, x, y=0.0):
    return sum(np.exp(-0.1 * n**2 * t) * np.sin(n * x + n) * np.cos(y - n) / n for n in (1, 2, 3))


@pytest.mark.parametrize("seed", [7009, 7036, 7075, 7087, 440017])
def test_the_true_set_is_found_where_many_larger_ones_meet_the_weak_form(seed):
    case = problem(seed)
    result = fit(saved(case.t, case.x, case.u), discover=True)
    assert set(result.estimates) == {term for term, value in case.truth.items() if value}
    assert result.verdict in ("converged", "approximate")


def test_on_a_plane_with_open_ends():
    y = np.linspace(0, 1, 7)
    np.savez("plane.npz", t=T, x=X, y=y, u=fading(*np.meshgrid(T, X, y, indexing="ij")))
    result = fit("plane.npz", "u,u_x,u_xx", discover=True, ends="open")
    assert result.estimates == pytest.approx({"u_xx": -0.1}, abs=2 * result.std["u_xx"])
    assert result.verdict == "converged"
    assert any("The mesh reached its limit" in note for note in result.notes)  # which is no sign of a missing term


def test_round_off_does_not_choose_the_mesh_where_only_the_sensors_determine_the_field():
    y = np.linspace(0, 1, 7)  # the equation says nothing of what lies between these
    u = fading(*np.meshgrid(T, X, y, indexing="ij"))
    residuals = []
    for round_off in (0, 1e-14 * np.random.default_rng(0).standard_normal(u.shape)):
        np.savez("plane.npz", t=T, x=X, y=y, u=u + round_off)
        residuals.append(fit("plane.npz", "u_xx", ends="open").rmse)
    assert residuals[0] == pytest.approx(residuals[1], rel=1e-3)


def test_with_every_candidate_fixed():
    result = fit(saved(T, X, fading(T[:, None], X)), "u_xx", discover=True, fix={"u_xx": -0.1}, ends="open")
    assert (result.verdict, result.estimates) == ("converged", {})


def test_terms_that_are_the_same_on_clean_data_are_rivals_however_well_each_search_ends():
    x = 2 * np.pi * np.arange(4) / 4
    t = np.array([0, 0.3, 0.7, 1.0, 1.3, 1.7, 1.9])
    result = fit(saved(t, x, np.exp(-t[:, None]) * np.sin(x)), discover=True, points=64)
    assert result.verdict == "unidentifiable"
    assert "fit as well as each other" in result.reason
