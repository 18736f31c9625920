"""The solver of ``u_t + sum(coefficient * term) = forcing``, for a batch of rows."""

from collections.abc import Sequence

import numpy as np

from ksepl_cli.equation.expressions import Expression
from ksepl_cli.equation.terms import Term
from ksepl_cli.pde import ark4, etdrk4
from ksepl_cli.pde.batch import FACTORS, STAGES, Batch
from ksepl_cli.pde.equation import LINEAR, describe, linear_part
from ksepl_cli.pde.grid import Grid, analyse, evaluate
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.transforms import make_transforms
from ksepl_cli.pde.vectors import LANES, aligned_zeros, bounded, copy
from ksepl_cli.support.arrays import Complex, Real

SCHEMES = {"ark4": ark4, "etdrk4": etdrk4}
ARK4 = 0
WIDEST_BATCH = 8  # wider ones gain nothing in the transforms, and fall out of the processor's cache
POINT_STEPS_PER_CALL = 2**18  # a few milliseconds a row, after which Python can notice a signal


@kernel
def prepare(batch: Batch, row: int, coefficients: Real, dt: float) -> None:
    """Give one row its coefficients and step. Its factors are made again only if these are new."""
    same = batch.dt[row] == dt
    for term in range(len(coefficients)):
        same &= batch.coefficients[row, term] == coefficients[term]
    if same:
        return
    batch.dt[row] = dt
    copy(coefficients, batch.coefficients[row])
    linear_part(batch.equation, coefficients, dt, batch.factors[row, 0])
    if batch.scheme == ARK4:
        ark4.factorise(batch.factors[row])
    else:
        etdrk4.factorise(batch.factors[row], dt)


@kernel
def take_steps(batch: Batch, states: Complex, forcing: Complex, first: int, count: int, formed: bool) -> None:
    """Take ``count`` steps, with the forcing table's from ``first`` on. A table of one step serves for all."""
    for n in range(first, first + count):
        nodes = forcing[min(n, len(forcing) - 1)]
        if batch.scheme == ARK4:
            ark4.step(batch, states, nodes, formed and n == first)
        else:
            etdrk4.step(batch, states, nodes, formed and n == first)


@kernel
def march(
    batch: Batch, states: Complex, coefficients: Real, dt: float, forcing: Complex, steps: int, out: Complex
) -> int:
    """Fill ``out (stops, rows, modes)`` with ``states`` after every ``steps`` steps, one batch of rows at a time.

    Returns the number of stops that every row reached without blowing up.
    """
    width, reached = len(batch.dt), len(out)
    for top in range(0, len(states), width):
        rows = states[top : top + width]
        for row in range(width):
            prepare(batch, row, coefficients[top + row], dt)
        for stop in range(reached):
            take_steps(batch, rows, forcing, stop * steps, steps, False)
            for row in range(width):
                copy(rows[row].view(np.float64), out[stop, top + row].view(np.float64))
                if not bounded(rows[row].view(np.float64)):
                    reached = stop
            if reached == stop:
                break
    return reached


class Stepper:
    """Solves one equation on one grid. Coefficients are arguments, never kept, so rows may differ in them."""

    def __init__(self, grid: Grid, terms: Sequence[Term], scheme: str, forcing: Expression) -> None:
        self.grid, self.terms, self.scheme, self.forcing = grid, list(terms), scheme, forcing
        self.equation = describe(terms, grid)
        self.steps_per_call = max(1, POINT_STEPS_PER_CALL // grid.points)
        self._batches: dict[int, Batch] = {}
        self._steady = None if "t" in forcing.used else self._tabulate(np.zeros(1), 0.0)

    def batch(self, rows: int) -> Batch:
        """Room to step ``rows`` rows together."""
        if rows not in self._batches:
            width = -(-self.grid.modes // LANES) * LANES
            fields, products = len(self.equation.derivative), len(self.equation.factors)
            self._batches[rows] = Batch(
                self.equation,
                make_transforms(self.grid.points, self.grid.modes, rows * fields, rows * products),
                list(SCHEMES).index(self.scheme),
                coefficients=np.zeros((rows, len(self.terms))),
                dt=np.zeros(rows),
                factors=aligned_zeros((rows, FACTORS, width), complex),
                stages=aligned_zeros((STAGES, rows, width), complex),
            )
        return self._batches[rows]

    def forcing_table(self, starts: Real, steps: int, dt: float) -> Complex:
        """The forcing ``(steps in all, nodes, modes)`` over ``steps`` steps from each of the times ``starts``."""
        if self._steady is not None:
            return self._steady
        return self._tabulate((starts[:, None] + dt * np.arange(steps)).ravel(), dt)

    def _tabulate(self, starts: Real, dt: float) -> Complex:
        times = (starts[:, None] + dt * SCHEMES[self.scheme].NODES)[..., None]
        values = np.broadcast_to(self.forcing(x=self.grid.x, t=times), (*times.shape[:2], self.grid.points))
        with np.errstate(all="ignore"):
            return analyse(values, self.grid.modes)

    def advance(self, states: Complex, coefficients: Real, start: float, dt: float, steps: int) -> Complex | None:
        """``states (rows, modes)`` after ``steps`` steps with ``coefficients (rows, terms)``, or None on blow-up."""
        rows = len(states)
        width = min(-(-rows // 4) * 4, WIDEST_BATCH) if rows > 2 else rows
        filled = np.minimum(np.arange(-(-rows // width) * width), rows - 1)
        states, coefficients = states[filled], coefficients[filled]
        out = np.empty((1, *states.shape), complex)
        most = max(1, self.steps_per_call * WIDEST_BATCH // max(rows, WIDEST_BATCH))
        for done in range(0, steps, most):
            count = min(most, steps - done)
            forcing = self.forcing_table(np.array([start + done * dt]), count, dt)
            if not march(self.batch(width), states, coefficients, dt, forcing, count, out):
                return None
        return states[:rows]

    def trajectory(self, state: Complex, coefficients: Real, starts: Real, dt: float, steps: int) -> Complex:
        """One state, ``steps`` steps after each of the consecutive times ``starts``. It ends early on blow-up."""
        out = np.empty((len(starts), 1, self.grid.modes), complex)
        states, coefficients = state[None].copy(), coefficients[None].copy()
        if steps <= self.steps_per_call:
            forcing = self.forcing_table(starts, steps, dt)
            return out[: march(self.batch(1), states, coefficients, dt, forcing, steps, out), 0]
        for stop, start in enumerate(starts):
            later = self.advance(states, coefficients, start, dt, steps)
            if later is None:
                return out[:stop, 0]
            out[stop] = states = later
        return out[:, 0]

    def linear_rates(self, coefficients: Real) -> Complex:
        """The complex rate at which the linear terms amplify and turn each mode."""
        linear = self.equation.source == LINEAR
        return -coefficients[linear] @ self.equation.symbol[linear]

    def term_values(self, states: Complex) -> Complex:
        """Every term at every state: ``(terms, ..., modes)``. For use outside the time loop."""
        equation = self.equation
        fields = [evaluate(symbol * states, self.grid.points) for symbol in equation.derivative]
        products = [
            analyse(np.prod([fields[field] for field in factors if field >= 0], axis=0), self.grid.modes)
            for factors in equation.factors
        ]
        sources = [states if source == LINEAR else products[source] for source in equation.source]
        return np.array([symbol * source for symbol, source in zip(equation.symbol, sources, strict=True)])
