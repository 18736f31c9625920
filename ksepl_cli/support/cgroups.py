"""The processor quota that Linux's control groups set, as for ``docker run --cpus`` or a Kubernetes limit.

A process under a quota still sees all the machine's cores, and is paused whenever it has used its share of them.
"""

import math
import os
from functools import cache
from pathlib import Path, PurePosixPath

MEMBERSHIPS = Path("/proc/self/cgroup")  # each line is "number:controllers:group"
MOUNT = Path("/sys/fs/cgroup")


@cache
def processor_quota(memberships: Path = MEMBERSHIPS, mount: Path = MOUNT) -> float:
    """Return how many cores' worth of time this process may use, which is infinite if there is no quota."""
    try:
        lines = os.fsdecode(memberships.read_bytes()).splitlines()
    except OSError:
        return math.inf

    quotas = [math.inf]
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:  # version 2
            quotas += [_quota(folder, "cpu.max") for folder in _lineage(mount, group)]
        elif "cpu" in controllers.split(","):  # version 1
            folders = [*_lineage(mount / "cpu", group), *_lineage(mount / controllers, group)]
            quotas += [_quota(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us") for folder in folders]
    return min(quotas)


def _lineage(root: Path, group: str) -> list[Path]:
    """List the folders of a group and of those above it, whose quotas hold too.

    A container may see its own group at the root, while the group's name is still the one that it has on the host.
    """
    path = PurePosixPath(group.lstrip("/"))
    return [root / one for one in (path, *path.parents)]


def _quota(folder: Path, *files: str) -> float:
    """Return the ratio of the allowed time to the period, which these files hold in that order."""
    try:
        words = [word for name in files for word in (folder / name).read_bytes().split()]
        allowed, period = map(int, words)
    except (OSError, ValueError):  # version 2 writes "max" for no quota
        return math.inf
    if allowed <= 0 or period <= 0:  # version 1 writes -1
        return math.inf
    return allowed / period
