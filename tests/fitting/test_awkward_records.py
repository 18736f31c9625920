"""Records of the kinds that once got a wrong answer or none."""

import pytest

from ksepl_cli import fit
from tests import samples
from tests.samples import BURGERS, KS

HEAT = "u_t = D*u_xx"
SPARE = {"u_x": 0, "u_xxx": 0, "u_xxxx": 0, "u*u_x": 0}
FORCING = "sin(x)*cos(t) + sin(x)*cos(x)*sin(t)^2 - cos(x)*sin(t)"
KNOWN = [  # what writes the record, its truth, and any options but the truth's terms
    (samples.fast_advection_noisy, {"u_x": 1, "u_xx": -0.002}, {}),
    (samples.fast_advection_clean, {"u_x": 1, "u_xx": -0.002}, {}),
    (samples.ks_10_snapshots, KS, {}),
    (samples.ks_one_spike, KS, {}),
    (samples.ks_stuck_sensor, KS, {}),
    (samples.table_of_4_decimals, {"u_x": 2, "u_xx": -0.3}, {}),
    (samples.burgers_rounded, BURGERS, {}),
    (samples.burgers_8_snapshots, BURGERS, {}),
    (samples.heat_kelvin_float32, {"u_xx": -2.5e-8}, {}),
    (samples.heat_long_tail, {"u_xx": -0.1} | SPARE, {}),
    (samples.heat_walls_noisy, {"u_xx": -0.1}, {}),
    (samples.window, {"u_x": 1, "u_xx": -0.05}, {}),
    (samples.two_runs, {"u_x": 1, "u_xx": -0.05}, {}),
    (samples.forced_kdv, {"u*u_x": 1, "u_xxx": 1}, {"forcing": FORCING}),
    (samples.drained_layer, {"D": 0.2}, {"equation": HEAT}),
    (samples.heated_face, {"D": 0.2, "q": -1}, {"equation": HEAT, "left": "u_x = q", "right": "u_x = 0"}),
    (samples.string, {"a": 4}, {"equation": "u_tt = a*u_xx"}),
    (samples.relaxing, {"D": 0.1, "k": 0.5, "s": 1}, {"equation": f"{HEAT} + k*(s - u)"}),
    (samples.sine_reaction, {"D": 0.1, "a": 1}, {"equation": f"{HEAT} + a*sin(u)"}),
    (samples.continuity, {"a": 1}, {"equation": "u_t + a*dx(v*u) = 0"}),
    (samples.varying_diffusivity, {"a": 0.1, "b": 0.04}, {"equation": "u_t = (a + b*sin(x))*u_xx"}),
    (samples.plate, {"D": 0.1}, {"equation": "u_t = D*lap(u)"}),
]


@pytest.mark.parametrize(("write", "truth", "options"), KNOWN, ids=[write.__name__ for write, *_ in KNOWN])
def test_an_awkward_record_is_fitted(write, truth, options):
    result = fit(write(), None if "equation" in options else list(truth), **options)
    assert result.verdict in ("converged", "approximate")
    for term, value in truth.items():
        size = abs(value) or max(map(abs, truth.values()))
        assert abs(result.estimates[term] - value) < max(4 * result.std[term], 1e-3 * size)
        assert result.std[term] < 0.1 * size


@pytest.mark.parametrize(
    ("write", "options"),
    [(samples.soliton_noisy, {}), (samples.one_wave, {"discover": True})],
    ids=["soliton_noisy", "one_wave"],
)
def test_terms_that_cannot_be_told_apart_are_not_trusted(write, options):
    assert fit(write(), **options).verdict == "unidentifiable"


@pytest.mark.parametrize("ends", ["periodic", "open"])
def test_the_plate_is_fitted_closely(ends):
    result = fit(samples.plate(), equation="u_t = D*lap(u)", ends=ends)
    assert (result.verdict, result.estimates["D"]) == ("converged", pytest.approx(0.1, rel=1e-4))
