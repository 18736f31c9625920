"""An equation as data, so that one compiled kernel serves every equation.

Every term is ``symbol * source`` in Fourier space. The source of a linear term is the state itself. That of any other
is a product of derivatives, formed on the grid. Terms share products where they can: ``u*u_x`` is ``(u^2)_x / 2``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.terms import Term
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.jit import kernel, kernel_inlined
from ksepl_cli.pde.transforms import Transforms, to_grid, to_modes
from ksepl_cli.pde.vectors import add_scaled, copy, multiply, multiply_add
from ksepl_cli.support.arrays import Complex, Index, Real

LINEAR = -1
NO_FACTOR = -1


class Equation(NamedTuple):
    symbol: Complex  # (terms, modes)
    source: Index  # (terms,): a product, or LINEAR
    derivative: Complex  # (fields, modes): the symbol of each derivative that products need
    factors: Index  # (products, degree): the fields of each product, padded with NO_FACTOR


def describe(terms: Sequence[Term], grid: Grid) -> Equation:
    """The arrays that stand for ``terms`` on ``grid``."""

    def derivative(order: int) -> Complex:
        return (1, 1j, -1, -1j)[order % 4] * grid.wavenumbers.astype(complex) ** order

    symbols, sources = [], []
    products: dict[tuple[int, ...], int] = {}
    for term in terms:
        *others, last = term.orders
        if not others:
            symbols.append(derivative(last))
            sources.append(LINEAR)
            continue
        conservative = set(others) == {last - 1}  # f^p f_x = (f^(p+1))_x / (p+1) needs no transform of f_x
        symbols.append(derivative(1) / term.degree if conservative else derivative(0))
        product = (last - 1,) * term.degree if conservative else term.orders
        sources.append(products.setdefault(product, len(products)))

    orders = sorted({order for product in products for order in product})
    factors = np.full((len(products), grid.degree), NO_FACTOR, np.int64)
    for product, index in products.items():
        factors[index, : len(product)] = [orders.index(order) for order in product]
    derivatives = np.array([derivative(order) for order in orders], complex).reshape(-1, grid.modes)
    return Equation(np.array(symbols, complex), np.array(sources, np.int64), derivatives, factors)


@kernel_inlined
def form_products(equation: Equation, work: Transforms, states: Complex) -> None:
    """Leave in ``work.spectra`` every product of ``states (rows, modes)``."""
    rows = len(states)
    for field in range(len(equation.derivative)):
        for row in range(rows):
            multiply(equation.derivative[field], states[row], work.padded[field * rows + row])
    to_grid(work)
    for index in range(len(equation.factors)):
        factors = equation.factors[index]
        for row in range(rows):
            product = work.products[index * rows + row]
            first, second = work.fields[factors[0] * rows + row], work.fields[factors[1] * rows + row]
            for j in range(len(product)):
                product[j] = first[j] * second[j]
            for factor in factors[2:]:
                if factor != NO_FACTOR:
                    further = work.fields[factor * rows + row]
                    for j in range(len(product)):
                        product[j] *= further[j]
    to_modes(work)


@kernel
def add_term(equation: Equation, work: Transforms, states: Complex, term: int, scale: float, out: Complex) -> None:
    """``out += scale * term(states[0])``, on as many modes as ``out`` has, after ``form_products``."""
    source = equation.source[term]
    if source == LINEAR:
        multiply_add(scale, equation.symbol[term], states[0], out, out)
    else:
        multiply_add(scale / work.fields.shape[1], equation.symbol[term], work.spectra[source * len(states)], out, out)


@kernel_inlined
def explicit_part(equation: Equation, work: Transforms, coefficients: Real, forcing: Complex, out: Complex) -> None:
    """``out = forcing - sum(coefficient * nonlinear term)`` for each row that ``form_products`` last saw."""
    rows, points = len(out), work.fields.shape[1]
    for row in range(rows):
        base, result = forcing, out[row, : len(forcing)]
        for term in range(len(equation.source)):
            if equation.source[term] != LINEAR:
                product = work.spectra[equation.source[term] * rows + row]
                multiply_add(-coefficients[row, term] / points, equation.symbol[term], product, base, result)
                base = result
        if len(equation.factors) == 0:
            copy(forcing.view(np.float64), result.view(np.float64))


@kernel
def linear_part(equation: Equation, coefficients: Real, dt: float, out: Complex) -> None:
    """``out = dt * L``, where the diagonal ``L = -sum(coefficient * linear term)`` is the stiff part of u_t."""
    flat = out.view(np.float64)
    for i in range(len(flat)):
        flat[i] = 0.0
    for term in range(len(equation.source)):
        if equation.source[term] == LINEAR:
            add_scaled(-dt * coefficients[term], equation.symbol[term].view(np.float64), flat)
