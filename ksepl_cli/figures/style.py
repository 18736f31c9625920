"""The look that all figures share. Colours are Okabe and Ito's, and no two lines differ by colour alone."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ksepl_cli.equation.terms import parse_term
from ksepl_cli.store.reader import Run
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.text import printable

WIDTH = 7.0  # inches: a journal's text width
BAND = 1.96  # standard errors: 95%
ROWS = 4000  # of a history, which is more than a page can show
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
DASHES = ["-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1))]
MARKERS = "os^Dv"
SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.92",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "mathtext.fontset": "dejavusans",
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def line(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def marked(index: int) -> dict[str, Any]:
    return {**line(index), "marker": MARKERS[index % len(MARKERS)]}


def plain(text: object, length: int = 70) -> str:
    """A user's text, on one line, and never read as mathematics."""
    flat = " ".join(printable(str(text)).split())
    return (flat if len(flat) <= length else flat[: length - 3] + "...").replace("$", r"\$")


def typeset(name: str) -> str:
    """A term as mathematics, and a parameter's name as it is."""
    try:
        return "$" + re.sub(r"_(x+)", r"_{\1}", parse_term(name).name).replace("*", r"\,") + "$"
    except InputError:
        return plain(name, 20).replace("_", "\N{ZERO WIDTH SPACE}_", name.startswith("_"))  # which a legend would hide


def heading(figure: Figure, run: Run, *more: str) -> None:
    title = f"{plain(run.config['name'], 50)}: {plain(run.status)}, {plain(run.verdict)}"
    figure.suptitle("\n".join([title, *more]), x=0.01, ha="left", **({"fontsize": 9} if more else {}))


def log_line(axes: Axes, time: Real, values: Real, **style: Any) -> None:
    """Zeros, which a logarithmic axis cannot show, become gaps."""
    shown = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    axes.plot(time, shown, **style)
    if not np.isnan(shown).all():
        axes.set_yscale("log")
    axes.margins(x=0)


def legend_entries(*axes: Axes) -> dict[str, Any]:
    """Each label in these axes once, with its handle."""
    return {label: handle for one in axes for handle, label in zip(*one.get_legend_handles_labels(), strict=True)}


def legend_above(figure: Figure, *axes: Axes, most: int = 7) -> None:
    """One legend for these axes, outside them all, where it can hide nothing."""
    if entries := legend_entries(*axes):
        figure.legend(entries.values(), list(entries), loc="outside upper center", ncols=min(len(entries), most))
