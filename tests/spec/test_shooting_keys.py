"""The flags and keys of shooting: what they accept, and what a refusal says."""

import pytest

from ksepl_cli.spec.experiment import stored_experiment
from ksepl_cli.spec.load import load_spec
from ksepl_cli.spec.options import read_options
from ksepl_cli.support.errors import InputError

DOSE = "c_t = D*c_xx - k*c; c(x,0) = 0; c(0,t) = c0; c_x(1,t) = 0"
TEMPLATES = ["tracer_column", "pumping_test", "sphere_release", "reaction_chain"]


@pytest.mark.parametrize(
    "given",
    ["D=0:,k=-1:2*3", ["D=0:inf", "k=-1:6"], {"D": (0, float("inf")), "k": "-1:6"}, {"D": [0, None], "k": [-1, 6]}],
)
def test_spellings_of_bounds(given):
    assert read_options({"equation": DOSE, "bounds": given}).bounds == {"D": [0, None], "k": [-1, 6]}


@pytest.mark.parametrize("given", [["c0=0.5,2,8", "k"], "c0=0.5,2,8,k", {"c0": (0.5, 2, 8), "k": None}])
def test_spellings_of_per_run_values(given):
    options = read_options({"equation": DOSE, "per_run": given})
    assert options.per_run == {"c0": [0.5, 2, 8], "k": None}
    assert options.unknown == ["D", "k"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"bounds": "D=1"}, "--bounds: 'D' has no range"),
        ({"bounds": "D=2:1"}, "--bounds: the lower bound"),
        ({"bounds": "DD=0:"}, "--bounds: 'DD' is no parameter"),
        ({"bounds": "D=0:", "fix": "D=1"}, "--bounds: D is fixed too"),
        ({"per_run": "1,2"}, "--per-run: '1' belongs to no parameter"),
        ({"per_run": ["c0=1", "c0=2"]}, "--per-run: names 'c0' twice"),
        ({"per_run": "c0=1,2", "guess": "c0=1"}, "--guess: c0 is not being fitted"),
        ({"sigma": "-5%"}, "--sigma: '-5%' is no standard deviation"),
        ({"sigma": "nan"}, "--sigma: 'nan' is no standard deviation"),
        ({"geometry": "spher"}, "--geometry: .*sphere"),
        ({"observe": "c(1,t"}, "--observe: "),
        ({"equation": None, "observe": "u(1,t)"}, "--observe: needs the equation as text"),
    ],
)
def test_a_bad_flag_is_named(flags, message):
    with pytest.raises(InputError, match=message):
        read_options({"equation": DOSE, **flags})


@pytest.mark.parametrize("name", TEMPLATES)
def test_a_resolved_template_resolves_to_itself(name):
    resolved = load_spec(name).resolved()
    assert stored_experiment(resolved).resolved() == resolved


def test_conditions_in_the_text_choose_shooting():
    config = {"equation": {"text": "y_t = -k*y; y(0) = 1", "parameters": {"k": 1}}, "truth": {}}
    assert load_spec(config | {"observer": {"times": [1, 2, 3]}}).estimator.method == "shooting"


@pytest.mark.parametrize(
    ("name", "override", "message"),
    [
        ("tracer_column", "equation.text=c_t = D*c_xx - v*c_x; c(x,0) = 0; c(0,t) = 1", "condition on c is missing"),
        ("tracer_column", "estimator.method=smoother", "equation.observe: Only shooting"),
        ("tracer_column", "t_final=null", "observer.times: is missing"),
        ("tracer_column", "equation.observe=null", "observer.positions: is missing"),
        ("tracer_column", "estimator.bounds={w: [0, 1]}", "estimator.bounds.w: is no parameter"),
        ("tracer_column", "estimator.sigma=sd", "has no such column"),
        ("pumping_test", "equation.per_run={d: null}", "needs true values"),
        ("pumping_test", "equation.per_run={d: [1, 2], Q: [1, 2]}", "has a value in equation.parameters too"),
        ("rod", "truth.initial=null", "truth.initial: is missing"),
        ("rod", "observer.positions=[1, 2]", "are fewer than 3"),
    ],
)
def test_a_bad_key_is_named(name, override, message):
    with pytest.raises(InputError, match=message):
        load_spec(name, [override])
