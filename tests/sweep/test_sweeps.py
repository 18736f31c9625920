import csv
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from ksepl_cli import load_spec, run
from tests.support import burgers, saved, start, wait_until

SWEEP = """
base: single
set: {domain.points: 128, solver.dt: 0.01, truth.spinup: 1, t_final: 5}
grid: {estimator.mu: [50, 100, 400]}
"""
SLOW = "base: fast\nset: {t_final: 1000, output.snapshots: 0}\ngrid: {observer.modes: [21, 22, 23, 24, 25, 26]}"


def results(folder="out"):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("[!.]*.h5")}


def test_a_sweep_reports_divergence_and_reuses_what_matches(ksepl):
    Path("s.yaml").write_text(SWEEP)
    first = ksepl("sweep", "s.yaml", "-o", "out", "-j", 2)
    assert first.code == 0
    assert "mu=400: diverged" in first.err
    with Path("out/summary.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["estimator.mu"], row["status"]) for row in rows] == [
        ("50", "complete"),
        ("100", "complete"),
        ("400", "diverged"),
    ]
    alone = run(
        load_spec("single", ["domain.points=128", "solver.dt=0.01", "truth.spinup=1", "t_final=5", "estimator.mu=50"])
    )
    assert float(rows[0]["estimate u_xx"]) == alone.estimates["u_xx"]

    before = results()
    assert ksepl("sweep", "s.yaml", "-o", "out").out == first.out == ksepl("show", "out").out
    second = ksepl("sweep", "s.yaml", "estimator.mu=[50, 60]", "-o", "out", "--json")
    assert [case["label"] for case in second.json["cases"]] == ["mu=50", "mu=60"]
    assert before.items() < results().items()
    assert ksepl("plot", "out").code == 0


def test_nothing_starts_if_one_case_is_bad(ksepl):
    Path("s.yaml").write_text(SWEEP.replace("400", "-1"))
    assert ksepl("sweep", "s.yaml", "-o", "out").code == 2
    assert not Path("out").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_killed_worker_costs_one_case_and_a_stopped_sweep_goes_on(ksepl):
    import psutil

    Path("s.yaml").write_text(SLOW)
    process = start("sweep", "s.yaml", "-o", "out", "-j", 1, start_new_session=True)
    wait_until(results)
    next(child for child in psutil.Process(process.pid).children() if "spawn_main" in str(child.cmdline())).kill()
    wait_until(lambda: len(results()) > 2)
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "Traceback" not in err
    statuses = [case["status"] for case in ksepl("show", "out", "--json").json["cases"]]
    assert (statuses[:2], statuses[-1]) == (["crashed", "complete"], "pending")

    again = ksepl("sweep", "s.yaml", "-o", "out", "-j", 2, "--json")
    assert "Reusing" in again.err
    assert {case["status"] for case in again.json["cases"]} == {"complete"}


@pytest.fixture
def cluster(tmp_path_factory):
    """A real scheduler and two workers on loopback, each in a folder of its own."""
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--no-nanny", "--nthreads", "1"]] * 2]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *local],
            cwd=tmp_path_factory.mktemp("node"),
            stderr=subprocess.DEVNULL,
        )
        for command in commands
    ]
    try:
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker(ksepl, cluster):
    address, workers = cluster
    Path("s.yaml").write_text(SLOW)
    process = start("sweep", "s.yaml", "-o", "out", "--scheduler", address)
    wait_until(results)
    workers[0].kill()
    assert len(results()) < 6
    process.communicate(timeout=180)
    cases = ksepl("show", "out", "--json").json["cases"]
    assert (process.returncode, {case["status"] for case in cases}) == (0, {"complete"})
    assert cases[0]["estimates"] == run(load_spec("fast", ["t_final=1000"])).estimates

    Path("d.yaml").write_text(f"""
base:
  domain: {{points: 96}}
  solver: {{scheme: etdrk4, dt: 0.01}}
  data: {{path: {saved(*burgers())}}}
  observer: {{modes: 16}}
  estimator: {{method: sensitivity, unknown: {{u_xx: -0.3, u*u_x: 1.2}}}}
grid: {{observer.modes: [12, 16]}}
""")
    for case in ksepl("sweep", "d.yaml", "--scheduler", address, "--json").json["cases"]:
        assert case["estimates"]["u_xx"] == pytest.approx(-0.2, abs=1e-4)
