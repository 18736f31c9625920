"""Algorithm 1 of Pachev, Whitehead and McQuarrie, SIAM J. Sci. Comput. 44(5), 2022, and its least-squares variant.

It differentiates the observations, so it needs them clean, complete, and close and even in time. Every column of its
system is projected, and none carries its coefficient. Projected fields are held in the observer's coordinates.
"""

import math
from typing import NamedTuple

import numpy as np

from ksepl_cli.estimators.base import Estimator, Model, Report
from ksepl_cli.estimators.small_systems import gram_schmidt, solve
from ksepl_cli.observers.base import Projection, add_lifted, project
from ksepl_cli.pde.equation import ROW, add_piece, form_sources
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.program import fill
from ksepl_cli.pde.stepper import prepare, take_steps
from ksepl_cli.pde.vectors import add_scaled, bounded, copy, dot
from ksepl_cli.pde.workspace import Workspace
from ksepl_cli.support.arrays import Arrays, Complex, Index, Real

NO_RELAXATION = 0.0
NEARLY_SINGULAR = 1e-3  # a pivot, as a share of its column
SETBACK = 2.0
MISFIT = -1  # in a recipe for the basis: I_h(w). From 0 up, that unknown's term; from -2 down, a fixed vector.
TAKEN, SKIPPED = 0, 1  # the counters
BLOCK_VALUES = 2**17  # modes times observations in a block, which then stays in the processor's cache


class Settings(NamedTuple):
    dt: float  # between observations
    substeps: int
    mu: float
    alpha: float
    difference: Real  # (p + 1,): weights of the backward difference, newest first
    unknown: Index
    mixtures: Real  # (n + 1, coefficients): the pieces in each unknown's term, and then in the known part
    reach: int  # how many of a component's waves the projection reads
    recipe: Index  # (n,): what each basis vector is made from
    fixed: Real  # (n, size): projected Fourier modes, for recipes that use them


class Memory(NamedTuple):
    """What is carried from one observation to the next."""

    v: Complex  # (1, modes)
    coefficients: Real  # (parameters,)
    recent: Real  # (p + 1, size): the last observations, in a ring
    counters: Index


class Scratch(NamedTuple):
    field: Complex  # (modes,)
    factors: Real  # of the pieces, at the present estimates
    misfit: Real  # (size,): I_h(w)
    rate: Real  # (size,): the difference of the observations
    target: Real  # (size,): what the unknown terms should sum to
    terms: Real  # (n, size): I_h(G_k(v))
    basis: Real  # (n, size)
    system: Real  # (n, n + 1): A, and b beside it
    sizes: Real  # (n,)
    proposal: Real  # (n,): the point-in-time estimates


class Rows(NamedTuple):
    estimate: Real
    state: Complex
    observed_error: Real
    change: Real


@kernel
def algorithm_1(
    s: Settings,
    solver: Workspace,
    projection: Projection,
    memory: Memory,
    work: Scratch,
    observed: Real,
    times: Real,
    rows: Rows,
) -> int:
    """Take in ``observed (rows, size)``. Returns the number of rows written, which is short after a blow-up."""
    v, estimates, n, order = memory.v[0], memory.coefficients, len(s.unknown), len(s.difference) - 1
    for row in range(len(observed)):
        if not bounded(v.view(np.float64)):
            return row
        j = memory.counters[TAKEN]

        # Observe the projected state, and estimate its time derivative.
        copy(observed[row], memory.recent[j % (order + 1)])
        project(projection, v, work.misfit)
        for i in range(len(work.misfit)):
            work.misfit[i] = observed[row, i] - work.misfit[i]
        record(s, memory, work, rows, row)
        form_sources(solver.equation, solver.transforms, v, work.factors, times[row])

        if n > 0 and j >= order:
            backward_difference(s, memory.recent, j, work.rate)
            project_terms(s, solver, projection, memory, work)

            # Construct and orthonormalize the basis vectors.
            choose_basis(s, work)
            regular = gram_schmidt(work.basis)

            # Construct the system for estimating the parameters.
            for i in range(n):
                work.system[i, n] = dot(work.basis[i], work.target)
                for k in range(n):
                    work.system[i, k] = dot(work.basis[i], work.terms[k])

            # Get point-in-time estimates, and smooth.
            pivot = solve(work.system, work.sizes, work.proposal) if regular else 0.0
            if pivot > 0 and not on_a_pole(s, work, estimates, pivot):
                for k in range(n):
                    estimates[s.unknown[k]] = relax(estimates[s.unknown[k]], work.proposal[k], s.alpha, s.dt)
            else:
                memory.counters[SKIPPED] += 1

        # Update the estimated state with AOT nudging.
        mix(s, estimates, work.factors)
        prepare(solver, work.factors, s.dt / s.substeps)
        take_steps(solver, v, times[row], s.substeps, True)
        add_lifted(projection, s.mu * s.dt, work.misfit, v)
        memory.counters[TAKEN] += 1
    return len(observed)


