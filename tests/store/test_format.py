import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from ksepl_cli import InputError, load_spec, open_run, predict, run
from ksepl_cli.store.measures import convergence_rate, mean_errors
from tests.support import ROOT, SMALL

FIXTURES = ROOT / "tests" / "fixtures"  # never remade: every release must open them as they are


def test_format_1_opens_whole(ksepl):
    stored = open_run(shutil.copy(FIXTURES / "format1.h5", "old.h5"))
    assert (stored.status, stored.time, list(stored.estimates)) == ("complete", 4.0, ["u_xx", "u*u_x"])
    assert stored.history("estimate")[0].tolist() == [-0.3, 2.0]
    assert stored.estimates == pytest.approx({"u_xx": -0.1, "u*u_x": 1}, abs=0.02)
    assert stored.history("std").shape == (21, 2)
    assert set(stored.snapshots()) == {"time", "x", "truth", "estimate", "residual"}
    assert ksepl("plot", "old.h5", "-o", "old.png").code == 0

    longer = run(stored.config | {"t_final": 6}, "old.h5", resume=True)
    assert np.array_equal(longer.history("estimate")[:21], stored.history("estimate"))
    assert np.allclose(longer.history("estimate"), run(longer.config).history("estimate"), atol=1e-4)


def test_a_kalman_run_of_format_1_goes_on():
    stored = open_run(shutil.copy(FIXTURES / "format1_kalman.h5", "old.h5"))
    assert stored.estimates == {"u_xx": 1.0817679357603662, "u_xxxx": 1.0950575623043448, "u*u_x": 1.1122713626616363}
    longer = run(stored.config | {"t_final": 8}, "old.h5", resume=True)
    assert np.array_equal(longer.history("std")[:11], stored.history("std"))
    assert np.allclose(longer.history("estimate"), run(longer.config).history("estimate"), atol=1e-4)


def test_a_fit_of_format_1_opens_and_runs_again(ksepl):
    stored = open_run(shutil.copy(FIXTURES / "format1_fit.h5", "old.h5"))
    assert (stored.verdict, len(stored.notes), stored.history("time")[-1]) == ("converged", 5, pytest.approx(0.95))
    assert set(stored.snapshots()) == {"time", "x", "observed", "estimate", "residual"}
    assert ksepl("plot", "old.h5", "-o", "old.png").code == 0
    again = run(stored.config | {"data": {"path": str(FIXTURES / "format1_fit.npz")}})
    assert again.estimates == pytest.approx(stored.estimates, abs=1e-9)


def copied(*names):
    """Into the working folder, where the stored configs look for their data."""
    return [shutil.copy(FIXTURES / name, name) for name in names]


def test_a_smoother_fit_of_format_1_keeps_its_function_and_its_runs(ksepl):
    path, first, second = copied("format1_smoother.h5", "format1_runs_a.npz", "format1_runs_b.npz")
    stored = open_run(path)
    assert (stored.verdict, stored.estimates, stored.std) == (
        "converged",
        {"h": -0.002397038041312539},
        {"h": 0.005221567308942484},
    )
    assert [one["estimates"]["h"] for one in stored.runs] == [-0.0019561371869135256, -0.0028479199261265643]
    assert stored.functions["D"]["value"][50] == 0.13914906266806212
    assert ksepl("show", path).code == ksepl("plot", path, "-o", "old.png").code == 0
    for number, data in enumerate([first, second], start=1):
        observed = np.load(data)["u"]
        fields = predict(stored, run=number)
        fitted = np.array([np.interp(np.load(data)["x"], fields["x"], row) for row in fields["u"]])
        assert np.std(fitted - observed) < 0.03 * observed.std()
    assert run(stored.config).estimates["h"] == pytest.approx(stored.estimates["h"], abs=stored.std["h"])


def test_a_run_on_a_plane_of_format_1_goes_on(ksepl):
    stored = open_run(*copied("format1_plane.h5"))
    assert stored.estimates == {"a": 1.3868018271873992, "b": 1.3866180329462032, "c": 1.3850132886846271}
    assert stored.snapshots()["truth"].shape == (14, 16, 16)
    assert ksepl("plot", stored.path, "-o", "old.png").code == 0
    longer = run(stored.config | {"t_final": 2}, stored.path, resume=True)
    assert np.array_equal(longer.history("estimate")[:6], stored.history("estimate"))
    assert np.allclose(longer.history("estimate"), run(longer.config).history("estimate"), atol=1e-4)


