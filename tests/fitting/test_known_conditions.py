"""Shooting as a user meets it: flags, configs, stored results, sweeps and pictures, on data from closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1

import ksepl_cli
from ksepl_cli.experiment.shooting import task_of
from ksepl_cli.figures.curves import calls_for_logarithm
from ksepl_cli.figures.run import draw_run
from ksepl_cli.spec.load import load_spec
from ksepl_cli.spec.recorded import load_records
from ksepl_cli.support.errors import InputError
from tests.support import assert_right_by_shooting

GROWTH = "y_t = k*(top - y); y(0) = 0"
TIMES = np.linspace(0.5, 10, 20)


def write_growth(name="growth.csv", top=200.0, seed=0):
    values = top * (1 - np.exp(-0.5 * TIMES)) + np.random.default_rng(seed).normal(0, 1, len(TIMES))
    np.savetxt(name, np.column_stack([TIMES, values]), delimiter=",", header="time (d),demand (mg)", comments="")
    return name


def test_a_pumping_test_from_two_files_to_a_picture(ksepl):
    minutes = np.geomspace(1, 800, 25)
    generator = np.random.default_rng(1)
    for distance in (30, 90):
        head = -800 / (4 * np.pi * 400) * exp1(distance**2 * 2e-4 / (4 * 400 * minutes / 1440))  # Theis (1935)
        rows = np.column_stack([minutes, head + generator.normal(0, 0.003, len(head))])
        np.savetxt(f"h{distance}.txt", rows, header="time (min), head (m)")
    equation = "S*h_t = K*lap(h); h(r,0) = 0; 2*pi*0.1*K*h_r(0.1,t) = 800; h(inf,t) = 0"
    flags = ["--time-unit", "d", "--geometry", "cylinder", "--per-run", "d=30,90", "--observe", "h(d,t)"]
    assert ksepl("fit", "h30.txt", "h90.txt", *flags, "--equation", equation, "-o", "well.h5").code == 0

    run = ksepl_cli.open_run("well.h5")
    assert_right_by_shooting(run, {"K": 400, "S": 2e-4})
    curves, residuals = draw_run(run).axes
    assert (curves.get_xscale(), curves.get_ylabel(), residuals.get_xlabel()) == ("log", "head (m)", "t (d)")
    assert [text.get_text() for text in curves.get_legend().get_texts()] == ["d = 30", "d = 90"]


def test_a_stored_fit_runs_again_from_its_config_and_resumes_only_the_same_question(ksepl):
    command = ["fit", write_growth(), "--equation", GROWTH, "--bounds", "k=0:", "--sigma", "1", "-o", "fit.h5"]
    first = json.loads(ksepl(*command, "--json").out)
    Path("again.yaml").write_text(ksepl("show", "fit.h5", "--config").out)
    assert json.loads(ksepl("run", "again.yaml", "--json").out)["estimates"] == pytest.approx(first["estimates"])
    assert first["units"]["k"] == "1/d"

    assert json.loads(ksepl(*command, "--resume", "--json").out) == first
    refused = ksepl(*command, "--resume", "--bounds", "top=0:")
    assert refused.code == 2
    assert "estimator.bounds" in refused.err


def test_a_parameter_is_estimated_for_each_run():
    files = [write_growth("a.csv", 100, seed=1), write_growth("b.csv", 300, seed=2)]
    run = ksepl_cli.fit(files, equation=GROWTH, per_run="top")
    assert_right_by_shooting(run, {"k": 0.5, "top[1]": 100, "top[2]": 300})


@pytest.mark.parametrize("name", ["tracer_column", "pumping_test", "sphere_release", "reaction_chain"])
def test_a_template_finds_its_truth(name):
    spec = load_spec(name)
    run = ksepl_cli.run(spec)
    assert_right_by_shooting(run, {name: spec.equation.known[name] for name in spec.estimator.unknown})
    assert run.errors.keys() == run.estimates.keys()


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat", ".h5"])
def test_simulated_curves_are_exact_and_read_back(ksepl, suffix):
    assert ksepl("simulate", "reaction_chain", "observer.noise=0", "-o", f"flask{suffix}").code == 0
    data = [f"data={{path: flask{suffix}}}", "truth=null", "observer={}"]
    (record,) = load_records(load_spec("reaction_chain", data))
    exact = 50 * 0.12 / (0.12 - 0.03) * (np.exp(-0.03 * record.t) - np.exp(-0.12 * record.t))  # Bateman (1910)
    assert list(record.fields) == ["B", "C"]
    assert record.fields["B"] == pytest.approx(exact, abs=1e-3)


def test_the_fit_is_not_told_the_true_values_of_its_unknowns(ksepl):
    ksepl("simulate", "pumping_test", "-o", "head.csv")
    overrides = [
        "truth=null",
        "observer={}",
        "data={path: [head1.csv, head2.csv]}",
        "estimator.unknown={k: 9, d: null}",
    ]
    spec = load_spec("pumping_test", overrides)
    task = task_of(spec, load_records(spec))
    assert "k" not in task.known
    assert (task.guesses, task.per_run, len(task.records)) == ({"k": 9}, {"d": None}, 2)


def test_a_sweep_varies_a_template(ksepl):
    Path("noise.yaml").write_text("base: reaction_chain\ngrid: {observer.noise: [0.01, 1]}\n")
    quiet, noisy = json.loads(ksepl("sweep", "noise.yaml", "-j", "1", "--json").out)["cases"]
    assert noisy["std"]["k1"] == pytest.approx(100 * quiet["std"]["k1"], rel=0.3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({}, "single coordinate needs the method shooting"),
        ({"equation": "c_t = D*c_xx; c(x,0) = 0; c(0,t) = 1", "observe": "c(1,t)"}, "condition on c is missing"),
        ({"equation": "c_t = D*c_xx; c(x,0) = 0; c(0,t) = 1; c_x(1,t) = 0"}, "--observe"),
        ({"equation": GROWTH, "estimator": "smoother"}, "Leave out --estimator"),
        ({"equation": GROWTH, "sigma": "sd"}, "--sigma: the data has no column 'sd'"),
    ],
)
def test_a_curve_that_cannot_be_fitted_says_what_to_add(flags, message):
    with pytest.raises(InputError, match=message):
        ksepl_cli.fit(write_growth(), **flags)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (np.geomspace(0.1, 800, 30), True),
        (np.array([0, 1, 2, 5, 10, 30, 60, 120.0]), True),
        (np.linspace(0, 100, 500), False),
        (np.array([1, 2, 3, 5, 7, 10.0]), False),
        (np.array([-1, 0.01, 0.1, 1, 10]), False),
    ],
)
def test_which_times_call_for_a_logarithmic_axis(times, expected):
    assert calls_for_logarithm(times) == expected
