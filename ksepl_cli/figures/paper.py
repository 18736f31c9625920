"""The six figures of Pachev, Whitehead and McQuarrie (2022), each from the stored runs that it names."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ksepl_cli.figures.histories import coefficient_errors, state_errors
from ksepl_cli.figures.style import COLOURS, ROWS, legend_above, marked, new_figure
from ksepl_cli.spec.sweep import label
from ksepl_cli.store.reader import Run
from ksepl_cli.store.sweeps import StoredSweep
from ksepl_cli.support.arrays import Mask, Real
from ksepl_cli.support.errors import InputError

ROUND_OFF = 10 * np.finfo(float).eps  # a difference over dt may be off by this much divided by dt, whatever its order
TERM_STYLES = {"u_xx": 0, "u_xxxx": 1, "u*u_x": 2, "u_x": 3, "u_xxx": 4}


def _case(sweep: StoredSweep, values: dict[str, Any]) -> Run:
    for row in sweep.rows:
        if row.run and all(row.values.get(key, value) == value for key, value in values.items()):
            return row.run
    raise InputError(f"{sweep.folder}: has no case with {label(values)}. Make it with:\n  ksepl sweep {sweep.name}")


def _panels(runs: dict[str, Run], height: float, with_state: bool = True) -> Figure:
    figure, columns = new_figure(height), min(len(runs), 2)
    grid = figure.subplots(len(runs) // columns, columns, sharex=True, sharey=True, squeeze=False)
    for axes, (title, run) in zip(grid.flat, runs.items(), strict=True):
        if with_state:
            state_errors(axes, run)
        coefficient_errors(axes, run, lambda name: TERM_STYLES.get(name, 5))
        axes.set(title=title + (" (diverged)" if run.status == "diverged" else ""), xlabel="time", ylabel="error")
        axes.label_outer()
    grid[0, 0].set_ylim(1e-15, 1e3)
    legend_above(figure, *grid.flat, most=3)
    return figure


def relaxation(alpha: StoredSweep) -> Figure:
    titles = {0.5: r"(a) $\alpha = 0.5$", 1: r"(b) $\alpha = 1$", 10: r"(c) $\alpha = 10$", None: "(d) no relaxation"}
    return _panels({title: _case(alpha, {"estimator.alpha": value}) for value, title in titles.items()}, 4.6)


def rates(alpha: StoredSweep, mu: StoredSweep) -> Figure:
    figure = new_figure(2.7)
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, sweep, key in ((left, alpha, "alpha"), (right, mu, "mu")):
        runs = [row.run for row in sweep.rows if row.run and row.beta is not None]
        points = [(run.config["estimator"].get(key), run.config["solver"]["dt"], run.beta) for run in runs]
        curve = sorted((value * (dt if key == "mu" else 1), beta) for value, dt, beta in points if value)
        axes.semilogx(*np.array(curve, float).reshape(-1, 2).T, **marked(0))
        for beta in (beta for value, _, beta in points if value is None):
            axes.axhline(beta, color=COLOURS[1], linestyle=(0, (4, 1.5)), label="no relaxation")
            axes.legend(loc="lower right")
    left.set(
        title=r"(a) with $\mu\,\delta t = 1.8$", xlabel=r"relaxation rate $\alpha$", ylabel=r"convergence rate $\beta$"
    )
    right.set(title=r"(b) with $\alpha = 1$", xlabel=r"nudging rate times step, $\mu\,\delta t$")
    left.set_ylim(bottom=0)
    return figure


def observers(modes: StoredSweep, points: StoredSweep) -> Figure:
    runs = {}
    for panel, count in (("a", 18), ("b", 21)):
        runs[f"({panel}) {count} Fourier modes"] = _case(
            modes, {"observer.modes": count, "estimator.method": "orthogonal"}
        )
    for panel, count in (("c", 40), ("d", 46)):
        wanted = {"observer.count": count, "observer.interpolation": "cubic"}
        runs[f"({panel}) cubic splines through {count} points"] = _case(points, wanted)
    return _panels(runs, 4.6)


def typical_error(run: Run) -> float:
    """The median over the second half of the run. A mean over one time unit is at the mercy of a single spike."""
    truth = [run.config["equation"]["terms"][name] for name in run.estimates]
    errors = np.abs(run.history("estimate", ROWS) - truth).max(axis=1)
    return float(np.median(errors[len(errors) // 2 :]))


def fitted_order(steps: Real, errors: Real) -> tuple[Mask, Real | None]:
    """Which points stand above the round-off floor, and the line through their logarithms if there are two."""
    used = errors > ROUND_OFF / steps
    return used, np.polyfit(np.log(steps[used]), np.log(errors[used]), 1) if len(set(steps[used])) > 1 else None


def orders(order: StoredSweep) -> Figure:
    figure = new_figure(3.6)
    axes, table = figure.subplots(), []
    for row in order.rows:
        if row.run and row.error:
            config = row.run.config
            table.append((config["estimator"]["difference_order"], config["solver"]["dt"], typical_error(row.run)))
    all_orders, all_steps, all_errors = np.reshape(sorted(table), (-1, 3)).T
    for index, which in enumerate(np.unique(all_orders)):
        steps, errors = all_steps[all_orders == which], all_errors[all_orders == which]
        used, slope = fitted_order(steps, errors)
        style = marked(index)
        name = f"order {which:g}" + ("" if slope is None else f": slope {slope[0]:.3f}")
        axes.loglog(steps[used], errors[used], **style | {"linestyle": "none"}, label=name)
        axes.loglog(steps[~used], errors[~used], **style | {"linestyle": "none"}, markerfacecolor="white")
        if slope is not None:
            axes.loglog(steps[used], np.exp(np.polyval(slope, np.log(steps[used]))), **style | {"marker": ""})
    span = np.unique(all_steps)
    axes.loglog(
        span,
        ROUND_OFF / span,
        color="0.5",
        linestyle=(0, (1, 1)),
        label="round-off: open points\nbelow it are not fitted",
    )
    axes.set(xlabel=r"time step $\delta t$", ylabel="median error of the coefficient of $u_{xx}$")
    figure.legend(loc="outside right center")
    return figure


def several_unknowns(multi_linear: Run, multi_nonlinear: Run) -> Figure:
    runs = {"(a) the four linear terms": multi_linear, "(b) the equation's own three terms": multi_nonlinear}
    return _panels(runs, 3.2, with_state=False)


def nonlinear_term(nonlinear_only: Run) -> Figure:
    return _panels({"": nonlinear_only}, 3.2)


class PaperFigure(NamedTuple):
    draw: Callable[..., Figure]
    sweeps: tuple[str, ...] = ()
    runs: tuple[str, ...] = ()


FIGURES = {
    "fig1": PaperFigure(relaxation, sweeps=("alpha",)),
    "fig2": PaperFigure(rates, sweeps=("alpha", "mu")),
    "fig3": PaperFigure(observers, sweeps=("modes", "points")),
    "fig4": PaperFigure(orders, sweeps=("order",)),
    "fig5": PaperFigure(several_unknowns, runs=("multi_linear", "multi_nonlinear")),
    "fig6": PaperFigure(nonlinear_term, runs=("nonlinear_only",)),
}
