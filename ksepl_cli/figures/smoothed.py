"""A fit by the smoother, drawn: the samples under the fitted curves, the residuals, and any unknown functions."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ksepl_cli.figures.estimates import draw_functions, fit_heading, ring_suspects, suspect_samples
from ksepl_cli.figures.style import COLOURS, MARKERS, new_figure, plain
from ksepl_cli.smoother.stored import fitted_on_grid, fitted_state
from ksepl_cli.store.reader import Run
from ksepl_cli.support.arrays import Arrays, Real

CURVES = 7  # sensors or snapshots in a panel
MOST_ROWS = 4  # of runs and fields
CROWDED = 500  # samples along a curve: with more, a part is shown enlarged too
SMOOTH = 400  # points along a fitted curve, at least


class _Field:
    """One component of one run."""

    def __init__(self, arrays: Arrays, component: int) -> None:
        chosen, self.component, self.state = arrays["component"] == component, component, fitted_state(arrays)
        self.places, self.offset = arrays["places"][:, chosen], arrays["offset"][chosen]
        self.observed, self.residual = arrays["observed"][chosen], (arrays["observed"] - arrays["fitted"])[chosen]
        self.arrays = arrays
        self.is_suspect = suspect_samples(arrays)[chosen]
        self.levels = [np.unique(along) for along in self.places]
        self.gridded = 0 < np.prod(list(map(len, self.levels))) <= 5 * len(self.observed)
        names = [*"txyz"[: len(self.places)], *arrays["components"]]
        labels = [
            plain(f"{name} ({unit})" if unit else name, 30) for name, unit in zip(names, arrays["units"], strict=True)
        ]
        self.labels, self.label, self.units = (
            labels[: len(self.places)],
            labels[len(self.places) + component],
            arrays["units"],
        )

    def dense(self, axis: int, count: int = SMOOTH) -> Real:
        breaks = self.state.spline.mesh.axes[axis].breaks
        return np.linspace(breaks[0], breaks[-1], count)

    def fitted(self, *points: Real) -> Real:
        return fitted_on_grid(self.arrays, points)[..., self.component]


def draw_smoothed(run: Run, fits: list[Arrays]) -> Figure:
    fields = [
        (n, _Field(arrays, index)) for n, arrays in enumerate(fits, 1) for index in range(len(arrays["components"]))
    ]
    rows = [row for number, field in fields[:MOST_ROWS] for row in _rows(field, f"run {number}: " * (len(fits) > 1))]
    figure = new_figure(0.7 + 2.5 * (len(rows) + bool(run.functions)))
    fit_heading(figure, run)
    parts = figure.subfigures(len(rows) + bool(run.functions), 1, squeeze=False)[:, 0]
    for part, (draw, field, prefix) in zip(parts, rows, strict=False):
        draw(part, field, prefix)
    if run.functions:
        draw_functions(parts[-1], run)
    return figure


def _rows(field: _Field, prefix: str) -> list[Any]:
    if len(field.places) > 2:
        return [(_images, field, prefix)]
    if not field.gridded:
        return [(_scattered, field, prefix)]
    return [
        (_curves, field, prefix),
        *[(_enlarged, field, prefix)] * (len(field.levels[0]) > CROWDED and _along(field) == 0),
    ]


def _along(field: _Field) -> int:
    """Traces in time where there are few sensors, and else profiles."""
    return int(len(field.levels[1]) > min(2 * CURVES, len(field.levels[0])))


def _series(axes: Axes, field: _Field, window: tuple[float, float] = (-np.inf, np.inf)) -> None:
    along = _along(field)
    levels = field.levels[1 - along]
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, CURVES).round().astype(int))]
    dense = field.dense(along, max(SMOOTH, 4 * len(field.levels[along])))
    dense = dense[(window[0] <= dense) & (dense <= window[1])]
    for index, level in enumerate(levels):
        chosen = (
            (field.places[1 - along] == level) & (window[0] <= field.places[along]) & (field.places[along] <= window[1])
        )
        colour, size = (
            colormaps["viridis"](0.9 * index / max(len(levels) - 1, 1)),
            float(np.clip(22 / np.sqrt(chosen.sum() + 1), 0.7, 3.5)),
        )
        curve = field.fitted(*[np.array([level]), dense][:: 1 if along else -1]).ravel() + (
            field.offset[chosen][:1].sum() if along == 0 else 0
        )
        marks: dict[str, Any] = {
            "marker": MARKERS[index % len(MARKERS)],
            "markersize": size,
            "markeredgewidth": 0,
            "color": colour,
        }
        axes.plot(
            field.places[along, chosen], field.observed[chosen], linestyle="", alpha=0.6, rasterized=True, **marks
        )
        axes.plot(dense, curve, color=colour, linewidth=1.0 if chosen.sum() < CROWDED else 0.4)
        marks["markersize"] = 4
        axes.plot([], [], label=plain(f"{'xt'[along]} = {level:.4g} {field.units[1 - along]}"), **marks)
    axes.set(xlabel=field.labels[along], ylabel=field.label)
    axes.margins(x=0.01)


def _curves(figure: Any, field: _Field, prefix: str) -> None:
    left, right = figure.subplots(1, 2, width_ratios=[1.7, 1])
    _series(left, field)
    left.set_title(f"{prefix}samples and fit")
    left.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=7, handlelength=1.2, borderaxespad=0.2)
    _map(figure, right, field, field.residual, "residual", signed=True)
    along, suspect = _along(field), field.is_suspect
    ring_suspects(left, field.places[along, suspect], field.observed[suspect])


def _enlarged(figure: Any, field: _Field, prefix: str) -> None:
    times, (left, right) = field.levels[0], figure.subplots(1, 2, width_ratios=[2.3, 1])
    middle = len(times) // 2
    _series(left, field, (times[middle - CROWDED // 8], times[middle + CROWDED // 8]))
    left.set_title(f"{prefix}the middle of the record, enlarged")
    right.hist(field.residual, bins=60, color=COLOURS[0])
    right.set(title="all residuals", xlabel=field.label, ylabel="samples")


def _colours(values: Real, signed: bool) -> dict[str, Any]:
    low, high = np.nanquantile(values, [0.002, 0.998])
    size = max(abs(low), abs(high)) or 1.0
    return {"cmap": "RdBu_r", "vmin": -size, "vmax": size} if signed else {"cmap": "viridis", "vmin": low, "vmax": high}


def _map(figure: Any, axes: Axes, field: _Field, values: Real, title: str, signed: bool) -> None:
    image: Any
    if field.gridded:
        table = np.full(list(map(len, field.levels)), np.nan)
        table[tuple(map(np.searchsorted, field.levels, field.places))] = values
        image = axes.pcolormesh(*field.levels, table.T, rasterized=True, **_colours(values, signed))
    else:
        image = axes.scatter(
            field.places[0],
            field.places[1],
            c=values,
            s=min(12, 8000 / len(values)),
            linewidths=0,
            rasterized=True,
            **_colours(values, signed),
        )
    _finish(figure, axes, image, title, field.labels)


def _finish(figure: Any, axes: Axes, image: Any, title: str, labels: list[str]) -> None:
    axes.grid(False)
    axes.set(title=title, xlabel=labels[0], ylabel=labels[1])
    figure.colorbar(image, ax=axes, aspect=25)


def _scattered(figure: Any, field: _Field, prefix: str) -> None:
    t, x = field.dense(0), field.dense(1)
    fitted, panels = field.fitted(t, x), figure.subplots(1, 3 if len(field.observed) else 1, squeeze=False)[0]
    image = panels[0].pcolormesh(
        t, x, fitted.T, rasterized=True, **_colours(field.observed if len(field.observed) else fitted, False)
    )
    _finish(
        figure,
        panels[0],
        image,
        f"{prefix}fitted {field.label}{'' if len(field.observed) else ', which was not observed'}",
        field.labels,
    )
    for axes, values, title in zip(panels[1:], (field.observed, field.residual), ("samples", "residual"), strict=False):
        _map(figure, axes, field, values, title, signed=title == "residual")


def _images(figure: Any, field: _Field, prefix: str) -> None:
    """Near the middle of the record, and of z."""
    mesh = field.state.spline.mesh
    middles = {
        axis: (field.levels[axis] if len(field.observed) else mesh.axes[axis].breaks)
        for axis in (0, 3)[: len(field.places) - 2]
    }
    middles = {axis: levels[len(levels) // 2 : len(levels) // 2 + 1] for axis, levels in middles.items()}
    near = np.all(
        [
            np.abs(field.places[axis] - at) <= mesh.axes[axis].length / 20 * (not field.gridded)
            for axis, at in middles.items()
        ],
        axis=0,
    )
    x, y = field.dense(1, SMOOTH // 4), field.dense(2, SMOOTH // 4)
    fitted, panels = (
        field.fitted(middles[0], x, y, *[middles[3]] if 3 in middles else ()).reshape(len(x), len(y)),
        figure.subplots(1, 3),
    )
    image = panels[0].pcolormesh(x, y, fitted.T, rasterized=True, **_colours(fitted, False))
    _finish(figure, panels[0], image, f"{prefix}fitted {field.label}, t = {middles[0][0]:.4g}", field.labels[1:])
    for axes, values, title in zip(
        panels[1:], (field.observed[near], field.residual[near]), ("samples", "residual"), strict=True
    ):
        colours = _colours(values if title == "residual" and near.any() else fitted, title == "residual")
        image = axes.scatter(
            *field.places[1:3, near],
            c=values,
            s=min(40, 9000 / (near.sum() + 1)),
            marker="s",
            linewidths=0,
            rasterized=True,
            **colours,
        )
        _finish(figure, axes, image, title, field.labels[1:])
