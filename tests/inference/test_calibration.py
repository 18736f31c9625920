"""A slice of `make calibrate`, and the sample files that once got a wrong answer or none."""

import pytest

from benchmarks.calibrate import score
from ksepl_cli import fit
from tests.support import CASES, needs_cases

KS, HEAT = {"u_xx": 1, "u_xxxx": 1, "u*u_x": 1}, "u_t = D*u_xx"
BURGERS, SPARE = {"u_xx": -0.1, "u*u_x": 1}, {"u_x": 0, "u_xxx": 0, "u_xxxx": 0, "u*u_x": 0}
FORCING = "sin(x)*cos(t) + sin(x)*cos(x)*sin(t)^2 - cos(x)*sin(t)"
KNOWN = [  # the file, its truth, and any options but the truth's terms
    ("fast_advection_noisy.npz", {"u_x": 1, "u_xx": -0.002}, {}),
    ("fast_advection_clean.npz", {"u_x": 1, "u_xx": -0.002}, {}),
    ("ks_10_snapshots.npz", KS, {}),
    ("ks_one_spike.npz", KS, {}),
    ("ks_stuck_sensor.npz", KS, {}),
    ("csv_4_decimals.csv", {"u_x": 2, "u_xx": -0.3}, {}),
    ("burgers_rounded.npz", BURGERS, {}),
    ("burgers_8_snapshots.npz", BURGERS, {}),
    ("heat_kelvin_float32.npz", {"u_xx": -2.5e-8}, {}),
    ("heat_long_tail.npz", {"u_xx": -0.1} | SPARE, {}),
    ("heat_walls_noisy.npz", {"u_xx": -0.1}, {}),
    ("window.npz", {"u_x": 1, "u_xx": -0.05}, {}),
    ("two_runs.npz", {"u_x": 1, "u_xx": -0.05}, {}),
    ("forced_kdv.npz", {"u*u_x": 1, "u_xxx": 1}, {"forcing": FORCING}),
    ("drained_layer.npz", {"D": 0.2}, {"equation": HEAT}),
    ("heated_face.npz", {"D": 0.2, "q": -1}, {"equation": HEAT, "left": "u_x = q", "right": "u_x = 0"}),
    ("string.npz", {"a": 4}, {"equation": "u_tt = a*u_xx"}),
    ("relaxing.npz", {"D": 0.1, "k": 0.5, "s": 1}, {"equation": f"{HEAT} + k*(s - u)"}),
    ("sine_reaction.npz", {"D": 0.1, "a": 1}, {"equation": f"{HEAT} + a*sin(u)"}),
    ("continuity.npz", {"a": 1}, {"equation": "u_t + a*dx(v*u) = 0"}),
    ("varying_diffusivity.npz", {"a": 0.1, "b": 0.04}, {"equation": "u_t = (a + b*sin(x))*u_xx"}),
    ("plate.npz", {"D": 0.1}, {"equation": "u_t = D*lap(u)"}),
]
SOLITONS = [151, 291, 3211, 3231, 300041, 301341]
BAD_STARTS = [3226, 3328, 3398, 6059]
EASILY_MISJUDGED = [573, 581, 761, 1151, 1331, 1386, 1551, 1941, 2351, 410711, 430173]


@pytest.mark.parametrize("seed", [*range(16), *SOLITONS, *BAD_STARTS, *EASILY_MISJUDGED])
def test_a_generated_problem_gets_an_honest_answer(seed):
    found = score(seed)
    assert found.verdict != "traceback", found.reason
    assert not found.fault
    assert found.trusted or found.kind != "right"


@needs_cases
@pytest.mark.parametrize(("name", "truth", "options"), KNOWN, ids=[name for name, *_ in KNOWN])
def test_a_sample_file_is_fitted(name, truth, options):
    result = fit(CASES / "fits" / name, None if "equation" in options else list(truth), **options)
    assert result.verdict in ("converged", "approximate")
    for term, value in truth.items():
        size = abs(value) or max(map(abs, truth.values()))
        assert abs(result.estimates[term] - value) < max(4 * result.std[term], 1e-3 * size)
        assert result.std[term] < 0.1 * size


@needs_cases
@pytest.mark.parametrize(("name", "options"), [("soliton_noisy.npz", {}), ("one_wave.npz", {"discover": True})])
def test_terms_that_cannot_be_told_apart_are_not_trusted(name, options):
    assert fit(CASES / "fits" / name, **options).verdict == "unidentifiable"


@needs_cases
@pytest.mark.parametrize("ends", ["periodic", "open"])
def test_the_plate_is_fitted_closely(ends):
    result = fit(CASES / "fits" / "plate.npz", equation="u_t = D*lap(u)", ends=ends)
    assert (result.verdict, result.estimates["D"]) == ("converged", pytest.approx(0.1, rel=1e-4))
