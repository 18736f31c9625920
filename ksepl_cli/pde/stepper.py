"""The solver of an equation on a periodic box, for several rows, each with its own coefficients."""

import numpy as np

from ksepl_cli.equation.form import Form
from ksepl_cli.pde import ark4, etdrk4
from ksepl_cli.pde.equation import ROW, add_piece, describe, form_sources, linear_part
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.lanes import LANES
from ksepl_cli.pde.transforms import make_transforms
from ksepl_cli.pde.vectors import aligned_zeros, bounded, copy
from ksepl_cli.pde.workspace import FACTORS, STAGES, Workspace
from ksepl_cli.support import threads
from ksepl_cli.support.arrays import Complex, Real

SCHEMES = {"ark4": ark4, "etdrk4": etdrk4}
ARK4 = 0
POINT_STEPS_PER_CALL = 2**19  # a few milliseconds a row, after which Python can notice a signal
WORTH_SHARING = 2**16  # points times steps times rows: less is done before another thread would have begun
UNDAMPED = 10.0  # radians for each e-folding
DISPLACEMENT = 1e-6  # of a parameter inside a source, for the derivative by it


@kernel
def prepare(solver: Workspace, coefficients: Real, dt: float) -> None:
    """Set the coefficients and the step. The factors are made again only if these are new."""
    same = solver.dt[0] == dt
    for index in range(len(coefficients)):
        same &= solver.coefficients[index] == coefficients[index]
    if same:
        return
    solver.dt[0] = dt
    copy(coefficients, solver.coefficients)
    linear_part(solver.equation, coefficients, dt, solver.factors[0])
    if solver.scheme == ARK4:
        ark4.factorise(solver.factors, solver.transforms.waves, solver.small)
    else:
        etdrk4.factorise(solver.factors, dt, solver.transforms.waves, solver.small)


@kernel
def take_steps(solver: Workspace, state: Complex, start: float, count: int, formed: bool) -> None:
    for n in range(count):
        if solver.scheme == ARK4:
            ark4.step(solver, state, start + n * solver.dt[0], formed and n == 0)
        else:
            etdrk4.step(solver, state, start + n * solver.dt[0], formed and n == 0)


@kernel
def march(
    solver: Workspace, states: Complex, coefficients: Real, dt: float, starts: Real, steps: int, out: Complex
) -> int:
    """Fill ``out (stops, rows, modes)`` with ``states`` ``steps`` steps after each start.

    Returns the number of stops that every row reached without blowing up.
    """
    reached = len(out)
    for row in range(len(states)):
        prepare(solver, coefficients[row], dt)
        for stop in range(reached):
            take_steps(solver, states[row], starts[stop], steps, False)
            copy(states[row].view(np.float64), out[stop, row].view(np.float64))
            if not bounded(states[row].view(np.float64)):
                reached = stop
                break
    return reached


@kernel
def sum_pieces(
    solver: Workspace, states: Complex, times: Real, coefficients: Real, mixtures: Real, out: Complex
) -> None:
    """``out[n, s] += sum(mixtures[n] * pieces)`` at each state."""
    equation, work = solver.equation, solver.transforms
    for s in range(len(states)):
        form_sources(equation, work, states[s], coefficients, times[s])
        for n in range(len(mixtures)):
            for piece in range(equation.pieces):
                if mixtures[n, piece] != 0:
                    start = equation.table[piece, ROW] * work.waves
                    add_piece(
                        equation, work, states[s], piece, mixtures[n, piece], out[n, s, start : start + work.waves]
                    )


