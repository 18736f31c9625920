import numpy as np
import pytest

from ksepl_cli import fit, load_spec, run
from tests.support import SMALL, burgers, saved

T, X, U = burgers(64, 60)
NOISE = np.random.default_rng(0).standard_normal(U.shape)
WAVE = np.sin(X) + 0 * U
KS = "u_xx,u_xxxx,u*u_x"


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("terms", ["u_xx", "u*u_x", "u_x,u_xx"])
def test_a_missing_term_is_a_misfit(terms, noise):
    assert fit(saved(T, X, U + noise * NOISE), terms).verdict == "misfit"


def test_a_slightly_wrong_known_coefficient_is_a_misfit():
    assert fit(saved(T, X, U), "u_xx", fix={"u*u_x": 1.002}).verdict == "misfit"


@pytest.mark.parametrize(
    "u",
    [WAVE, WAVE * np.exp(-0.3 * T[:, None]), WAVE + 0.05 * NOISE, NOISE, 0 * U, 0 * U + 3],
    ids=["steady mode", "decaying mode", "noisy mode", "pure noise", "zero", "constant"],
)
def test_data_that_cannot_settle_the_coefficients(u):
    assert fit(saved(T, X, u), KS).verdict == "unidentifiable"


def test_the_papers_degenerate_case_under_algorithm_1():
    steady = [
        "truth={initial: sin(x)}",
        "equation.terms={u_xx: 1, u_xxxx: 1}",
        "estimator.unknown={u_xx: 2, u_xxxx: 3}",
    ]
    assert (
        run(load_spec("single", [*SMALL, *steady, "domain.length=2*pi", "observer.modes=2", "t_final=5"])).verdict
        == "unidentifiable"
    )


@pytest.mark.parametrize(("t_final", "alpha"), [(0.03, 1), (6, 1), (3, 0.1)])
def test_a_run_cut_short_is_unsettled(t_final, alpha):
    assert run(load_spec("single", [*SMALL, f"t_final={t_final}", f"estimator.alpha={alpha}"])).verdict == "unsettled"


def test_too_few_modes_to_synchronise():
    assert (
        run(load_spec("single", [*SMALL, "observer.modes=6", "estimator.method=least_squares"])).verdict != "converged"
    )
