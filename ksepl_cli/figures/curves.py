"""A fit by shooting, drawn: each fitted curve through its samples, with the residuals below it."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from ksepl_cli.figures.estimates import draw_functions, fit_heading, ring_suspects, suspect_samples
from ksepl_cli.figures.style import COLOURS, MARKERS, WIDTH, new_figure, plain
from ksepl_cli.store.reader import Run, equation_of
from ksepl_cli.support.arrays import Arrays, Mask, Real

MOST_PANELS = 6
MOST_CURVES = len(COLOURS)  # in one panel
PANEL_HEIGHT = 3.1  # inches, with its residuals
# An axis may be logarithmic only if its largest value is this many times its least: a decade and a half.
LOGARITHMIC_RANGE = 30.0


class DrawnCurve(NamedTuple):
    """The samples of one quantity at one sensor or time in one run, with the fit to them."""

    label: str
    at: Real  # (samples,): the coordinate
    observed: Real
    fitted: Real
    is_suspect: Mask  # whether a sample lies where a lack of fit is confined
    dense_at: Real  # (points,)
    dense: Real


class Panel(NamedTuple):
    """What shares a pair of axes: one quantity along one coordinate."""

    quantity: str  # as the axes are labelled
    coordinate: str
    is_time: bool


def draw_curves(run: Run, fits: list[Arrays]) -> Figure:
    """Draw a panel for each observed quantity, in which all runs and sensors appear, and any unknown functions."""
    panels = list(_gather(run, fits).items())[:MOST_PANELS]
    columns = 1 if len(panels) == 1 else 2
    rows = -(-len(panels) // columns)
    heights = [PANEL_HEIGHT * (1.2 if columns == 1 else 0.9)] * rows
    if run.functions:
        heights.append(2.3)

    figure = new_figure(0.8 + sum(heights))
    fit_heading(figure, run)
    strips = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    places = [place for strip in strips[:rows] for place in strip.subfigures(1, columns, squeeze=False)[0]]
    for place, (panel, curves) in zip(places, panels, strict=False):
        _draw_panel(place, panel, _spread_over(curves, MOST_CURVES), WIDTH / columns)
    if run.functions:
        draw_functions(strips[-1], run)
    return figure


def calls_for_logarithm(coordinates: Real) -> bool:
    """Return whether these times lie more evenly on a logarithmic axis than on a linear one.

    Evenness is the Kolmogorov distance from equal spacing. A time of 0, which such an axis cannot show, is ignored.
    """
    positive = np.unique(coordinates[coordinates > 0])
    if coordinates.min() < 0 or len(positive) < 3 or positive[-1] < LOGARITHMIC_RANGE * positive[0]:
        return False

    def unevenness(values: Real) -> float:
        shares = (values - values[0]) / np.ptp(values)
        return float(np.abs(shares - np.linspace(0, 1, len(values))).max())

    return unevenness(np.log(positive)) < unevenness(positive)


def _gather(run: Run, fits: list[Arrays]) -> dict[Panel, list[DrawnCurve]]:
    """Sort the stored curves of all runs into panels."""
    position = equation_of(run.config).coordinate or "x"
    panels: dict[Panel, list[DrawnCurve]] = {}
    for number, arrays in enumerate(fits):
        axes = ["t" if name == "t" else position for name in arrays["axes"]]
        run_label = _run_label(run, number) if len(fits) > 1 else ""
        for component, name in enumerate(arrays["components"]):
            if not np.any(arrays["component"] == component):
                continue
            along = _axis_of_curves(arrays, component)
            quantity = _with_unit(name, arrays["units"][len(axes) + component])
            panel = Panel(quantity, _with_unit(axes[along], arrays["units"][along]), axes[along] == "t")
            panels.setdefault(panel, []).extend(_curves_of(arrays, component, along, axes, run_label))
    return panels


def _run_label(run: Run, number: int) -> str:
    """Name a run by its known per-run values, or else by its number. ``number`` counts from 0."""
    per_run = run.config["equation"].get("per_run") or {}
    values = [f"{name} = {values[number]:.4g}" for name, values in per_run.items() if values]
    return ", ".join(values[:2]) or f"run {number + 1}"


def _with_unit(name: str, unit: str) -> str:
    return plain(f"{name} ({unit})" if unit else name, 30)


def _axis_of_curves(arrays: Arrays, component: int) -> int:
    """Return the axis along which a quantity's dense curves run: that on which they take more values."""
    places = arrays["curve_places"][:, arrays["curve_component"] == component]
    return int(np.argmax([len(np.unique(coordinates)) for coordinates in places]))