@kernel
def backward_difference(s: Settings, recent: Real, j: int, out: Real) -> None:
    """Taken of the changes from the newest observation, so that the weights' round-off does not act on u itself."""
    out[:] = 0.0
    newest = recent[j % len(recent)]
    for back in range(1, len(recent)):
        weight, older = s.difference[back] / s.dt, recent[(j - back) % len(recent)]
        for i in range(len(out)):
            out[i] += weight * (older[i] - newest[i])


@kernel
def project_terms(s: Settings, solver: Workspace, projection: Projection, memory: Memory, work: Scratch) -> None:
    """``terms[k] = I_h(G_k(v))``, and ``target = I_h(f - F(v)) - rate + mu*[I_h(I_h(w)) - I_h(w)]``."""
    equation, n, waves = solver.equation, len(s.unknown), solver.transforms.waves
    for k in range(n + 1):
        for start in range(0, len(work.field), waves):
            fill(0.0, work.field[start : start + s.reach].view(np.float64))
        for piece in range(equation.pieces):
            if s.mixtures[k, piece] != 0:
                start, scale = equation.table[piece, ROW] * waves, s.mixtures[k, piece] * (1 if k < n else -1)
                add_piece(equation, solver.transforms, memory.v[0], piece, scale, work.field[start : start + s.reach])
        if k < n:
            project(projection, work.field, work.terms[k])
            work.sizes[k] = math.sqrt(dot(work.terms[k], work.terms[k]))

    if not projection.idempotent:
        add_lifted(projection, s.mu, work.misfit, work.field)
    project(projection, work.field, work.target)
    if not projection.idempotent:
        add_scaled(-s.mu, work.misfit, work.target)
    add_scaled(-1.0, work.rate, work.target)


@kernel
def mix(s: Settings, estimates: Real, out: Real) -> None:
    """The coefficients of the pieces, in which the unknowns are linear."""
    copy(s.mixtures[-1], out)
    for k in range(len(s.unknown)):
        add_scaled(estimates[s.unknown[k]], s.mixtures[k], out)


@kernel
def choose_basis(s: Settings, work: Scratch) -> None:
    for i in range(len(s.recipe)):
        if s.recipe[i] == MISFIT:
            copy(work.misfit, work.basis[i])
        else:
            copy(work.terms[s.recipe[i]] if s.recipe[i] >= 0 else s.fixed[i], work.basis[i])


@kernel
def on_a_pole(s: Settings, work: Scratch, estimates: Real, pivot: float) -> bool:
    """Whether the system is as good as singular: nearly so, and about to multiply the equation's residual.

    The determinant changes sign now and then. A step that happens to land on the zero would undo the progress so far.
    """
    if pivot >= NEARLY_SINGULAR:
        return False
    residual = work.rate  # which has been used
    copy(work.target, residual)
    for k in range(len(s.unknown)):
        add_scaled(-estimates[s.unknown[k]], work.terms[k], residual)
    before = dot(residual, residual)
    for k in range(len(s.unknown)):
        estimate = estimates[s.unknown[k]]
        add_scaled(estimate - relax(estimate, work.proposal[k], s.alpha, s.dt), work.terms[k], residual)
    return dot(residual, residual) > SETBACK**2 * before


@kernel
def relax(estimate: float, proposal: float, alpha: float, dt: float) -> float:
    """The trapezoid rule for ``d(estimate)/dt = -alpha * (estimate - proposal)``."""
    if alpha == NO_RELAXATION:
        return proposal
    return estimate + alpha * dt / (1 + alpha * dt / 2) * (proposal - estimate)


@kernel
def record(s: Settings, memory: Memory, work: Scratch, rows: Rows, row: int) -> None:
    for k in range(len(s.unknown)):
        rows.estimate[row, k] = memory.coefficients[s.unknown[k]]
    copy(memory.v[0].view(np.float64), rows.state[row].view(np.float64))
    rows.observed_error[row] = math.sqrt(dot(work.misfit, work.misfit))
    j, ring = memory.counters[TAKEN], len(memory.recent)
    copy(memory.recent[j % ring], work.rate)
    add_scaled(-1.0, memory.recent[max(j - 1, 0) % ring], work.rate)
    rows.change[row] = math.sqrt(dot(work.rate, work.rate))


