import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from ksepl_cli import load_spec, run
from ksepl_cli.estimators.algorithm1 import difference_weights
from ksepl_cli.figures.paper import typical_error
from tests import oracle
from tests.support import SMALL

NAMES = ["u_x", "u_xx", "u_xxx", "u_xxxx", "u*u_x"]


def unknown(indices):
    return "estimator.unknown={" + ", ".join(f"{NAMES[k]}: 2" for k in indices) + "}"


@pytest.mark.parametrize(
    ("config", "errors"),
    [
        ("single", [[0.3752068], [0.1540355]]),
        (
            "multi_linear",
            [[0.7218888, 0.2926552, 0.7328089, 0.3256670], [0.2468038, 0.02534916, 0.2631607, 0.05038702]],
        ),
    ],
)
def test_the_authors_values(config, errors):
    spec = load_spec(config, ["t_final=2"])
    result = run(spec)
    truth = [spec.equation.terms[name] for name in result.estimates]
    assert np.abs(result.history("estimate")[[1000, 2000]] - truth) == pytest.approx(np.array(errors), rel=5e-7)
    assert np.sqrt(np.mean(result.snapshots()["truth"][0] ** 2)) == pytest.approx(1.0741758, rel=1e-7)


@pytest.mark.parametrize(
    ("indices", "overrides", "options"),
    [
        ([0, 1, 2, 3, 4], [], {}),
        (
            [1, 3, 4],
            ["estimator.method=least_squares", "estimator.difference_order=2"],
            {"least_squares": True, "order": 2},
        ),
        ([4], ["estimator.alpha=null", "estimator.difference_order=1"], {"alpha": None, "order": 1}),
    ],
)
def test_agrees_with_the_oracle(indices, overrides, options):
    result = run(load_spec("single", [*SMALL, "t_final=0.6", unknown(indices), *overrides]))
    assert np.allclose(result.history("estimate"), oracle.algorithm_1(indices, 128, 1e-2, 60, 1, **options), atol=1e-8)


def test_agrees_with_the_oracle_through_splines():
    x = np.linspace(0, oracle.LENGTH, 513)

    def observe(u):
        knots = np.fft.irfft(u)[::8]
        return np.fft.rfft(CubicSpline(x[::8], [*knots, knots[0]], bc_type="periodic")(x[:-1])) * (
            np.arange(257) <= 170
        )

    overrides = [
        "solver.dt=1e-2",
        "truth.spinup=1",
        "t_final=0.3",
        "observer={kind: points, count: 64}",
        "estimator.mu=10",
    ]
    expected = oracle.algorithm_1([1, 3], 512, 1e-2, 30, 1, mu=10, observe=observe)
    assert np.allclose(run(load_spec("single", [*overrides, unknown([1, 3])])).history("estimate"), expected, atol=1e-8)


@pytest.mark.parametrize(
    "config", ["multi_linear", "multi_nonlinear", "all_five", "nonlinear_only", "burgers_forced", "swift_hohenberg"]
)
def test_shipped_configs_converge(config):
    result = run(load_spec(config, ["output={every: 10, snapshots: 0}"]))
    assert max(result.errors.values()) <= 1e-10
    assert result.verdict == "converged"


@pytest.mark.parametrize("count", [40, 46])
def test_cubic_splines_converge(count):
    result = run(load_spec("single", [f"observer={{kind: points, count: {count}}}", "estimator.mu=10", "t_final=60"]))
    assert result.errors["u_xx"] < 1e-9


@pytest.mark.parametrize("order", range(1, 7))
def test_differences_are_exact_on_polynomials(order):
    times = -np.arange(order + 1.0)
    assert difference_weights(order) @ (times + 2) ** order == pytest.approx(order * 2 ** (order - 1))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_error_has_the_order_of_the_difference(order):
    settings = [
        "domain.points=128",
        "estimator.method=least_squares",
        "t_final=60",
        f"estimator.difference_order={order}",
    ]
    coarse, fine = (typical_error(run(load_spec("single", [*settings, f"solver.dt={dt}"]))) for dt in (0.01, 0.0025))
    assert np.log2(coarse / fine) / 2 == pytest.approx(order, abs=0.2)


def test_plain_nudging_synchronises():
    result = run(load_spec("single", [*SMALL, "estimator.unknown={}", "t_final=30"]))
    assert result.history("state_error")[-1] < 1e-10
    assert (result.estimates, result.verdict) == ({}, "converged")


@pytest.mark.parametrize(
    "overrides",
    [
        ["estimator.initial=0", "truth.initial=0"],
        ["truth.spinup=0", "estimator.unknown={u_xx: 1}"],
        ["truth={initial: sin(x/2)}", "equation.terms={u_xx: 1, u_xxxx: 1}", "estimator.unknown={u_xx: 2, u_xxxx: 2}"],
    ],
    ids=["zero", "synchronised", "dependent"],
)
def test_a_singular_system_is_skipped_and_counted(overrides):
    result = run(load_spec("single", [*SMALL, "t_final=1", *overrides]))
    assert result.skipped > 0
    assert result.status == "complete"
    assert np.isfinite(result.history("estimate")).all()


def test_each_basis_takes_its_own_path():
    paths = [
        run(load_spec("multi_nonlinear", [*SMALL, "t_final=0.1", f"estimator.basis={basis}"])).estimates["u_xx"]
        for basis in ("linear_first", "nonlinear_first", "fourier")
    ]
    assert np.diff(np.sort(paths)).min() > 1e-6
