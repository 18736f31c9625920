"""The picture of any one run: estimates and errors above, fields in space and time below."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ksepl_cli.figures.curves import draw_curves
from ksepl_cli.figures.fields import draw_views, views_of
from ksepl_cli.figures.histories import coefficient_errors, state_errors
from ksepl_cli.figures.style import BAND, ROWS, heading, legend_entries, line, log_line, new_figure, typeset
from ksepl_cli.store.reader import Run, known_values, read_fit


def draw_run(run: Run) -> Figure:
    if run.method == "shooting":
        return draw_curves(run, read_fit(run))
    if fits := read_fit(run):
        from ksepl_cli.figures.smoothed import draw_smoothed

        return draw_smoothed(run, fits)
    views = views_of(run)
    figure = new_figure(3.3 + (2.5 if not views or views[0].y is None else 2.9) * len(views))
    heading(figure, run)
    top, *bottom = figure.subfigures(1 + len(views), 1, height_ratios=[1.2, *[1] * len(views)], squeeze=False).flat
    panels = top.subplots(1, 3 if run.estimates else 1, squeeze=False)[0]
    if run.estimates:
        _estimates(panels[0], run)
        _accuracy(panels[1], run)
    state_errors(panels[-1], run)
    panels[-1].set(title="error of the state" if "truth" in run.config else "size of the residual")
    for axes in panels:
        axes.set_xlabel("time")
    entries = {label: item for label, item in legend_entries(*panels).items() if not label.startswith("coefficient")}
    top.legend(
        entries.values(), list(entries), loc="outside lower center", ncols=min(len(entries), 7), columnspacing=1.2
    )
    for part, one in zip(bottom, views, strict=True):
        draw_views(part, one)
    return figure


def _estimates(axes: Axes, run: Run) -> None:
    time, estimates = run.history("time", ROWS), run.history("estimate", ROWS)
    spread = BAND * run.history("std", ROWS) if run.std else None
    for index, name in enumerate(run.estimates):
        values, style = estimates[:, index], line(index)
        axes.plot(time, values, label=typeset(name), **style)
        if name in run.errors:
            axes.axhline(known_values(run.config)[name], color="0.6", linewidth=0.5, zorder=0)
        if spread is not None:
            low, high = values - spread[:, index], values + spread[:, index]
            axes.fill_between(time, low, high, color=style["color"], alpha=0.2, linewidth=0)
    axes.set_title("estimates" if spread is None else "estimates, 95% bands")
    axes.margins(x=0)
    if len(time):  # a first band may be far wider than anything that the estimates do
        room = 0.0 if spread is None else float(np.median(spread, axis=0).max())
        low, high = np.quantile(estimates, [0.002, 0.998])
        low, high = min(low, estimates[0].min()), max(high, estimates[0].max())
        if (margin := max(0.08 * (high - low), 3 * room, 1e-9 * abs(high))) > 0:
            axes.set_ylim(low - margin, high + margin)


def _accuracy(axes: Axes, run: Run) -> None:
    if run.errors:
        coefficient_errors(axes, run)
        axes.set_title("their errors")
        return
    time, estimates = run.history("time", ROWS), run.history("estimate", ROWS)
    uncertainty = run.history("std", ROWS) if run.std else np.abs(estimates - list(run.estimates.values()))
    for index in range(len(run.estimates)):
        log_line(axes, time, uncertainty[:, index], **line(index))
    axes.set_title("their standard errors" if run.std else "distance to the last")