def test_a_held_fit_of_format_1_opens_and_runs_again(ksepl):
    path, data = copied("format1_held.h5", "format1_held.npz")
    stored = open_run(path)
    assert stored.estimates == {"u_xx": -0.19928639102302656, "u*u_x": 0.9978417535466224}
    assert stored.std == {"u_xx": 0.0015598751186593545, "u*u_x": 0.0058602200174408935}
    assert ksepl("show", path).code == ksepl("plot", path, "-o", "old.png").code == 0
    assert np.std(predict(stored)["u"] - np.load(data)["u"]) < 0.03 * np.load(data)["u"].std()
    assert run(stored.config).estimates == pytest.approx(stored.estimates, abs=1e-7)


def test_a_sweep_of_format_1_opens_and_is_reused(ksepl):
    shutil.copytree(FIXTURES / "format1_sweep", "old")
    cases = ksepl("show", "old", "--json").json["cases"]
    assert [case["estimates"]["u_xx"] for case in cases] == [0.9816392551797679, 1.007547817943233]
    assert ksepl("plot", "old").code == 0
    assert "Reusing 2 of 2" in ksepl("sweep", FIXTURES / "format1_sweep.yaml", "-o", "old").err


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
@pytest.mark.parametrize("unknown", ["{u_xx: 2, u*u_x: 3}", "{}"])
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_opens_in_xarray(engine, unknown):
    result = run(load_spec("single", [*SMALL, "t_final=1", f"estimator.unknown={unknown}"]), "run.h5")
    with xarray.open_dataset("run.h5", engine=engine) as data:
        assert data.estimate.dims == ("time", "parameter")
        assert dict(zip(data.parameter.values, data.estimate.values[-1], strict=True)) == result.estimates
        assert (data.attrs["status"], data.attrs["format_version"]) == ("complete", 1)
    with xarray.open_dataset("run.h5", engine=engine, group="snapshots") as fields:
        assert fields.truth.dims == ("time", "x")


def test_rows_follow_the_stride_and_end_at_the_end():
    every, thinned = (run(load_spec("single", [*SMALL, "t_final=0.25", f"output.every={n}"])) for n in (1, 10))
    assert thinned.history("time") == pytest.approx([0, 0.1, 0.2, 0.25])
    assert np.array_equal(thinned.history("estimate"), every.history("estimate")[[0, 10, 20, 25]])
    assert every.history("estimate")[0] == [2]


def test_measures_on_a_known_decay():
    time = np.linspace(0, 20, 2001)
    assert convergence_rate(time, np.maximum(3 * np.exp(-1.5 * time), 3 * np.exp(-14.9999))) == pytest.approx(
        1.5, rel=1e-4
    )
    assert convergence_rate(time, 1 + time) is None
    assert mean_errors(time, 1 - time[:, None], np.ones(1)) == pytest.approx([19.5])


def damage(path, kind):
    shutil.copy(FIXTURES / "format1.h5", path)
    if kind in ("truncated", "text"):
        path.write_bytes(path.read_bytes()[:3000] if kind == "truncated" else b"t,x,u")
        return
    with h5py.File(path, "w" if kind == "foreign" else "r+") as file:
        if kind == "newer":
            file.attrs["format_version"] = 2
        file.pop("estimate", None)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("truncated", "truncated"),
        ("text", "not a stored run"),
        ("foreign", "not a ksepl run"),
        ("newer", "Upgrade"),
        ("gutted", "damaged"),
    ],
)
def test_a_bad_file_gets_a_plain_message_and_is_left_alone(ksepl, kind, words):
    damage(path := Path("bad.h5"), kind)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        open_run(path)
    for command in (["show", path], ["plot", path], ["run", "fast", "-o", path, "--resume"]):
        assert ksepl(*command).code == 2
    assert path.read_bytes() == before
