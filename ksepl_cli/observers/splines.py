"""Periodic interpolating splines, in Fourier space."""

import numpy as np

from ksepl_cli.pde.grid import Grid
from ksepl_cli.support.arrays import Complex, Real

DEGREES = {"linear": 1, "quadratic": 2, "cubic": 3}


def cardinal_splines(grid: Grid, positions: Real, interpolation: str) -> Complex:
    """States ``(sensors, waves)``: for each sensor, the spline that is 1 there and 0 at the others."""
    from scipy.interpolate import make_interp_spline  # slow to import, and only point observers need it

    (length,) = grid.lengths
    offsets = (positions - grid.origins[0]) % length
    order = np.argsort(offsets)
    knots = np.append(offsets[order], offsets[order[0]] + length)
    values = np.eye(len(positions))[np.append(order, order[0])]
    spline = make_interp_spline(knots, values, k=DEGREES[interpolation], bc_type="periodic")
    points = max(grid.points, 8 * len(positions))
    x = length * np.arange(points) / points
    return grid.analyse(spline(knots[0] + (x - knots[0]) % length).T[:, None])
