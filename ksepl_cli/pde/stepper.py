"""The solver of an equation on a periodic box, for a batch of rows."""

import numpy as np

from ksepl_cli.equation.form import Form
from ksepl_cli.pde import ark4, etdrk4
from ksepl_cli.pde.batch import FACTORS, STAGES, Batch
from ksepl_cli.pde.equation import ROW, add_piece, describe, form_sources, linear_part
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.transforms import make_transforms
from ksepl_cli.pde.vectors import LANES, aligned_zeros, bounded, copy
from ksepl_cli.support import threads
from ksepl_cli.support.arrays import Complex, Real

SCHEMES = {"ark4": ark4, "etdrk4": etdrk4}
ARK4 = 0
WIDEST_BATCH = 8  # wider ones gain nothing in the transforms, and fall out of the processor's cache
POINT_STEPS_PER_CALL = 2**18  # a few milliseconds a row, after which Python can notice a signal
WORTH_SHARING = 2**15  # points times steps times rows: less is done before another thread would have begun
UNDAMPED = 10.0  # radians for each e-folding
DISPLACEMENT = 1e-6  # of a parameter inside a source, for the derivative by it


@kernel
def prepare(batch: Batch, row: int, coefficients: Real, dt: float) -> None:
    """Give one row its coefficients and step. Its factors are made again only if these are new."""
    same = batch.dt[row] == dt
    for index in range(len(coefficients)):
        same &= batch.coefficients[row, index] == coefficients[index]
    if same:
        return
    batch.dt[row] = dt
    copy(coefficients, batch.coefficients[row])
    linear_part(batch.equation, coefficients, dt, batch.factors[row, 0])
    if batch.scheme == ARK4:
        ark4.factorise(batch.factors[row], batch.work.waves, batch.small)
    else:
        etdrk4.factorise(batch.factors[row], dt, batch.work.waves, batch.small)


@kernel
def take_steps(batch: Batch, states: Complex, start: float, count: int, formed: bool) -> None:
    for n in range(count):
        if batch.scheme == ARK4:
            ark4.step(batch, states, start + n * batch.dt[0], formed and n == 0)
        else:
            etdrk4.step(batch, states, start + n * batch.dt[0], formed and n == 0)


@kernel
def march(batch: Batch, states: Complex, coefficients: Real, dt: float, starts: Real, steps: int, out: Complex) -> int:
    """Fill ``out (stops, rows, modes)`` with ``states`` ``steps`` steps after each start, one batch of rows at a time.

    Returns the number of stops that every row reached without blowing up.
    """
    width, reached = len(batch.dt), len(out)
    for top in range(0, len(states), width):
        rows = states[top : top + width]
        for row in range(width):
            prepare(batch, row, coefficients[top + row], dt)
        for stop in range(reached):
            take_steps(batch, rows, starts[stop], steps, False)
            for row in range(width):
                copy(rows[row].view(np.float64), out[stop, top + row].view(np.float64))
                if not bounded(rows[row].view(np.float64)):
                    reached = stop
            if reached == stop:
                break
    return reached


@kernel
def sum_pieces(batch: Batch, states: Complex, times: Real, coefficients: Real, mixtures: Real, out: Complex) -> None:
    """``out[n, s] += sum(mixtures[n] * pieces)`` at each state."""
    equation, waves = batch.equation, batch.work.waves
    for s in range(len(states)):
        form_sources(equation, batch.work, states[s : s + 1], coefficients, times[s])
        for n in range(len(mixtures)):
            for piece in range(equation.pieces):
                if mixtures[n, piece] != 0:
                    start = equation.table[piece, ROW] * waves
                    add_piece(
                        equation,
                        batch.work,
                        states[s : s + 1],
                        0,
                        piece,
                        mixtures[n, piece],
                        out[n, s, start : start + waves],
                    )


class Stepper:
    """Solves one equation on one grid. Parameters' values are arguments, never kept, so rows may differ in them."""

    def __init__(self, grid: Grid, form: Form, scheme: str) -> None:
        self.grid, self.form, self.scheme = grid, form, scheme
        self.equation, self.program = describe(form, grid)
        self.steps_per_call = max(1, POINT_STEPS_PER_CALL // (grid.points * grid.components))
        self._batches: dict[tuple[int, int], Batch] = {}

    def batch(self, rows: int, worker: int = 0) -> Batch:
        """Room to step ``rows`` rows together. Each thread has its own."""
        if (rows, worker) not in self._batches:
            grid, program, block = self.grid, self.program, self.equation.block
            width = -(-grid.modes // LANES) * LANES
            sources = 1 + self.equation.table[:, 1].max(initial=-1)
            work = make_transforms(
                grid, rows * len(program.derivatives), rows * max(sources, 0), rows * program.registers
            )
            for register, values in program.tables.items():
                work.registers[register * rows : (register + 1) * rows] = values
            self._batches[rows, worker] = Batch(
                self.equation,
                work,
                list(SCHEMES).index(self.scheme),
                coefficients=np.zeros((rows, len(self.form.coefficients(np.ones(len(self.form.parameters)))))),
                dt=np.zeros(rows),
                factors=aligned_zeros((rows, FACTORS, block * width), complex),
                stages=aligned_zeros((STAGES, rows, width), complex),
                room=np.zeros(grid.modes * (block > 1), complex),
                small=np.zeros((5, block, block), complex),
            )
        return self._batches[rows, worker]

    def advance(self, states: Complex, values: Real, start: float, dt: float, steps: int) -> Complex | None:
        """``states (rows, modes)`` after ``steps`` steps with ``values (rows, parameters)``, or None on blow-up.

        Threads take whole batches, whose width does not depend on their number. So neither does the result.
        """
        rows = len(states)
        width = 1 if self.grid.dimensions > 1 else min(-(-rows // 4) * 4, WIDEST_BATCH) if rows > 2 else rows
        filled = np.minimum(np.arange(batches := -(-rows // width) * width), rows - 1)
        states, coefficients = states[filled], np.ascontiguousarray(self.form.coefficients(values)[filled])
        workers = min(threads.available(), batches // width) if rows * steps * self.grid.points >= WORTH_SHARING else 1
        edges = [batches // width * n // workers * width for n in range(workers + 1)]
        shares = list(map(slice, edges, edges[1:]))
        most = max(1, self.steps_per_call * WIDEST_BATCH // max(rows, WIDEST_BATCH))
        for done in range(0, steps, most):
            starts, count = np.array([start + done * dt], float), min(most, steps - done)
            jobs = [
                (self.batch(width, n), states[share], coefficients[share], dt, starts, count, states[share][None])
                for n, share in enumerate(shares)
            ]
            if not all(threads.together(march, jobs)):
                return None
        return states[:rows]

    def trajectory(self, state: Complex, values: Real, starts: Real, dt: float, steps: int) -> Complex:
        """One state, ``steps`` steps after each of the consecutive times ``starts``. It ends early on blow-up."""
        out, states = np.empty((len(starts), 1, self.grid.modes), complex), state[None].copy()
        if steps <= self.steps_per_call:
            coefficients = np.ascontiguousarray(self.form.coefficients(values[None]))
            return out[: march(self.batch(1), states, coefficients, dt, starts, steps, out), 0]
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
                self.batch(1),
                states,
                np.array(times, float),
                coefficients[None].copy(),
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
