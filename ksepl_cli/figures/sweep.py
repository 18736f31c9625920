"""The picture of any sweep: its final errors and rates, against what it varies."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ksepl_cli.figures.style import COLOURS, legend_above, marked, new_figure, plain
from ksepl_cli.spec.sweep import label, spell
from ksepl_cli.store.sweeps import Row, StoredSweep

MOST_SERIES = 5
MOST_LISTED = 100
Measures = dict[str, Callable[[Row], float | None]]


def _measures(sweep: StoredSweep) -> Measures:
    if any(row.error is not None for row in sweep.rows):
        return {"largest error at the end": lambda row: row.error, r"convergence rate $\beta$": lambda row: row.beta}

    def residual(row: Row) -> float | None:
        return float(row.run.history("observed_error", 1)[-1]) if row.run and row.status == "complete" else None

    return {"observed error at the end": residual}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def draw_sweep(sweep: StoredSweep) -> Figure:
    def numeric(key: str) -> bool:
        values = [row.values.get(key, "") for row in sweep.rows]
        return all(value is None or _is_number(value) for value in values) and len(set(values) - {None}) > 1

    axis = next(filter(numeric, sweep.axes), None)
    return _against(sweep, axis) if axis else _listed(sweep)


def _against(sweep: StoredSweep, axis: str) -> Figure:
    """The other axes with few values make the series. Those with many are repeats, drawn as separate points."""
    keys: list[str] = []
    for key in (key for key in sweep.axes if key != axis):
        if len({label({k: row.values.get(k) for k in (*keys, key)}) for row in sweep.rows}) <= MOST_SERIES:
            keys.append(key)
    series: dict[str, list[Row]] = {}
    for row in sweep.rows:
        series.setdefault(plain(label({key: row.values.get(key) for key in keys}), 40) if keys else "", []).append(row)

    figure, measures = new_figure(3.2), _measures(sweep)
    panels = figure.subplots(1, len(measures), squeeze=False)[0]
    places = sorted({row.values[axis] for row in sweep.rows} - {None})
    for axes, (name, measure) in zip(panels, measures.items(), strict=True):
        for index, (title, rows) in enumerate(series.items()):
            placed = sorted((row for row in rows if row.values[axis] is not None), key=lambda row: row.values[axis])
            x, style = [row.values[axis] for row in placed], marked(index)
            style |= {"linestyle": "none", "markerfacecolor": "none"} if len(set(x)) < len(x) else {}
            axes.plot(x, np.array([measure(row) or None for row in placed], float), label=title or None, **style)
            for value in filter(None, (measure(row) for row in rows if row.values[axis] is None)):
                axes.axhline(value, color="0.4", linestyle=(0, (1, 1)), label=f"{plain(axis)} = null")
            if failed := [row.values[axis] for row in placed if row.status in ("diverged", "crashed")]:
                top = [1.03 + 0.04 * index] * len(failed)
                title = f"failed: {title}" if title else "failed"
                axes.plot(
                    failed,
                    top,
                    "x",
                    color=style["color"],
                    transform=axes.get_xaxis_transform(),
                    clip_on=False,
                    label=title,
                )
        axes.set(xlabel=plain(axis, 40), ylabel=name, xscale="log" if 0 < 20 * places[0] < places[-1] else "linear")
        if all(isinstance(place, int) for place in places) and axes.get_xscale() == "linear":
            axes.locator_params(axis="x", integer=True)
    _logarithmic(panels[0], "y", any(map(next(iter(measures.values())), sweep.rows)))
    legend_above(figure, *panels, most=3)
    figure.supxlabel(f"sweep {plain(sweep.name)}", fontsize=9)
    return figure


def _listed(sweep: StoredSweep) -> Figure:
    rows, measures, single = sweep.rows[:MOST_LISTED], _measures(sweep), len(sweep.axes) == 1
    figure = new_figure(1.1 + 0.2 * len(rows))
    panels = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    for axes, (name, measure) in zip(panels, measures.items(), strict=True):
        axes.plot(np.array([measure(row) or None for row in rows], float), range(len(rows)), "o", color=COLOURS[0])
        for place, row in enumerate(rows):
            if row.status != "complete":
                axes.text(
                    0.5,
                    place,
                    row.status,
                    transform=axes.get_yaxis_transform(),
                    ha="center",
                    va="center",
                    color=COLOURS[1],
                )
        axes.set_xlabel(name)
        axes.margins(x=0.1)
    names = [spell(next(iter(row.values.values()))) if single and row.values else row.label for row in rows]
    panels[0].set_yticks(range(len(rows)), [plain(name, 56) for name in names], fontsize=8)
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    _logarithmic(panels[0], "x", any(map(next(iter(measures.values())), rows)))
    part = f", the first {MOST_LISTED} cases" if len(rows) < len(sweep.rows) else ""
    figure.suptitle(
        f"sweep {plain(sweep.name, 40)}{f': {plain(sweep.axes[0], 40)}' if single else ''}{part}", fontsize=9
    )
    return figure


def _logarithmic(axes: Axes, which: Literal["x", "y"], has_values: bool) -> None:
    """Out to whole decades, so that every tick is a plain power of ten."""
    if has_values:
        axes.set(**{f"{which}scale": "log"})
        low, high = np.log10(getattr(axes, f"get_{which}lim")())
        axes.set(**{f"{which}lim": (10 ** np.floor(low), 10 ** np.ceil(high))})
        axes.tick_params(axis=which, which="minor", labelbottom=False, labelleft=False)