def _curves_of(arrays: Arrays, component: int, along: int, axes: list[str], run_label: str) -> list[DrawnCurve]:
    """Return a quantity's curves in one run: one for each value of the other axis, if there is another."""
    samples = arrays["component"] == component
    points = arrays["curve_component"] == component
    if len(axes) == 1:
        return [_curve(arrays, along, samples, points, run_label)]

    across = 1 - along
    curves = []
    for level in np.unique(arrays["curve_places"][across, points]):
        place = f"{axes[across]} = {level:.4g} {arrays['units'][across]}".strip()
        samples_here = samples & (arrays["places"][across] == level)
        points_here = points & (arrays["curve_places"][across] == level)
        curves.append(_curve(arrays, along, samples_here, points_here, ", ".join(filter(None, [run_label, place]))))
    return curves


def _curve(arrays: Arrays, along: int, samples: Mask, points: Mask, label: str) -> DrawnCurve:
    """Cut one curve out of a run's arrays. A curve in time is drawn with its sensor's bias."""
    dense_at = arrays["curve_places"][along, points]
    order = np.argsort(dense_at)
    offsets = np.unique(arrays["offset"][samples])
    bias = offsets[0] if len(offsets) == 1 else 0.0
    return DrawnCurve(
        label=plain(label, 40),
        at=arrays["places"][along, samples],
        observed=arrays["observed"][samples],
        fitted=arrays["fitted"][samples],
        is_suspect=suspect_samples(arrays)[samples],
        dense_at=dense_at[order],
        dense=arrays["curve"][points][order] + bias,
    )


def _spread_over(curves: list[DrawnCurve], most: int) -> list[DrawnCurve]:
    """Return up to ``most`` of the curves, evenly chosen, with the first and the last among them."""
    chosen = np.unique(np.linspace(0, len(curves) - 1, most).round().astype(int))
    return [curves[index] for index in chosen]


def _draw_panel(figure: SubFigure, panel: Panel, curves: list[DrawnCurve], width: float) -> None:
    """Draw the samples and the fitted curves, and on the same coordinate below them the residuals."""
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=[2.6, 1])
    coordinates = np.concatenate([curve.at for curve in curves])
    is_logarithmic = panel.is_time and len(coordinates) > 0 and calls_for_logarithm(coordinates)
    earliest = coordinates[coordinates > 0].min() if is_logarithmic else -np.inf
    size = float(np.clip(4 * width / np.sqrt(max(len(curve.at) for curve in curves) + 1), 1.0, 4.0))
    for index, curve in enumerate(curves):
        _draw_curve(upper, lower, curve, index, size, earliest)

    if is_logarithmic:
        upper.set_xscale("log")
    upper.set_ylabel(panel.quantity)
    lower.axhline(0, color="0.3", linewidth=0.6)
    largest = max(map(abs, lower.get_ylim()))
    lower.set(xlabel=panel.coordinate, ylabel="residual", ylim=(-1.1 * largest, 1.1 * largest))
    figure.align_ylabels([upper, lower])
    if len(curves) > 3 and width == WIDTH:
        upper.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=7)
    elif len(curves) > 1:
        upper.legend(fontsize=7)


def _draw_curve(upper: Axes, lower: Axes, curve: DrawnCurve, index: int, size: float, earliest: float) -> None:
    """Draw one curve from the coordinate ``earliest`` on. Residuals are observed minus fitted values."""
    colour, marker = COLOURS[index], MARKERS[index % len(MARKERS)]
    marks: dict[str, Any] = {"color": colour, "marker": marker, "markersize": size, "markeredgewidth": 0}
    shown, dense = curve.at >= earliest, curve.dense_at >= earliest
    upper.plot(curve.at[shown], curve.observed[shown], linestyle="", alpha=0.7, **marks)
    upper.plot(curve.dense_at[dense], curve.dense[dense], color=colour)
    upper.plot([], [], label=curve.label, color=colour, marker=marker, markeredgewidth=0)
    lower.plot(curve.at[shown], (curve.observed - curve.fitted)[shown], linestyle="", alpha=0.8, **marks)
    ringed = shown & curve.is_suspect
    ring_suspects(lower, curve.at[ringed], (curve.observed - curve.fitted)[ringed])
