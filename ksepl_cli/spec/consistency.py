"""What the sections of a config must agree on. Each refusal names the key to change."""

import math
from typing import TYPE_CHECKING

from ksepl_cli.equation.expressions import Expression
from ksepl_cli.equation.well_posed import count_conditions
from ksepl_cli.pde.grid import kept_modes, points_for
from ksepl_cli.spec.fields import Refusal, blaming
from ksepl_cli.spec.quantities import observed_axes
from ksepl_cli.spec.sections import ALGORITHM_1, BATCH_METHODS, Truth, default_mu
from ksepl_cli.spec.shooting_keys import is_estimable, sigma_size
from ksepl_cli.support import limits
from ksepl_cli.support.errors import suggest

if TYPE_CHECKING:
    from ksepl_cli.spec.experiment import Experiment

MISSING = "is missing. Add it; `ksepl schema` describes every key."


def check(spec: "Experiment") -> None:
    if (spec.truth is None) == (spec.data is None):
        raise Refusal("data" if spec.data else "truth", "give exactly one of truth: (to simulate) and data:.")
    _check_names(spec)
    if spec.estimator.method == "shooting":
        _check_shooting(spec)
        return
    _refuse_shooting_keys(spec)
    smoothing = spec.estimator.method == "smoother"
    if spec.truth or not smoothing:
        for key, value in (("domain", spec.domain.points), ("solver", spec.solver.dt), ("observer", True)):
            if key not in spec.model_fields_set or not value:
                raise Refusal({"domain": "domain.points", "solver": "solver.dt"}.get(key, key), MISSING)
    _refuse_sampling_of_data(spec)
    if not smoothing:
        _require_periodic(spec)
    if spec.truth:
        _check_simulation(spec, spec.truth)
    if not (smoothing and (spec.data or spec.walls)):
        with blaming("equation.text"):
            spec.form  # noqa: B018
        _check_sizes(spec)
        _check_estimator(spec)


def _refuse_sampling_of_data(spec: "Experiment") -> None:
    for key in ("count", "positions", "interval", "times", "fields", "relative_noise") if spec.data else ():
        if getattr(spec.observer, key) is not None:
            raise Refusal(f"observer.{key}", "recorded data brings its own fields, positions and times. Remove it.")


def _refuse_shooting_keys(spec: "Experiment") -> None:
    """Refuse what another method than shooting would have to ignore."""
    cure = "Only shooting takes that. Use estimator.method=shooting."
    given = {
        "equation.observe": spec.equation.observe,
        "equation.per_run": spec.equation.per_run,
        "observer.times": spec.observer.times,
        "observer.relative_noise": spec.observer.relative_noise,
    }
    for key, value in given.items():
        if value:
            raise Refusal(key, cure)
    if spec.pde.needs_shooting:
        raise Refusal("equation.text", f"states conditions or values at a point, or is steady. {cure}")
    if spec.observer.positions and len(spec.observer.positions) < 3:
        raise Refusal("observer.positions", f"are fewer than 3. {cure}")


def _check_shooting(spec: "Experiment") -> None:
    """Refuse a problem that is not fully specified, and a truth that does not say where it is sampled."""
    _refuse_sampling_of_data(spec)
    if spec.truth:
        _check_sampled_truth(spec, spec.truth)
    with blaming("equation.text"):
        count = spec.data.count_conditions(spec.pde) if spec.data else count_conditions(spec.truth_equation)
    if not count.is_fully_specified:
        raise Refusal("equation.text", count.message)
    if spec.data and spec.data.ends == "periodic":
        raise Refusal("data.ends", "shooting is for a domain with boundaries. Remove it.")

    per_run = spec.equation.per_run or {}
    for name, values in per_run.items():
        if name in spec.equation.known:
            raise Refusal(f"equation.per_run.{name}", "has a value in equation.parameters too. Keep one of the two.")
        if spec.truth and not values:
            raise Refusal(f"equation.per_run.{name}", "needs true values. List them, and name it in estimator.unknown.")
    if len({len(values) for values in per_run.values() if values}) > 1:
        raise Refusal("equation.per_run", "its lists differ in length. Give each one value for each run.")


