"""A mesh that follows the parameters: its ends, and a break at each jump, move with them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ksepl_cli.support.arrays import Index, Real

# Each of the cells that push an infinite boundary out makes its distance this many times greater.
EXTENSION_FACTOR = 3.0
EXTENSION_CELLS = 2


class LineDomain(NamedTuple):
    """The positions that a mesh must have breaks at, for each set of values."""

    anchors: Real  # (sets, anchors): the low end, the jumps inside the domain, and the high end. Ends may be infinite.
    jumps: tuple[int, ...]  # which of the model's jumps those are


@dataclass(frozen=True)
class LineMesh:
    """The breaks between cells, for the values at which they were chosen."""

    breaks: Real
    anchors: Real  # as in a Domain, for those values
    jumps: tuple[int, ...]
    core: tuple[float, float]  # the range of the sensors and the finite anchors

    @property
    def cells(self) -> int:
        return len(self.breaks) - 1

    def fitted_to(self, domain: LineDomain) -> Real:
        """Return the breaks ``(sets, cells + 1)``, stretched between the anchors so that these are the domain's."""
        own = self.anchors
        wanted = domain.anchors
        if domain.jumps == self.jumps:
            return np.array([self._stretched(own, anchors) for anchors in wanted])

        # A jump has entered or left the domain, or passed another. The mesh follows the ends, and gains the jumps.
        breaks = np.union1d(self._stretched(own[[0, -1]], wanted[0, [0, -1]]), wanted[0, 1:-1])
        return LineMesh(breaks, wanted[0], domain.jumps, self.core).fitted_to(domain)

    def _stretched(self, own: Real, wanted: Real) -> Real:
        """Move each break as the finite anchors on both sides of it move, or as the one does that there is."""
        finite = np.isfinite(own)
        if not finite.any():
            return self.breaks
        breaks = self.breaks + np.interp(self.breaks, own[finite], wanted[finite] - own[finite])
        breaks[np.searchsorted(self.breaks, own[finite])] = wanted[finite]  # free of round-off
        return breaks

    def split(self, pieces: Index) -> Self:
        """Divide each cell into this many equal ones."""
        breaks = [self.breaks[:1]]
        for low, high, count in zip(self.breaks, self.breaks[1:], pieces, strict=False):
            breaks.append(np.linspace(low, high, count + 1)[1:])
        return replace(self, breaks=np.concatenate(breaks))

    def extended(self) -> Self:
        """Push each infinite boundary further out."""
        low, high = self.core
        factors = EXTENSION_FACTOR ** np.arange(1, EXTENSION_CELLS + 1)
        breaks = self.breaks
        if np.isinf(self.anchors[0]):
            breaks = np.concatenate([low - (low - breaks[0]) * factors[::-1], breaks])
        if np.isinf(self.anchors[-1]):
            breaks = np.concatenate([breaks, high + (breaks[-1] - high) * factors])
        return replace(self, breaks=breaks)
