import os
from pathlib import Path

import numpy as np
import pytest
from matplotlib import style

from benchmarks import walled
from ksepl_cli import fit, load_spec, run
from ksepl_cli.experiment.runner import execute
from ksepl_cli.figures.paper import fitted_order
from ksepl_cli.figures.run import draw_run
from ksepl_cli.figures.style import SETTINGS
from tests.support import SMALL, burgers, saved


def test_the_commands_that_plot_asks_for_are_enough(ksepl):
    answer = ksepl("plot", "all")
    commands = [line.split()[1:] for line in answer.err.splitlines()[1:]]
    assert (answer.code, len(commands)) == (2, 8)
    for command in commands:
        assert (
            ksepl(
                *command, "domain.points=128", "truth.spinup=0.1", "t_final=0.3", *["-j", 1] * (command[0] == "sweep")
            ).code
            == 0
        )
    assert ksepl("plot", "all", "-o", "pictures").code == 0
    assert sorted(os.listdir("pictures")) == [f"fig{n}.{kind}" for n in range(1, 7) for kind in ("pdf", "png")]
    assert Path("pictures/fig4.pdf").read_bytes().startswith(b"%PDF")
    assert ksepl("plot", "points").out.split() == [
        str(Path(f"results/points/summary.{kind}")) for kind in ("pdf", "png")
    ]


def test_the_fitted_order_leaves_out_the_floor():
    steps = np.array([1e-2, 5e-3, 1e-3, 1e-4])
    used, line = fitted_order(steps, 0.1 * steps**3 + 1e-16 / steps)
    assert used.tolist() == [True, True, True, False]
    assert line[0] == pytest.approx(3, abs=0.01)


def test_a_noisy_fit_shows_its_bands_and_residuals():
    t, x, u = burgers()
    result = fit(saved(t, x, u + 0.05 * np.random.default_rng(0).standard_normal(u.shape)), "u_xx,u*u_x")
    with style.context(SETTINGS):
        panels = {axes.get_title("left"): axes for axes in draw_run(result).get_axes()}
    assert len(panels["estimates, 95% bands"].collections) == 2
    assert {"observed", "estimate", "residual"} < set(panels)


@pytest.mark.parametrize(
    "overrides",
    [
        ["estimator.mu=900"],
        ["estimator.unknown={}", "output.snapshots=0"],
        ["truth.initial=0"],
        ["equation.terms.u_xxxx=-1"],
        ["name='$\\oops{$ 日本'"],
    ],
    ids=["diverged", "nudging", "zero", "no rows", "name"],
)
def test_any_run_can_be_drawn(ksepl, overrides):
    execute(load_spec("single", [*SMALL, "t_final=1", *overrides]), Path("run.h5"))
    answer = ksepl("plot", "run.h5", "-o", "run.png")
    assert (answer.code, answer.err) == (0, "")
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_a_picture_never_replaces_a_run(ksepl):
    run("fast", "run.h5")
    assert ksepl("plot", "run.h5", "-o", "run.h5").code == 2
    assert ksepl("show", "run.h5").code == 0


def test_a_fit_with_walls_shows_its_sensors_and_its_functions():
    result = fit(saved(*walled.heat_with_loss(share=0.02)), equation="u_t = D(x)*u_xx - h*u")
    with style.context(SETTINGS):
        titles = [axes.get_title("left") for axes in draw_run(result).axes]
    assert "samples and fit" in titles
    assert "D(x) with its 95% band: a constant would do" in titles