def difference_weights(order: int) -> Real:
    """The backward difference of this order for a first derivative, newest value first."""
    older = [(-1) ** back * math.comb(order, back) / back for back in range(1, order + 1)]
    return np.array([-sum(older), *older])


def basis_recipe(basis: str, linear: Index) -> Index:
    """``linear`` says which unknowns are linear terms. The basis ``terms`` makes the system a least-squares fit."""
    n = len(linear)
    if basis == "terms":
        return np.arange(n)
    if basis == "fourier":
        return np.full(n, MISFIT - 1)
    order = np.argsort(linear if basis == "nonlinear_first" else 1 - linear, kind="stable")
    return np.array([MISFIT, *order])[:n]


class Algorithm1(Estimator):
    """``interval`` is the time between observations, and ``alpha=None`` means no relaxation."""

    def __init__(self, model: Model, interval: float, mu: float, alpha: float | None, order: int, basis: str) -> None:
        self.model = model
        stepper, observer = model.stepper, model.observer
        self.projection = observer.projection()
        n, size, modes = len(model.unknown), self.projection.size, stepper.grid.modes
        substeps, form, grid = model.steps_over(interval), stepper.form, stepper.grid
        self.block_size = max(1, BLOCK_VALUES // (max(modes, 64) * substeps))

        fixed = np.zeros((n, size))
        if basis == "fourier":  # the cosine and sine of the longest wave, then of the next, and so on
            longest = np.argsort(grid.shells[: grid.waves], kind="stable")[1:] + observer.components[0] * grid.waves
            for place, out in zip((2 * longest[:, None] + np.arange(2)).ravel(), fixed, strict=False):
                project(self.projection, np.eye(1, 2 * modes, int(place))[0].view(complex), out)
        known = model.coefficients.copy()
        known[model.unknown] = 0.0
        mixtures = np.vstack([form.slopes(known).T[model.unknown], form.coefficients(known)])
        products = [index for index, piece in enumerate(form.pieces) if not piece.linear]
        linear = np.array(~mixtures[:-1, products].any(axis=1), np.int64)
        read = self.projection.entries[:, 1] // 2 % grid.waves
        self.settings = Settings(
            dt=float(interval),
            substeps=substeps,
            mu=float(mu),
            alpha=float(alpha or NO_RELAXATION),
            difference=difference_weights(order),
            unknown=model.unknown,
            mixtures=np.ascontiguousarray(mixtures),
            reach=int(read.max()) + 1 if len(read) else grid.waves,
            recipe=basis_recipe(basis, linear).astype(np.int64),
            fixed=fixed,
        )
        self.memory = Memory(
            v=np.zeros((1, modes), complex),
            coefficients=model.coefficients.copy(),
            recent=np.zeros((order + 1, size)),
            counters=np.zeros(2, np.int64),
        )
        shapes: list[int | tuple[int, int]] = [size, size, size, (n, size), (n, size), (n, n + 1), n, n]
        self.scratch = Scratch(np.zeros(modes, complex), mixtures[-1].copy(), *(np.zeros(shape) for shape in shapes))

    def assimilate(self, times: Real, values: Real) -> Report:
        model, s, count = self.model, self.settings, len(times)
        if self.memory.counters[TAKEN] == 0:
            self.memory.v[0] = model.observer.field(values[0]) if model.initial is None else model.initial
        states = np.empty((count, self.memory.v.size), complex)
        rows = Rows(np.empty((count, len(s.unknown))), states, np.empty(count), np.empty(count))
        observed = np.ascontiguousarray(model.observer.projected(values))
        done = algorithm_1(
            s, model.stepper.workspace(), self.projection, self.memory, self.scratch, observed, np.array(times), rows
        )
        self.skipped = int(self.memory.counters[SKIPPED])

        # Nudging holds the misfit at 1/(mu dt) times what the model adds to it in one interval.
        gain, error = s.mu * s.dt, rows.observed_error[:done]
        noise = model.noise * model.observer.noise_gain * np.sqrt(model.observer.size * 2 / max(2 - gain, 0.01))
        expected, autocorrelation = np.full(done, gain * noise), np.full(done, np.nan)
        return Report(
            rows.estimate[:done], states[:done], error, gain * error, rows.change[:done], expected, autocorrelation
        )

    def save(self) -> Arrays:
        return {name: array.copy() for name, array in self.memory._asdict().items()}

    def restore(self, saved: Arrays) -> None:
        self.memory = Memory(**{name: saved[name].copy() for name in Memory._fields})
        self.skipped = int(self.memory.counters[SKIPPED])
