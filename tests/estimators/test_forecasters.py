import numpy as np
import pytest

from ksepl_cli import load_spec, run
from ksepl_cli.experiment.build import build
from tests.support import BURGERS, burgers, saved


def test_the_fast_config_finds_all_five():
    spec = load_spec("fast")
    assert (spec.observer.modes, set(spec.estimator.unknown.values())) == (21, {2})
    assert max(run(spec).errors.values()) < 1e-10


@pytest.mark.parametrize("observer", ["{modes: 21, interval: 1}", "{kind: points, count: 46, interval: 0.5}"])
def test_sensitivity_with_observations_far_apart(observer):
    result = run(load_spec("fast", [f"observer={observer}", "t_final=100", "estimator.forgetting=0.7"]))
    assert max(result.errors.values()) < 1e-9


@pytest.mark.parametrize("method", ["sensitivity", "kalman"])
def test_recorded_data_at_uneven_times_from_bad_guesses(method):
    t, x, u = burgers(times=120, interval=0.03)
    kept = np.random.default_rng(0).random(120) < 0.6
    result = run({
        "domain": {"points": 128},
        "solver": {"scheme": "etdrk4", "dt": 0.004},
        "data": {"path": saved(t[kept], x, u[kept])},
        "observer": {"modes": 16, "noise": 1e-7},
        "estimator": {"method": method, "unknown": {"u_xx": -0.5, "u*u_x": 2}},
    })  # fmt: skip
    assert result.estimates == pytest.approx(BURGERS, abs=1e-6)
    assert result.errors == {}


def test_the_filter_is_as_wrong_as_it_says():
    scores = []
    for seed in range(8):
        result = run(
            load_spec("ks_sensors", ["domain.points=160", "solver.dt=0.2", "t_final=60", f"observer.seed={seed}"])
        )
        assert result.verdict == "converged"
        scores += [(value - 1) / result.std[name] for name, value in result.estimates.items()]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


@pytest.mark.parametrize("method", ["orthogonal", "sensitivity", "kalman"])
def test_an_estimator_knows_the_truth_through_observations_alone(method):
    def estimates(true_value, observations=None):
        overrides = [
            f"equation.terms.u_xx={true_value}",
            f"estimator.method={method}",
            "solver.dt=0.01",
            "observer.interval=dt",
        ]
        parts = build(load_spec("fast", [*overrides, "truth.spinup=0", "estimator.warmup=2", "observer.noise=1e-3"]))
        observations = observations or [parts.source.read(1) for _ in range(12)]
        return [parts.estimator.assimilate(seen.times, seen.values).estimate for seen in observations], observations

    first, observations = estimates(1.0)
    assert np.array_equal(first, estimates(0.5, observations)[0])
    assert not np.array_equal(first, estimates(0.5)[0])
