"""Threads and a sweep's workers stay within a container's processor quota."""

import math
import os
from pathlib import Path

import pytest

from ksepl_cli.support import threads
from ksepl_cli.support.cgroups import processor_quota


def version_1(folder, allowed):
    return {f"{folder}/cpu.cfs_quota_us": f"{allowed}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("memberships", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/\n", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/pod/job\n", {"pod/job/cpu.max": "max 100000\n", "pod/cpu.max": "100000 50000\n"}, 2),
        ("0::/pod/job\n", {"pod/job/cpu.max": "50000 100000\n", "pod/cpu.max": "400000 100000\n"}, 0.5),
        ("0::/job\n", {"other/cpu.max": "100000 100000\n"}, math.inf),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/a1\n0::/\n", version_1("cpu,cpuacct", 300000), 3),
        ("2:cpuacct,cpu:/slurm/7\n", version_1("cpu/slurm/7", 100000) | version_1("cpu", -1), 1),
        ("1:cpu:/\n", version_1("cpu", -1), math.inf),
        ("nonsense\n", {"cpu.max": ""}, math.inf),
        (None, {}, math.inf),
    ],
)
def test_the_quota_is_the_least_of_the_group_and_those_above_it(memberships, files, cores):
    mount, listing = Path("mount").absolute(), Path("cgroup").absolute()
    if memberships:
        listing.write_text(memberships)
    for name, text in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(text)
    assert processor_quota(listing, mount) == cores


@pytest.mark.parametrize(("quota", "cores", "in_a_run"), [(0.2, 1, 1), (1, 1, 1), (3.5, 4, 2), (math.inf, 64, 2)])
def test_a_large_host_is_used_only_up_to_the_quota(monkeypatch, quota, cores, in_a_run):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "processor_quota", lambda: quota)
    monkeypatch.delenv(threads.SETTING, raising=False)
    assert (threads.usable_cores(), threads.available()) == (cores, in_a_run)
