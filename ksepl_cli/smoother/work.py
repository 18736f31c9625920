"""The work that a search may do. It is counted in floating-point operations, so that no result depends on a clock."""

from collections.abc import Callable
from dataclasses import dataclass

from ksepl_cli.smoother.splines import Mesh

FULL_BUDGET = 4e10  # for the refinement of a run: a few seconds
CHEAP_SHARE = 0.04  # of a budget: work below this is cheap enough to spend on what may not be needed
OVERRUN = 1.5  # of a budget: what an unconverged search may take beyond it, and the checks again beyond that
QUICK_OVERRUN_SHARE = 3 * CHEAP_SHARE  # of a thorough search's overrun: what a quick search may take
ITERATIONS_PER_MESH = 3  # that a solve from a good start is expected to take

# The model of an iteration's cost.
ITERATION_OVERHEAD = 3e7  # however small the mesh
ASSEMBLY_COST = 30  # times a row's length squared
BACK_SUBSTITUTION_COST = 40  # times the bandwidth; it waits on memory

ShareDone = Callable[[float], None]  # is told the share of the budget that is spent


@dataclass
class Work:
    """The work that a search has done, and may do."""

    progress: ShareDone
    budget: float  # past this, the search takes up no further weight or mesh
    limit: float  # past this, Gauss-Newton stops even if it has not converged
    done: float = 0.0

    def is_cheap(self, runs: int) -> bool:
        """Whether all of so many runs have spent only a small share of one budget. ``done`` counts only one of them."""
        return runs * self.done < CHEAP_SHARE * self.budget

    def spend(self, operations: float) -> bool:
        """Count some work, report the progress, and return whether more can be afforded."""
        self.done += operations
        self.progress(self.done / self.budget)
        return self.done < self.limit


def allowed_work(progress: ShareDone, thorough: bool) -> Work:
    """Return the allowance of a thorough search, or of a quick one."""
    if thorough:
        return Work(progress, budget=FULL_BUDGET, limit=FULL_BUDGET + OVERRUN * FULL_BUDGET)
    budget = FULL_BUDGET * CHEAP_SHARE
    return Work(progress, budget=budget, limit=budget + OVERRUN * FULL_BUDGET * QUICK_OVERRUN_SHARE)


def iteration_work(mesh: Mesh, unknown_count: int) -> float:
    """Estimate the operations of one Gauss-Newton iteration on a mesh."""
    bandwidth = min(mesh.bandwidth, mesh.size)
    factorisation = bandwidth**2
    assembly = ASSEMBLY_COST * (mesh.stencil * mesh.components) ** 2
    back_substitution = BACK_SUBSTITUTION_COST * bandwidth * (1 + unknown_count)
    return float(ITERATION_OVERHEAD + mesh.size * (factorisation + assembly + back_substitution))