class Stepper:
    """Solves one equation on one grid. Parameters' values are arguments, never kept, so rows may differ in them."""

    def __init__(self, grid: Grid, form: Form, scheme: str) -> None:
        self.grid, self.form, self.scheme = grid, form, scheme
        self.equation, self.program = describe(form, grid)
        self.steps_per_call = max(1, POINT_STEPS_PER_CALL // (grid.points * grid.components))
        self._workspaces: dict[int, Workspace] = {}

    def workspace(self, worker: int = 0) -> Workspace:
        """Each thread has its own."""
        if worker not in self._workspaces:
            grid, program, block = self.grid, self.program, self.equation.block
            width = -(-grid.modes // LANES) * LANES
            self._workspaces[worker] = Workspace(
                self.equation,
                make_transforms(grid, program),
                list(SCHEMES).index(self.scheme),
                coefficients=np.zeros(len(self.form.coefficients(np.ones(len(self.form.parameters))))),
                dt=np.zeros(1),
                factors=aligned_zeros((FACTORS, block * width), complex),
                stages=aligned_zeros((STAGES, width), complex),
                room=np.zeros(grid.modes * (block > 1), complex),
                small=np.zeros((5, block, block), complex),
            )
        return self._workspaces[worker]

    def advance(self, states: Complex, values: Real, start: float, dt: float, steps: int) -> Complex | None:
        """``states (rows, modes)`` after ``steps`` steps with ``values (rows, parameters)``, or None on blow-up.

        Threads share out the rows, each of which is stepped alone. So the result does not depend on their number.
        """
        rows = len(states)
        states, coefficients = np.array(states, order="C"), np.ascontiguousarray(self.form.coefficients(values))
        workers = min(threads.available(), rows) if rows * steps * self.grid.points >= WORTH_SHARING else 1
        shares = [slice(rows * n // workers, rows * (n + 1) // workers) for n in range(workers)]
        for done in range(0, steps, self.steps_per_call):
            starts, count = np.array([start + done * dt], float), min(self.steps_per_call, steps - done)
            jobs = [
                (self.workspace(n), states[share], coefficients[share], dt, starts, count, states[share][None])
                for n, share in enumerate(shares)
            ]
            if not all(threads.together(march, jobs)):
                return None
        return states

    def trajectory(self, state: Complex, values: Real, starts: Real, dt: float, steps: int) -> Complex:
        """One state, ``steps`` steps after each of the consecutive times ``starts``. It ends early on blow-up."""
        out, states = np.empty((len(starts), 1, self.grid.modes), complex), state[None].copy()
        if steps <= self.steps_per_call:
            coefficients = np.ascontiguousarray(self.form.coefficients(values[None]))
            return out[: march(self.workspace(), states, coefficients, dt, starts, steps, out), 0]
        for stop, start in enumerate(starts):
            later = self.advance(states, values[None], start, dt, steps)
            if later is None:
                return out[:stop, 0]
            out[stop] = states = later
        return out[:, 0]

    def linear_rates(self, values: Real) -> Complex:
        """The complex rates at which the linear terms amplify and turn the modes."""
        if self.equation.block > 1:
            return self.form.rates(values, self.grid.wavenumbers).ravel()
        rates = np.empty(self.grid.modes, complex)
        linear_part(self.equation, np.ascontiguousarray(self.form.coefficients(values)), 1.0, rates)
        return rates

    def undamped(self, values: Real) -> bool:
        """Whether the shortest waves turn far faster than they decay. Errors in them then last."""
        rates = self.linear_rates(values)[self.grid.shells == self.grid.shells.max()]
        return bool(np.abs(rates.imag).max() > UNDAMPED * np.abs(rates.real).max())

    def terms(self, states: Complex, times: Real, values: Real) -> Complex:
        """``(1 + parameters, states, modes)``: minus the time derivative, and the derivative of that by each parameter.

        For a parameter that is a plain factor, the latter is its term. For use outside the time loop.
        """
        form, states, pieces = self.form, np.ascontiguousarray(states), self.equation.pieces

        def summed(coefficients: Real, mixtures: Real) -> Complex:
            out = np.zeros((len(mixtures), *states.shape), complex)
            sum_pieces(
                self.workspace(),
                states,
                np.array(times, float),
                coefficients.copy(),
                np.ascontiguousarray(mixtures),
                out,
            )
            return out

        coefficients, slopes = form.coefficients(values), form.slopes(values)
        found = summed(coefficients, np.nan_to_num(np.vstack([coefficients, slopes.T])))
        for index in np.flatnonzero(slopes[pieces:].any(axis=0)):
            change = DISPLACEMENT * (abs(values[index]) or 1.0)
            moved = coefficients + change * slopes[:, index]
            found[1 + index] = (summed(moved, moved[None])[0] - found[0]) / change
        return found
