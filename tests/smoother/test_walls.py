"""The smoother, against exact solutions and published measurements."""

import signal
from pathlib import Path

import numpy as np
import pytest

from benchmarks import public_data, walled
from ksepl_cli import InputError, fit, open_run
from ksepl_cli.smoother import gauss_newton
from ksepl_cli.support import limits
from tests.support import needs_data, saved

LOSS = "u_t = D*u_xx - h*u"


def within(result, truth, deviations=4):
    return all(abs(result.estimates[name] - value) < deviations * result.std[name] for name, value in truth.items())


def test_six_clean_sensors():
    result = fit(saved(*walled.heat_with_loss(share=0)), equation=LOSS)
    assert (result.verdict, result.config["estimator"]["method"]) == ("converged", "smoother")
    assert result.estimates == pytest.approx(walled.LOSS, rel=1e-4)


def test_scattered_samples():
    result = fit(saved(*walled.heat_samples(0.02)), equation=LOSS)
    assert result.verdict == "converged"
    assert within(result, walled.LOSS)
    assert result.std["D"] < 0.02 * walled.LOSS["D"]


@pytest.mark.parametrize(("kind", "verdict"), [("white", "converged"), ("correlated", "approximate")])
def test_error_bars_match_the_scatter_over_seeds(kind, verdict):
    fits = [fit(saved(*walled.heat_with_loss(kind, seed)), equation=LOSS) for seed in range(10)]
    scores = [(one.estimates[name] - value) / one.std[name] for one in fits for name, value in walled.LOSS.items()]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6
    assert sum(one.verdict == verdict for one in fits) >= 9


def test_an_unknown_in_a_condition():
    t, x, wave = np.linspace(0, 2, 30), np.linspace(0, 1, 9), 1.2
    u = 20 + np.exp(-0.3 * wave**2 * t[:, None]) * np.cos(wave * x)
    result = fit(saved(t, x, u), equation="u_t = D*u_xx", left="u_x = 0", right="u_x = -h*(u - 20)")
    assert result.estimates == pytest.approx({"D": 0.3, "h": wave * np.tan(wave)}, rel=1e-4)


def test_a_second_time_derivative_and_a_complex_field():
    t, x = np.linspace(0, 2, 40)[:, None], np.linspace(0, 1, 15)
    result = fit(saved(t[:, 0], x, np.sin(2 * x - 3 * t) + np.cos(x + 1.5 * t)), equation="u_tt = a*u_xx")
    assert result.estimates["a"] == pytest.approx(2.25, rel=1e-5)
    u = np.exp(1j * (2 * x - 2 * t)) + np.exp(1j * (x - 0.5 * t))
    assert fit(saved(t[:, 0], x, u), equation="u_t = i*a*u_xx").estimates["a"] == pytest.approx(0.5, rel=1e-5)


def test_a_plate_with_open_edges():
    t, x, y = np.linspace(0, 1, 12), np.linspace(0, 1, 10), np.linspace(0, 1.5, 11)
    time, across, up = np.ix_(t, x, y)
    u = np.exp(-0.5 * time) * np.sin(2 * across + 0.3) * np.cos(up) + 0.4 * time + across**2 + up**2
    np.savez("plate.npz", t=t, x=x, y=y, u=u)
    assert fit("plate.npz", equation="u_t = D*lap(u)").estimates["D"] == pytest.approx(0.1, rel=1e-4)


def test_offsets_are_estimated():
    t, x, u = walled.heat_with_loss(share=0.02)
    path = saved(t, x, u + np.array([0, 0.1, -0.2, 0.05, 0, 0]))
    result = fit(path, equation=LOSS, offsets=True)
    assert result.verdict == "converged"
    assert within(result, walled.LOSS)
    assert fit(path, equation=LOSS, keep_outliers=True).verdict != "converged"


def test_a_missing_term_is_not_converged():
    assert fit(saved(*walled.heat_with_loss(share=0.002)), equation="u_t = D*u_xx").verdict == "misfit"


def test_the_stored_config_repeats_the_fit(ksepl):
    first = ksepl("fit", saved(*walled.heat_with_loss()), "--equation", LOSS, "-o", "fit.h5", "--json").json
    Path("again.yaml").write_text(ksepl("show", "fit.h5", "--config").out)
    again = ksepl("run", "again.yaml", "--json").json
    assert again["estimates"] == pytest.approx(first["estimates"], rel=1e-6)
    assert again["verdict"] == first["verdict"]


def test_ctrl_c_leaves_an_earlier_result_whole(ksepl, monkeypatch):
    command = ["fit", saved(*walled.heat_with_loss()), "--equation", LOSS, "-o", "fit.h5", "--force"]
    ksepl(*command)
    before = Path("fit.h5").read_bytes()
    monkeypatch.setattr(gauss_newton.Point, "__new__", lambda *_: signal.raise_signal(signal.SIGINT))
    assert ksepl(*command).code == 130
    assert Path("fit.h5").read_bytes() == before
    assert open_run("fit.h5").verdict == "converged"


def test_too_much_data_is_refused_with_a_cure(monkeypatch):
    monkeypatch.setattr(limits, "SMOOTHER_ENTRIES", 1000)
    with pytest.raises(InputError, match="--select"):
        fit(saved(*walled.heat_with_loss()), equation=LOSS, ends="open")


def test_the_shipped_rod(ksepl):
    result = ksepl("run", "rod", "t_final=600", "--json").json
    assert result["verdict"] == "converged"
    assert abs(result["estimates"]["D"] - 1.1) < 4 * result["std"]["D"] < 0.05


@needs_data
@pytest.mark.parametrize("estimator", [None, "smoother"])
@pytest.mark.parametrize("density", walled.JIN)
def test_scratch_assays_agree_with_the_published_table(density, estimator):
    result = fit(public_data.FOLDER / f"CellDensity_{density}.csv", **walled.SCRATCH, estimator=estimator)
    assert result.estimates == pytest.approx(walled.JIN[density], rel=0.04)
    assert result.std["D"] < result.estimates["D"] / 2
    assert "--offsets" not in result.reason  # five snapshots are too few to show them


@needs_data
def test_soil_temperatures():
    result = fit(public_data.FOLDER / "shf.csv", **walled.SOIL)
    assert result.verdict == "approximate"
    assert 17 < result.estimates["D"] < 22


@pytest.mark.parametrize(("diffusivity", "verdict"), [(0.1, "converged"), (0.2, "misfit")])
def test_an_equation_with_no_unknowns_is_judged(diffusivity, verdict):
    path = saved(*walled.heat_with_loss(share=0.02))
    assert fit(path, equation=LOSS, fix={"D": diffusivity, "h": 0.5}, ends="open").verdict == verdict


def test_an_equation_that_is_not_finite_on_the_data_is_refused():
    with pytest.raises(InputError, match="not finite"):
        fit(saved(*walled.heat_with_loss()), equation="u_t = D*u_xx + log(u - 10)", ends="open")


@pytest.mark.parametrize("sensors", [12, 24])
def test_the_error_bar_allows_for_the_straight_lines_of_a_first_snapshot(sensors):
    t, x = np.linspace(0, 2, 25), np.linspace(0, np.pi, sensors)
    u = sum(np.exp(-0.1 * n**2 * t[:, None]) * np.sin(n * x) / n for n in (1, 3))
    result = fit(saved(t, x, u), equation="u_t = D*u_xx", initial="first", ends="open")
    assert 0.5 < abs(result.estimates["D"] - 0.1) / result.std["D"] < 1.5
