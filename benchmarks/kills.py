"""Kills runs at random moments, 100 times, and checks that nothing was lost. Then times Ctrl-C and SIGTERM."""

import itertools
import random
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py

from benchmarks.common import KSEPL, ksepl, report, seconds
from ksepl_cli import open_run

KILLS = 100
RUNS = {
    "orthogonal": ["multi_linear", "t_final=400", "observer.noise=1e-9"],
    "least_squares": [
        "single",
        "t_final=300",
        "estimator.method=least_squares",
        "observer={kind: points, count: 46}",
        "estimator.mu=10",
    ],
    "sensitivity": ["ks_sparse", "t_final=700", "observer.noise=0.01"],
    "kalman": ["ks_sensors", "t_final=1500"],
}


def contents(path):
    with h5py.File(path) as file:
        names = []
        file.visititems(lambda name, node: names.append(name) if isinstance(node, h5py.Dataset) else None)
        return {name: file[name][()].tobytes() for name in names if name not in ("parameter", "restart/npz")}


def started(arguments, path):
    return subprocess.Popen(
        [*KSEPL, "run", *arguments, "-o", path, "--resume"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def kill_many(method, folder):
    """How many kills landed, how many of them in the middle of a write, and whether every resumed run was identical."""
    generator, whole = random.Random(method), folder / f"{method}.h5"
    ksepl("run", *RUNS[method], "-o", whole)
    landed, in_writes, identical = 0, 0, True
    while landed < KILLS // len(RUNS):
        path, reached = folder / f"{method}-{landed}.h5", 0.0
        path.unlink(missing_ok=True)
        while landed < KILLS // len(RUNS):
            process = started(RUNS[method], path)
            time.sleep(generator.uniform(0.8, 4.5))
            aimed = landed % 3 == 0 and wait_for_a_write(process, path)
            process.kill()
            if process.wait() == 0:
                break
            landed, in_writes = landed + 1, in_writes + aimed
            if path.exists():
                before, reached = reached, open_run(path).time or 0.0
                assert reached >= before
        ksepl("run", *RUNS[method], "-o", path, "--resume")
        identical &= contents(path) == contents(whole)
    return landed, in_writes, identical


def wait_for_a_write(process, path):
    """A write is too brief for a random moment to find often."""

    def stamps():
        try:
            return {copy: copy.stat().st_mtime_ns for copy in path.parent.glob(f".{path.name}.*.copy?")}
        except FileNotFoundError:
            return None

    before = stamps()
    while process.poll() is None:
        if stamps() != before:
            return True
        time.sleep(0.0005)
    return False


def main(folder):
    with ThreadPoolExecutor(2) as pool:
        for method, (landed, in_writes, identical) in zip(RUNS, pool.map(kill_many, RUNS, [folder] * 4), strict=True):
            report(
                f"{method}: kills after which the run ended bit for bit",
                landed * identical,
                at_least=landed,
                detail=f"{in_writes} aimed at a write",
            )
    for (method, arguments), number in zip(
        RUNS.items(), itertools.cycle([signal.SIGINT, signal.SIGTERM]), strict=False
    ):
        process = started(arguments, folder / f"stopped-{method}.h5")
        time.sleep(4)
        process.send_signal(number)
        report(f"{method}: seconds from {number.name} to exit", seconds(process.wait), 1)
        assert (process.returncode, open_run(folder / f"stopped-{method}.h5").status) == (130, "interrupted")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
