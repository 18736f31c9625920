"""The picture of any one run: estimates and errors above, fields in space and time below."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure

from ksepl_cli.figures.histories import coefficient_errors, state_errors
from ksepl_cli.figures.style import ROWS, legend_entries, line, log_line, new_figure, plain, typeset
from ksepl_cli.store.reader import Run
from ksepl_cli.support.arrays import Arrays, Real

BAND = 1.96  # standard deviations: 95%


def draw_run(run: Run) -> Figure:
    fields = run.snapshots()
    pictured = len(fields.get("time", ())) > 1
    figure = new_figure(5.8 if pictured else 3.4)
    figure.suptitle(f"{plain(run.config['name'], 50)}: {plain(run.status)}, {plain(run.verdict)}", x=0.01, ha="left")
    top, *bottom = figure.subfigures(1 + pictured, 1, height_ratios=[1.25, 1][: 1 + pictured], squeeze=False).flat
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
    if pictured:
        _fields(bottom[0], fields)
    return figure


def _estimates(axes: Axes, run: Run) -> None:
    time, estimates = run.history("time", ROWS), run.history("estimate", ROWS)
    spread = BAND * run.history("std", ROWS) if run.std else None
    for index, name in enumerate(run.estimates):
        values, style = estimates[:, index], line(index)
        axes.plot(time, values, label=typeset(name), **style)
        if name in run.errors:
            axes.axhline(run.config["equation"]["terms"][name], color="0.6", linewidth=0.5, zorder=0)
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
    doubt = run.history("std", ROWS) if run.std else np.abs(estimates - list(run.estimates.values()))
    for index in range(len(run.estimates)):
        log_line(axes, time, doubt[:, index], **line(index))
    axes.set_title("their standard deviations" if run.std else "distance to the last")


def _fields(figure: Any, fields: Arrays) -> None:
    first = "truth" if "truth" in fields else "observed"
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    low, high = _range(fields[first])
    for axes, name in zip(panels, (first, "estimate"), strict=False):
        image = _picture(axes, fields, name, fields[name], "viridis", Normalize(low, high))
    figure.colorbar(image, ax=panels[:2], location="bottom", aspect=50, label="$u$")
    if first == "observed" and "residual" in fields:
        _signed(figure, panels[2], fields, "residual", fields["residual"])
    else:
        _signed(figure, panels[2], fields, "difference", fields[first] - fields["estimate"])
    panels[0].set_ylabel("$x$")


def _signed(figure: Any, axes: Axes, fields: Arrays, title: str, values: Real) -> None:
    size = float(f"{max(map(abs, _range(values))):.1g}")
    late = np.median(np.abs(values[fields["time"] >= np.mean(fields["time"][[0, -1]])]))
    norm, label = Normalize(-size, size), title
    if late < 1e-3 * size:  # it decays through many decades
        size, least = 10 ** np.ceil(np.log10(size)), 10 ** np.ceil(np.log10(max(late, 1e-15 * size)) + 1)
        norm, label = SymLogNorm(least, linscale=0.5, vmin=-size, vmax=size), f"logarithmic from {least:.0e}"
    image, ticks = _picture(axes, fields, title, values, "RdBu_r", norm), [-size, 0, size]
    bar = figure.colorbar(image, ax=axes, location="bottom", aspect=25, ticks=ticks, label=label)
    bar.set_ticklabels([f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    bar.minorticks_off()


def _range(values: Real) -> tuple[float, float]:
    low, high = np.quantile(np.nan_to_num(values), [0.0005, 0.9995])
    size = float(max(abs(low), abs(high))) or 1.0
    return (float(low), float(high)) if high - low > 1e-9 * size else (-size, size)


def _picture(axes: Axes, fields: Arrays, title: str, values: Real, colours: str, norm: Normalize) -> Any:
    axes.grid(False)
    axes.set(title=title, xlabel="time")
    return axes.pcolormesh(fields["time"], fields["x"], values.T, cmap=colours, norm=norm, rasterized=True)