def _check_sampled_truth(spec: "Experiment", truth: Truth) -> None:
    """Refuse a truth for shooting that lacks the times or the positions which its observed quantities need."""
    observer, equation = spec.observer, spec.pde
    if observer.kind != "points":
        raise Refusal("observer.kind", "Fourier modes need a period, which shooting has not. Use kind: points.")
    if (truth.conditions or observer.count) and spec.domain.length is None:
        raise Refusal("domain.length", "is missing. It places truth.right, and the last of observer.count sensors.")
    if truth.initial is not None:
        with blaming("truth.initial"):
            spec.truth_equation  # noqa: B018
    if spec.estimator.sigma and sigma_size(spec.estimator.sigma) is None:
        raise Refusal("estimator.sigma", "a simulated truth has no such column. Give a number, or such as 5%.")
    for name in observer.fields or ():
        if name not in equation.fields:
            raise Refusal("observer.fields", f"{name} is no field. {suggest(name, equation.fields)}")
    if observer.fields and "" in equation.observations:
        raise Refusal("equation.observe", "needs a name beside observer.fields. Write it as NAME = EXPRESSION.")

    axes = set[str]().union(*observed_axes(equation, observer.fields).values())
    if observer.times and observer.interval:
        raise Refusal("observer.times", "cannot be given together with interval. Keep one of the two.")
    if "t" in axes and not observer.times:
        if not (observer.interval and spec.t_final and spec.t_final >= observer.interval):
            raise Refusal("observer.times", "is missing. List them, or give observer.interval and a later t_final.")
        if spec.t_final / observer.interval > limits.ARRAY_VALUES:
            raise Refusal("observer.interval", f"gives more than the limit of {limits.ARRAY_VALUES} times. Raise it.")
    if "x" in axes and not (observer.positions or observer.count):
        raise Refusal("observer.positions", "is missing. List them, or give observer.count and domain.length.")


def _check_names(spec: "Experiment") -> None:
    equation, unknown = spec.equation, spec.estimator.unknown
    if not (equation.text or spec.first_guesses):
        raise Refusal("equation.terms", "the equation has no terms. Add some, such as {u_xx: -1}, or give its text.")
    with blaming("equation.text"):
        if equation.text:
            equation.described  # noqa: B018
    with blaming("equation.observe" if equation.observe else "equation.text"):
        posed = spec.pde
    is_batch = spec.estimator.method in BATCH_METHODS
    if spec.data and spec.estimator.method == "shooting":
        with blaming("data.initial"):
            posed = spec.data.posed(posed)
    names = posed.parameters
    with blaming("equation.text"):
        if spec.truth or not is_batch:
            spec.pde.with_inputs(())
    known = "equation.parameters" if equation.text else "equation.terms"
    exact = {known: equation.known, "equation.per_run": equation.per_run}
    estimated = {"estimator.unknown": unknown, "estimator.bounds": spec.estimator.bounds}
    for key, given in (exact | estimated).items():
        for name in given or ():
            is_estimate = key in estimated and spec.estimator.method == "shooting" and is_estimable(name, posed)
            is_estimate |= key == "estimator.unknown" and is_batch and name in posed.functions
            if name not in names and not is_estimate:
                raise Refusal(f"{key}.{name}", f"is no parameter of the equation. {suggest(name, names)}")
    for name in spec.solver.mean or ():
        if name not in spec.pde.state:
            raise Refusal(f"solver.mean.{name}", f"is no field. {suggest(name, spec.pde.state)}")
    for name in names:
        if spec.truth and name not in (*equation.known, *(equation.per_run or ())):
            cure = (
                f"Add it there, with 0 if the truth lacks it. {suggest(name, equation.known) if equation.known else ''}"
            )
            raise (
                Refusal(f"estimator.unknown.{name}", f"is not in {known}. {cure}")
                if name in unknown
                else Refusal(known, f"has no value for {name}. Add one.")
            )
        if not is_batch and spec.first_guesses.get(name) is None:
            raise Refusal(
                f"estimator.unknown.{name}", "needs a first guess. Only the smoother and shooting find their own."
            )


def _require_periodic(spec: "Experiment") -> None:
    cure = "Only the smoother takes that. Use estimator.method=smoother."
    if spec.truth and spec.walls:
        raise Refusal("estimator.method", f"the truth has walls. {cure}")
    for key in ("left", "right", "bottom", "top", "initial", "offsets") if spec.data else ():
        if getattr(spec.data, key):
            raise Refusal(f"data.{key}", cure)
    if spec.data and (spec.data.ends == "open" or len(spec.data.paths) > 1):
        raise Refusal("data.ends" if spec.data.ends else "data.path", cure)


