"""What a scheme needs to step several rows together, each with coefficients of its own."""

from typing import NamedTuple

from ksepl_cli.pde.equation import Equation, explicit_part, form_sources
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.transforms import Transforms
from ksepl_cli.support.arrays import Complex, Real

FACTORS = 6
STAGES = 13


class Batch(NamedTuple):
    equation: Equation
    work: Transforms
    scheme: int  # an index into stepper.SCHEMES
    coefficients: Real  # (rows, coefficients)
    dt: Real  # (rows,): the step that each row's factors were made for
    factors: Complex  # (rows, FACTORS, width): functions of the linear part, as the scheme defines them
    stages: Complex  # (STAGES, rows, width): room for the scheme. Zeros pad the modes to whole cache lines.
    room: Complex  # for ``blocks``: a state, or nothing where there is no coupling
    small: Complex  # (5, block, block)


@kernel
def explicit_rate(batch: Batch, states: Complex, time: float, out: Complex, formed: bool) -> None:
    """The non-stiff part of u_t at ``states``. ``formed`` says that their sources are in ``batch.work`` already."""
    if not formed:
        form_sources(batch.equation, batch.work, states, batch.coefficients, time)
    explicit_part(batch.equation, batch.work, batch.coefficients, out)
