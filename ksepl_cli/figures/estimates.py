"""What the pictures of all batch fits share: a heading with the estimates, suspect samples and unknown functions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ksepl_cli.figures.style import BAND, COLOURS, heading, plain
from ksepl_cli.store.reader import Run, equation_of
from ksepl_cli.support.arrays import Arrays, Mask, Real
from ksepl_cli.support.digits import rounded


def fit_heading(figure: Figure, run: Run) -> None:
    """Head a figure with the verdict, the equation, and the first six estimates."""
    equation = equation_of(run.config)
    lines = []
    if equation.terms is None:
        lines.append(equation.spelled(lambda _: None))
    values = [_value(run, name) for name in run.estimates]
    lines += [";  ".join(values[start : start + 3]) for start in range(0, min(len(values), 6), 3)]
    heading(figure, run, *(plain(line, 110) for line in lines))


def _value(run: Run, name: str) -> str:
    value, std = run.estimates[name], run.std[name]
    return f"{name} = {rounded(value, std)} \N{PLUS-MINUS SIGN} {std:.2g} {run.units.get(name, '')}".strip()


def suspect_samples(arrays: Arrays) -> Mask:
    """Return which of a run's stored samples lie where most of a lack of fit is, and have a large residual."""
    is_located = np.asarray(arrays.get("suspect", np.zeros(len(arrays["observed"]))), bool)
    squares = (arrays["observed"] - arrays["fitted"]) ** 2
    return np.asarray(is_located & (squares > 2 * squares.mean()))


def ring_suspects(axes: Axes, horizontal: Real, vertical: Real) -> None:
    """Ring the samples that the verdict's reason points to, if there are any."""
    if len(horizontal):
        size = float(np.clip(60 / np.sqrt(len(horizontal)), 2, 7))
        rings: dict[str, Any] = {"marker": "o", "markersize": size, "markeredgewidth": 0.5, "fillstyle": "none"}
        axes.plot(horizontal, vertical, linestyle="", color="black", rasterized=True, **rings)
        axes.set_title("ringed: most of the lack of fit", loc="right", fontsize=7)


def draw_functions(figure: SubFigure, run: Run) -> None:
    """Draw the unknown functions side by side, each with its 95% band."""
    panels = figure.subplots(1, len(run.functions), squeeze=False)[0]
    for axes, name in zip(panels, run.functions, strict=True):
        _function(axes, name, run.functions[name], run.units.get(name))


def _function(axes: Axes, name: str, function: dict[str, Any], unit: str | None) -> None:
    at, value, spread = (np.array(function[key], float) for key in ("at", "value", "std"))
    axes.fill_between(at, value - BAND * spread, value + BAND * spread, color=COLOURS[0], alpha=0.25, linewidth=0)
    axes.plot(at, value, color=COLOURS[0])
    if function["constant"] is not None:
        axes.axhline(function["constant"], color="0.4", linestyle="--", linewidth=0.8)
    verdict = "a constant would not do" if function["constant"] is None else "a constant would do"
    label = plain(f"{name}({function['variable']})")
    axes.set(
        title=f"{label} with its 95% band: {verdict}",
        xlabel=plain(function["variable"]),
        ylabel=label + f" ({plain(unit)})" * bool(unit),
    )
    axes.margins(x=0)
    axes.set_ylim(*_limits(value, BAND * spread))


def _limits(value: Real, half_width: Real) -> tuple[float, float]:
    """Return a range for a function and its band, which leaves out any part of the band too wide to mean anything."""
    widest = max(float(np.ptp(value)), float(np.abs(value).max())) or 1.0
    shown = np.minimum(np.nan_to_num(half_width, nan=widest), widest)
    low, high = float((value - shown).min()), float((value + shown).max())
    margin = (high - low) / 20 or widest
    return low - margin, high + margin
