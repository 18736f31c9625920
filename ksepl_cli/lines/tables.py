"""Interpolate unknown functions and measured inputs, for all the sets of values at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ksepl_cli.lines.setting import SampledFunction
from ksepl_cli.support.arrays import Real


@dataclass(frozen=True)
class PiecewiseCubic:
    """A function for each set of values, or one for all. It is constant beyond its first and its last break."""

    breaks: Real
    coefficients: Real  # (4, sets or 1, intervals), the highest power first

    def derivative(self, order: int, arguments: Real) -> Real:
        """Evaluate a derivative, or for order 0 the function, at arguments whose first axis counts the sets."""
        inside = np.minimum(np.maximum(arguments, self.breaks[0]), self.breaks[-1])
        intervals = self.breaks[1:-1].searchsorted(inside)
        offsets = inside - self.breaks.take(intervals)
        _, sets, count = self.coefficients.shape
        places = intervals + np.arange(0, sets * count, count).reshape(-1, 1, 1)

        coefficients = self.coefficients.reshape(4, -1)
        for _ in range(order):
            powers = np.arange(len(coefficients) - 1, 0, -1)
            coefficients = coefficients[:-1] * powers[:, None]
        total = np.zeros(places.shape)
        for coefficient in coefficients:
            total = total * offsets + coefficient.take(places)
        if order > 0:
            return total * (inside == arguments)
        return total


def function_splines(tables: Sequence[SampledFunction]) -> PiecewiseCubic:
    """Return the cubic spline through each table. It is linear in the values, and so smooth in a fit's unknowns."""
    from scipy.interpolate import CubicSpline  # slow to import, and most problems have no table

    spline = CubicSpline(tables[0].at, np.column_stack([table.values for table in tables]))
    return PiecewiseCubic(spline.x, np.ascontiguousarray(spline.c.transpose(0, 2, 1)))


def input_curve(table: SampledFunction) -> PiecewiseCubic:
    """Return the monotone cubic through a measured input (PCHIP), which does not overshoot where the input jumps."""
    from scipy.interpolate import PchipInterpolator

    curve = PchipInterpolator(table.at, table.values)
    return PiecewiseCubic(curve.x, np.ascontiguousarray(curve.c[:, None]))