def _check_simulation(spec: "Experiment", truth: Truth) -> None:
    observer, estimator, dt = spec.observer, spec.estimator, spec.solver.dt
    if spec.domain.length is None:
        raise Refusal("domain.length", "is missing. Give the period, such as length: 32*pi.")
    interval = observer.interval = observer.interval or dt
    if spec.t_final is None or spec.t_final < interval:
        raise Refusal("t_final", f"must be given, and be at least one observation interval, {interval:g}.")
    if (spec.t_final + truth.spinup) / dt > limits.STEPS:
        cure = "Raise solver.dt, or shorten t_final or truth.spinup."
        raise Refusal("t_final", f"the run is past the limit of {limits.STEPS:.0e} steps. {cure}")
    if not math.isclose(interval, round(interval / dt) * dt, rel_tol=1e-9):
        nearest = max(1, round(interval / dt)) * dt
        raise Refusal("observer.interval", f"is not a whole number of steps of {dt:g}. Try {nearest:g}.")
    if observer.kind == "points" and not (observer.count or observer.positions):
        raise Refusal("observer.count", "is missing. Give count: 46, or a list of positions.")
    if observer.positions and spec.dimensions > 1:
        raise Refusal("observer.positions", "are for a line. In a box, give the count along each axis.")
    if spec.walls:
        if observer.kind != "points":
            raise Refusal("observer.kind", "Fourier modes need a period, and the truth has walls. Use kind: points.")
        if not all(0 <= position <= spec.lengths[0] for position in observer.positions or ()):
            raise Refusal("observer.positions", f"must lie between the walls, at 0 and {spec.lengths[0]:g}. Move them.")
    if observer.positions:
        turns = [round(position / spec.lengths[0], 9) for position in observer.positions]
        if len(set(turns) if spec.walls else {round(turn % 1, 9) % 1 for turn in turns}) < len(turns):
            raise Refusal("observer.positions", "two are the same point of the period. Remove one.")
    for name in observer.fields or ():
        if name not in spec.pde.state:
            raise Refusal("observer.fields", f"{name} is no field. {suggest(name, spec.pde.state)}")
    if truth.initial is None:
        raise Refusal("truth.initial", MISSING)
    _check_profiles(spec, "truth.initial", spec.profiles(truth.initial), needed=spec.pde.fields)
    if estimator.method in ALGORITHM_1:
        estimator.initial = estimator.initial or truth.initial
        estimator.mu = estimator.mu or default_mu(observer.kind, interval)


def _check_profiles(spec: "Experiment", key: str, profiles: dict[str, str], needed: tuple[str, ...] = ()) -> None:
    for name in needed:
        if name not in profiles:
            raise Refusal(key, f"has no expression for {name}. Write a mapping from each field to its own.")
    for name, text in profiles.items():
        if name not in spec.pde.state:
            raise Refusal(f"{key}.{name}", f"is no field. {suggest(name, spec.pde.state)}")
        with blaming(key):
            Expression(text, [*spec.space, *["i"] * spec.pde.is_complex])


def _check_sizes(spec: "Experiment") -> None:
    observer, values = spec.observer, math.prod(spec.shape) * len(spec.form.components)
    if values > limits.GRID_POINTS * (1 if spec.dimensions == 1 else limits.BOX_FACTOR):
        most = limits.GRID_POINTS * (1 if spec.dimensions == 1 else limits.BOX_FACTOR)
        raise Refusal("domain.points", f"points times fields is past the limit of {most}. Use fewer.")
    if max(observer.modes or 0, 2) > (kept := kept_modes(points := max(spec.shape), spec.form.degree)):
        needed = points_for(max(observer.modes or 0, 2), spec.form.degree)
        cure = f"Observe fewer, or raise domain.points to {needed}."
        raise Refusal("observer.modes", f"{points} points keep only {kept} modes after dealiasing. {cure}")
    if spec.dimensions == 1 and spec.sensors * values > limits.SENSOR_MATRIX:
        raise Refusal("observer", f"sensors times points is past the limit of {limits.SENSOR_MATRIX}. Use fewer.")
    if spec.sensors > max(values, limits.SENSORS):
        raise Refusal("observer.count", "makes more sensors than the grid has points, which is the limit. Use fewer.")
    if spec.estimator.method == "kalman" and values > limits.KALMAN_POINTS:
        cure = "Use fewer, or method: sensitivity or held."
        raise Refusal("domain.points", f"is past the kalman estimator's limit of {limits.KALMAN_POINTS}. {cure}")
    if spec.t_final and observer.interval and (kept := spec.output.snapshots):
        count = spec.t_final / observer.interval
        stored = min(count + 1, kept * (2 + math.log2(max(count / kept, 1)))) * math.prod(spec.snapshot_shape)
        if stored * len(spec.form.components) > limits.ARRAY_VALUES:
            raise Refusal(
                "output.snapshots", f"would store more than the limit of {limits.ARRAY_VALUES} values. Lower it."
            )


def _check_estimator(spec: "Experiment") -> None:
    observer, estimator = spec.observer, spec.estimator
    if estimator.initial:
        _check_profiles(spec, "estimator.initial", spec.profiles(estimator.initial))
    if estimator.method in ALGORITHM_1:
        values = ((2 * observer.modes - 1) ** spec.dimensions if observer.modes else spec.sensors) * len(spec.observed)
        if 0 < values < (needed := len(estimator.unknown) + (estimator.basis == "fourier")):
            raise Refusal("observer", f"{values} observed values are too few for the unknowns. Observe {needed}.")
        if nonlinear := spec.form.nonlinear(list(estimator.unknown)):
            problem = f"Algorithm 1 cannot learn {', '.join(nonlinear)}, which the equation is not linear in."
            raise Refusal(f"estimator.unknown.{nonlinear[0]}", f"{problem} Use estimator.method=sensitivity.")
    for key in ("scale", "solver_error"):
        for name, size in getattr(estimator, key).items():
            if name not in estimator.unknown or size <= 0:
                raise Refusal(f"estimator.{key}.{name}", "must be positive, and belong to an unknown. Correct it.")
