"""Stored snapshots as images: the truth or the observations, the estimate, and their difference."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from PIL import Image

from ksepl_cli.figures.style import heading, new_figure, plain
from ksepl_cli.store.reader import Run, equation_of
from ksepl_cli.support.arrays import Arrays, Real
from ksepl_cli.support.errors import InputError

MOST_COMPONENTS = 3
FRAMES, FRAMES_A_SECOND, FRAME_DPI = 80, 8, 90
DECAYS = 1e-3  # a difference that falls below this share of its largest is drawn on a logarithmic scale


class Views:
    """One component's three arrays, over time and at most two space axes. A box is cut at its first z."""

    def __init__(self, fields: Arrays, component: int, name: str) -> None:
        def own(key: str) -> Real:
            values = fields[key][:, component] if "component" in fields else fields[key]
            return values[..., 0] if "z" in fields else values

        first = "truth" if "truth" in fields else "observed"
        self.time, self.x, self.y, self.name = fields["time"], fields["x"], fields.get("y"), plain(name, 20)
        self.arrays = {first: own(first), "estimate": own("estimate")}
        residual = first == "observed" and "residual" in fields
        self.arrays["residual" if residual else "difference"] = (
            own("residual") if residual else own(first) - own("estimate")
        )


def views_of(run: Run) -> list[Views]:
    """Empty if too few snapshots were stored."""
    if len((fields := run.snapshots()).get("time", ())) < 2:
        return []
    names = fields.get("component", equation_of(run.config).fields)
    return [Views(fields, index, name) for index, name in enumerate(names[:MOST_COMPONENTS])]


def _range(values: Real) -> tuple[float, float]:
    low, high = np.quantile(np.nan_to_num(values), [0.0005, 0.9995])
    size = float(max(abs(low), abs(high))) or 1.0
    return (float(low), float(high)) if high - low > 1e-9 * size else (-size, size)


def _signed(values: Real, late: Real) -> tuple[Normalize, str]:
    size, usual = float(f"{max(map(abs, _range(values))):.1g}"), np.median(np.abs(late))
    if usual >= DECAYS * size:
        return Normalize(-size, size), ""
    size, least = 10 ** np.ceil(np.log10(size)), 10 ** np.ceil(np.log10(max(usual, 1e-15 * size)) + 1)
    return SymLogNorm(least, linscale=0.5, vmin=-size, vmax=size), f"logarithmic from {least:.0e}"


def draw_views(figure: Any, views: Views, moving: bool = False) -> list[Any]:
    """On a line, all of space and time. In a box, the last snapshot, with colours for all if it is ``moving``."""
    panels, images = figure.subplots(1, 3, sharex=True, sharey=True), []
    shown = slice(None) if views.y is None or moving else slice(-1, None)
    first, _, last = (values[shown] for values in views.arrays.values())
    signed, remark = _signed(last, last[views.time[shown] >= np.mean(views.time[shown][[0, -1]])])
    norms = [Normalize(*_range(first))] * 2 + [signed]
    for axes, (title, values), norm in zip(panels, views.arrays.items(), norms, strict=True):
        images.append(_image(axes, views, title, values, cmap="RdBu_r" if norm is signed else "viridis", norm=norm))
    figure.colorbar(images[0], ax=panels[:2], location="bottom", aspect=50, label=views.name)
    ticks = [signed.vmin, 0, signed.vmax]
    bar = figure.colorbar(
        images[2], ax=panels[2], location="bottom", aspect=25, ticks=ticks, label=remark or panels[2].get_title("left")
    )
    bar.set_ticklabels([f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    bar.minorticks_off()
    panels[0].set_ylabel("$x$" if views.y is None else "$y$")
    if views.y is not None and not moving:
        panels[0].set_title(f"{panels[0].get_title('left')} at t = {views.time[-1]:g}")
    return images


def _image(axes: Axes, views: Views, title: str, values: Real, **colours: Any) -> Any:
    axes.grid(False)
    axes.set(title=title, xlabel="time" if views.y is None else "$x$")
    if views.y is None:
        return axes.pcolormesh(views.time, views.x, values.T, rasterized=True, **colours)
    return axes.pcolormesh(views.x, views.y, values[-1].T, rasterized=True, **colours)


def write_animation(run: Run, path: Path) -> None:
    """The snapshots in turn, as a GIF."""
    if not (views := views_of(run)):
        raise InputError("this run has no snapshots to animate. Run it with output.snapshots, or draw it as .png.")
    figure, time = new_figure(0.3 + 2.9 * len(views)), views[0].time
    parts, shown = figure.subfigures(len(views), 1, squeeze=False)[:, 0], []
    for part, one in zip(parts, views, strict=True):
        shown.append(_lines(part, one) if one.y is None else draw_views(part, one, moving=True))
    frames = []
    for frame in np.unique(np.linspace(0, len(time) - 1, FRAMES).astype(int)):
        heading(figure, run, f"t = {time[frame]:g}")
        for artists, one in zip(shown, views, strict=True):
            for artist, values in zip(artists, one.arrays.values(), strict=True):
                artist.set_ydata(values[frame]) if one.y is None else artist.set_array(values[frame].T)
        figure.savefig(picture := io.BytesIO(), format="png", dpi=FRAME_DPI)
        figure.set_layout_engine("none")
        frames.append(Image.open(picture).convert("RGB"))
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], duration=1000 // FRAMES_A_SECOND, loop=0)


def _lines(figure: Any, views: Views) -> list[Any]:
    axes, styles = figure.subplots(), ({"color": "black"}, {"color": "#D55E00", "linestyle": "--"}, {"color": "0.6"})
    lines = [
        axes.plot(views.x, values[0], label=name, **style)[0]
        for (name, values), style in zip(views.arrays.items(), styles, strict=True)
    ]
    low, high = _range(np.array(list(views.arrays.values())))
    axes.set(xlabel="$x$", ylabel=views.name, ylim=(low - (high - low) / 20, high + (high - low) / 20))
    figure.legend(loc="outside lower center", ncols=3)
    return lines
