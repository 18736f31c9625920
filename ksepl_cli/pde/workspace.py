"""What a scheme needs to step one state."""

from typing import NamedTuple

from ksepl_cli.pde.equation import EquationArrays, explicit_part, form_sources
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.transforms import Transforms
from ksepl_cli.support.arrays import Complex, Real

FACTORS = 6
STAGES = 13


class Workspace(NamedTuple):
    equation: EquationArrays
    transforms: Transforms
    scheme: int  # an index into stepper.SCHEMES
    coefficients: Real
    dt: Real  # (1,): the step that the factors were made for
    factors: Complex  # (FACTORS, width): functions of the linear part, as the scheme defines them
    stages: Complex  # (STAGES, width): room for the scheme. Zeros pad the modes to whole cache lines.
    room: Complex  # for ``blocks``: a state, or nothing where there is no coupling
    small: Complex  # (5, block, block)


@kernel
def explicit_rate(solver: Workspace, state: Complex, time: float, out: Complex, formed: bool) -> None:
    """The non-stiff part of u_t at ``state``. ``formed`` says that its sources are formed already."""
    if not formed:
        form_sources(solver.equation, solver.transforms, state, solver.coefficients, time)
    explicit_part(solver.equation, solver.transforms, solver.coefficients, out)
