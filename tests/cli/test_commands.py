import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from ksepl_cli import open_run
from tests.support import SMALL, burgers, saved, start

SENSORS = [round(2 * n + 0.6 * np.sin(n * n).item(), 2) for n in range(50)]


def test_run_prints_results_and_never_overwrites(ksepl):
    first = ksepl("run", "fast")
    assert first.code == 0
    assert all(words in first.out for words in ("u_xxxx", "error", "u_t ", "beta", "Verdict: converged"))
    before = Path("results/fast.h5").read_bytes()
    again = ksepl("run", "fast", "t_final=5")
    assert (again.code, again.out) == (2, "")
    assert "--force" in again.err
    assert Path("results/fast.h5").read_bytes() == before
    assert ksepl("run", "fast", "t_final=5", "--force", "--json").json["time"] == 5


def test_json_is_the_same_from_run_and_show(ksepl):
    printed = ksepl("run", "fast", "--json", "-o", "a/b.h5").json
    assert {"status", "verdict", "estimates", "std", "errors", "path", "seconds"} <= set(printed)
    assert printed == ksepl("show", "a/b.h5", "--json").json
    Path("again.yaml").write_text(ksepl("show", "a/b.h5", "--config").out)
    assert ksepl("run", "again.yaml", "--json").json["estimates"] == printed["estimates"]


@pytest.mark.parametrize("equation", [[], ["equation.terms={u_xx: -1}"]], ids=["nonlinear", "linear"])
def test_a_blow_up_is_foreseen_stopped_and_kept(ksepl, equation):
    answer = ksepl("run", "single", *SMALL, *equation, "estimator.mu=2.5/dt", "estimator.unknown={}", "--json")
    assert (answer.code, answer.json["status"]) == (1, "diverged")
    assert "warning: mu*dt = 2.5" in answer.err
    assert "blew up at t = " in answer.err
    assert "estimator.mu=180" in answer.err
    stored = open_run("results/single.h5")
    assert 0 < stored.time < 2
    assert np.isfinite(stored.history("observed_error")).all()


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["run", "multi_liner"], 2, "Did you mean 'multi_linear'"),
        (["run", "alpha"], 2, "ksepl sweep"),
        (["sweep", "fast"], 2, "ksepl run"),
        (["run", "fast", "t_final"], 2, "KEY=VALUE"),
        (["run", "fast", "--force", "--resume"], 2, "one of the two"),
        (["run", "fast", "-o", "."], 2, "name of a file"),
        (["run", "fast", "-o", "data.npz/run.h5"], 1, "cannot be written"),
        (["check", "fast", "solver.dt=0"], 2, "solver.dt"),
        (["fit", "absent.csv"], 2, "cannot be read"),
        (["fit", "data.npz", "-o", "data.npz", "--force"], 2, "input itself"),
        (["fit", "-"], 2, "standard input"),
        (["simulate", "fast", "-o", "data.npz"], 2, "--force"),
        (["simulate", "fast", "-o", "data.xlsx"], 2, ".csv"),
        (["simulate", "single", "t_final=1e5", "-o", "big.npz"], 2, "limit"),
        (["show", "."], 2, "not a sweep"),
        (["plot", "fig7"], 2, "fig6"),
    ],
)
def test_mistakes(ksepl, arguments, code, words):
    saved(*burgers())
    answer = ksepl(*arguments)
    assert (answer.code, answer.out) == (code, "")
    assert words in answer.err


def test_a_name_stays_text(ksepl):
    answer = ksepl("run", "fast", 'name="../[red]\\e[2J=1"')
    assert "\x1b" not in answer.out + answer.err
    assert (os.listdir(), len(os.listdir("results"))) == (["results"], 1)


@pytest.mark.parametrize(
    ("name", "observer"),
    [
        ("o.npz", "{modes: 21, interval: 0.4}"),
        ("o.mat", "{kind: points, count: 64, interval: 0.4}"),
        ("o.h5", "{modes: 64, interval: 0.4}"),
        (
            "o.csv",
            f"{{kind: points, positions: {SENSORS}, interval: 0.4}}",
        ),
    ],
    ids=["21 modes", "even sensors", "full", "uneven sensors"],
)
def test_simulate_writes_what_fit_reads(ksepl, name, observer):
    assert (
        ksepl("simulate", "ks_sparse", f"observer={observer}", "t_final=30", "domain.points=384", "-o", name).code == 0
    )
    answer = ksepl("fit", name, "--terms", "u_xx,u_xxxx", "--terms", "u*u_x", "--json")
    assert list(answer.json["estimates"].values()) == pytest.approx([1, 1, 1], abs=1e-5)
    assert answer.json["verdict"] == "converged"
    assert "Read 76 snapshots" in answer.err


def test_fits_of_one_file_are_numbered_and_resumable(ksepl):
    command = ["fit", saved(*burgers()), "--terms", "u_xx,u*u_x", "--json"]
    paths = [Path(ksepl(*command, *flags).json["path"]).name for flags in ([], [], ["--resume"])]
    assert paths == ["data-fit.h5", "data-fit2.h5", "data-fit2.h5"]


def test_list_and_schema(ksepl):
    assert all(name in ksepl("list").out for name in ("multi_linear", "subsets"))
    assert "t_final" in json.loads(ksepl("schema").out)["properties"]
    assert "grid" in json.loads(ksepl("schema", "--sweep").out)["properties"]


@pytest.mark.parametrize("arguments", [["--help"], ["check", "multi_linear"], ["check", "alpha"]])
def test_quick_commands_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "ksepl_cli", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "matplotlib", "distributed"}


@pytest.mark.skipif(sys.platform != "linux", reason="needs a working cap on memory")
@pytest.mark.parametrize(
    "arguments",
    [["run", "single", "domain.points=1e10"], ["run", "aliases.yaml"], ["sweep", "wide.yaml"], ["fit", "huge.h5"]],
    ids=["grid", "aliases", "cases", "array"],
)
def test_refusals_under_a_cap_on_memory(arguments):
    import resource

    Path("aliases.yaml").write_text(
        "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
    )
    Path("wide.yaml").write_text("base: fast\ngrid:\n" + "".join(f"  a{n}: [1, 2, 3]\n" for n in range(40)))
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("u", (10**6, 10**6), float, chunks=(8, 8))
    process = start(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)))
    assert "limit" in process.communicate(timeout=120)[1]
    assert process.returncode == 2
