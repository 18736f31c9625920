"""Timing and reporting. A machine's speed drifts, so a ratio comes from timings that are made in turn."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[1]
PEERS = ROOT / ".venv-peers" / "bin" / "python"
KSEPL = [sys.executable, "-m", "ksepl_cli"]
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"}  # as ksepl has; more only slow such small matrices


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_in_turn(rounds, **works):
    """The shortest time of each piece of work."""
    times = [{name: seconds(work) for name, work in works.items()} for _ in range(rounds)]
    return {name: min(row[name] for row in times) for name in works}


def median_ratio(rounds=7, **works):
    """Of the first's time over the second's, timed in turn."""
    first, second = works
    pairs = [best_in_turn(2, **works) for _ in range(rounds)]
    return median([pair[first] / pair[second] for pair in pairs]), median([pair[first] for pair in pairs])


def ksepl(*arguments, **options):
    return subprocess.run([*KSEPL, *map(str, arguments)], capture_output=True, text=True, check=True, **options).stdout


def peak_megabytes(*arguments):
    process = subprocess.Popen([*KSEPL, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss / 1024


def peer(module, *arguments):
    """What a module prints as JSON on its last line, run in the peers' own environment."""
    command = [PEERS, "-m", f"benchmarks.peers.{module}", *map(str, arguments)]
    return json.loads(
        subprocess.run(
            command, stdout=subprocess.PIPE, check=True, cwd=ROOT, env=os.environ | ONE_THREAD
        ).stdout.splitlines()[-1]
    )


def report(what, value, at_most=None, at_least=None, detail=""):
    bounds = [f"at {end} {bound:g}" for end, bound in (("least", at_least), ("most", at_most)) if bound is not None]
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    target = f"{', '.join(bounds)}: {'met' if met else 'MISSED'}" if bounds else ""
    print(f"{what:62} {value:9.3g}  {target:34} {detail}".rstrip(), flush=True)
