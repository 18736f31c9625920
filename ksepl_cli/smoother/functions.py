"""Unknown functions of one variable: splines whose smoothness the data chooses, by the marginal likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ksepl_cli.inference.least_squares import Reduced, reduced
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.samples import Samples
from ksepl_cli.smoother.splines import Axis
from ksepl_cli.support.arrays import Real

CELLS, DEGREE = 16, 5
PENALISED = (2, 3)  # derivatives, of which the data chooses one
WEIGHTS = np.logspace(2, -7, 28)  # of the penalty's rows, against the strongest of the data's
SHOWN = 101  # points
BY_CHANCE = 0.005  # a function whose variation is less likely than this under a constant truth is said to vary


def curve_axis(low: float, high: float, periodic: bool) -> Axis:
    return Axis.even(low, high, CELLS, DEGREE, periodic)


def curve_axes(model: SplineModel, runs: Sequence[Samples]) -> dict[str, Axis]:
    """Each over the range of its variable that the data covers."""
    axes = {}
    for name, variable in model.algebra.equation.functions.items():
        if variable in model.algebra.equation.fields:
            index = model.components.index((variable, 0))
            values = np.concatenate(
                [run.centre[index] + run.scale[index] * run.values[run.component == index] for run in runs]
            )
            low, high, periodic = values.min(initial=np.inf), values.max(initial=-np.inf), False
            low, high = (low, high) if low < high else (-1.0, 1.0)
        else:
            index = model.algebra.axes.index(variable)
            low, high = min(run.bounds[index, 0] for run in runs), max(run.bounds[index, 1] for run in runs)
            periodic = runs[0].periodic[index]
        axes[name] = curve_axis(low, high, periodic)
    return axes


def _roughness(axis: Axis, order: int, span: slice, unknowns: int) -> Real:
    """Independent rows whose squares sum to the integral of a derivative's square, up to a factor."""
    points = np.linspace(axis.breaks[0], axis.breaks[-1], 4 * axis.cells + 1)
    _, strengths, right = np.linalg.svd(axis.matrix(points, order).toarray(), full_matrices=False)
    rank = axis.size - (1 if axis.periodic else order)
    rows = np.zeros((rank, unknowns))
    rows[:, span] = (strengths / strengths[0])[:rank, None] * right[:rank]
    return rows


def with_prior(problem: Reduced, prior: Real, unknowns: Real) -> Reduced:
    return reduced(np.vstack([np.column_stack(problem), np.column_stack([prior @ unknowns, prior])]))


def smoothness_prior(model: SplineModel, problem: Reduced, others: Real, unknowns: Real, freedom: float) -> Real:
    """Rows for all the functions, each chosen in turn. ``problem`` has no prior, and ``others`` is the rest of it."""
    strongest = {name: float(np.linalg.norm(problem.columns[:, span], 2)) or 1.0 for name, span in model.spans.items()}
    options = {
        name: [
            weight * strongest[name] * rows
            for order in PENALISED
            for rows in [_roughness(axis, order, model.spans[name], len(unknowns))]
            for weight in WEIGHTS
        ]
        for name, axis in model.curves.items()
    }
    chosen = {name: rows[0] for name, rows in options.items()}

    def deviance(name: str, rows: Real) -> float:
        joint = with_prior(problem, np.vstack([others, *(chosen | {name: rows}).values()]), unknowns)
        unpenalised = model.curves[name].size - len(
            rows
        )  # each such coefficient is taken to be about the function's size
        size = max(float(np.abs(unknowns[model.spans[name]]).max()), 1e-300)
        cost = max(joint.step()[1], 1e-300)
        fit = freedom * np.log(cost) + 2 * np.log(np.linalg.svd(joint.columns, compute_uv=False) + 1e-300).sum()
        return float(
            fit - 2 * np.log(np.linalg.norm(rows, axis=1)).sum() + unpenalised * np.log(size**2 * freedom / cost)
        )

    for name in [*options] * min(len(options), 2):
        chosen[name] = min(options[name], key=lambda rows: deviance(name, rows))
    return np.vstack([others, *chosen.values()])


def describe(axis: Axis, coefficients: Real, covariance: Real) -> dict[str, Any]:
    """Values and standard deviations over the range, and the constant that would do as well, if one would."""
    at = np.linspace(axis.breaks[0], axis.breaks[-1], SHOWN)
    basis = axis.matrix(at).toarray()
    value, spread = basis @ coefficients, basis @ covariance @ basis.T
    std = np.sqrt(np.maximum(np.diag(spread), 1e-300))

    # The squared differences from the mean, against the chi-squared law with their own mean and variance.
    weights = std.min() ** 2 / std**2 / np.sum(std.min() ** 2 / std**2)
    centring = (np.eye(SHOWN) - weights) / std[:, None]
    variances = np.linalg.eigvalsh(centring @ spread @ centring.T)
    statistic, total = float(np.sum((centring @ value) ** 2)), max(variances.sum(), 1e-300)
    freedom = total**2 / max(np.sum(variances**2), 1e-300)
    constant = special.chdtrc(freedom, statistic / total * freedom) > BY_CHANCE
    return {
        "at": at.tolist(),
        "value": value.tolist(),
        "std": std.tolist(),
        "constant": float(weights @ value) if constant else None,
    }
