"""What is worked out at each point of the grid, as a list of instructions. So a new equation needs no new compile."""

import math
from collections.abc import Sequence

import numpy as np

from ksepl_cli.equation.expressions import evaluate
from ksepl_cli.equation.form import Derivative
from ksepl_cli.equation.syntax import FUNCTIONS, Node
from ksepl_cli.pde.jit import kernel, kernel_inlined
from ksepl_cli.support.arrays import Index, Real

OPERATIONS = ["*", "+", "-", "/", "^", "negative", "copy", "coefficient", "time", *FUNCTIONS]
TIMES, PLUS, MINUS, OVER, POWER, NEGATIVE, COPY, COEFFICIENT, TIME = range(9)
SIN, COS, TAN, SINH, COSH, TANH, SECH, ARCTAN, EXP, LOG, SQRT, ABS = range(9, len(OPERATIONS))
CHUNK = 512  # points that go through all the instructions together, and so stay in the fastest cache


def is_steady(node: Node) -> bool:
    """Whether it is a known function of place alone."""
    return not any(
        leaf.kind in ("field", "coefficient") or (leaf.kind, leaf.value) == ("name", "t") for leaf in node.walk()
    )


def tabulated(node: Node, axes: Sequence[Real]) -> Real:
    with np.errstate(all="ignore"):
        return np.broadcast_to(
            evaluate(node, dict(zip("xyz", np.ix_(*axes), strict=False))), tuple(map(len, axes))
        ).astype(float)


class Program:
    """Registers hold the derivatives that are needed, then the sources, then steady functions and partial results."""

    def __init__(self, sources: Sequence[Node], axes: Sequence[Real]) -> None:
        leaves = (leaf.value for source in sources for leaf in source.walk() if leaf.kind == "field")
        self.derivatives: list[Derivative] = sorted(set(leaves))
        self.registers = len(self.derivatives) + len(sources)
        self.tables: dict[int, Real] = {}
        self._axes, self._rows, self._done = axes, list[tuple[int, int, int, int]](), dict[Node, int]()
        for out, source in enumerate(sources, start=len(self.derivatives)):
            if (found := self._emit(source, out)) != out:
                self._rows.append((COPY, found, found, out))
        self.instructions: Index = np.array(self._rows, np.int64).reshape(-1, 4)

    def _emit(self, node: Node, out: int | None = None) -> int:
        if node.kind == "field":
            return self.derivatives.index(node.value)
        if node not in self._done:
            steady = is_steady(node)
            operands = (
                []
                if steady
                else [self._emit(part) for part in node.parts] or [node.value if node.kind == "coefficient" else 0]
            )
            if out is None or steady:
                out, self.registers = self.registers, self.registers + 1
            if steady:
                self.tables[out] = tabulated(node, self._axes).ravel()
            else:
                operation = {"call": node.value, "name": "time"}.get(node.kind, node.kind)
                self._rows.append((OPERATIONS.index(operation), operands[0], operands[-1], out))
            self._done[node] = out
        return self._done[node]


@kernel_inlined
def execute(instructions: Index, registers: Real, rows: int, coefficients: Real, time: float) -> None:
    """Register r of row n is ``registers[r * rows + n]``."""
    for row in range(rows):
        for start in range(0, registers.shape[1], CHUNK):
            end = start + CHUNK
            for step in range(len(instructions)):
                operation, first = instructions[step, 0], instructions[step, 1]
                out = registers[instructions[step, 3] * rows + row, start:end]
                if operation in (COEFFICIENT, TIME):
                    fill(time if operation == TIME else coefficients[row, first], out)
                    continue
                a, b = (
                    registers[first * rows + row, start:end],
                    registers[instructions[step, 2] * rows + row, start:end],
                )
                if operation == TIMES:
                    for j in range(len(out)):
                        out[j] = a[j] * b[j]
                else:
                    apply(operation, a, b, out)


@kernel
def fill(value: float, out: Real) -> None:
    for j in range(len(out)):
        out[j] = value


@kernel
def apply(operation: int, a: Real, b: Real, out: Real) -> None:
    if operation in (PLUS, MINUS):
        sign = 1.0 if operation == PLUS else -1.0
        for j in range(len(out)):
            out[j] = a[j] + sign * b[j]
    else:
        for j in range(len(out)):
            out[j] = function(operation, a[j], b[j])


@kernel
def function(operation: int, a: float, b: float) -> float:
    if operation <= COPY:
        return a / b if operation == OVER else a**b if operation == POWER else -a if operation == NEGATIVE else a
    if operation <= TAN:
        return math.sin(a) if operation == SIN else math.cos(a) if operation == COS else math.tan(a)
    if operation <= SECH:
        if operation in (SINH, TANH):
            return math.sinh(a) if operation == SINH else math.tanh(a)
        return math.cosh(a) if operation == COSH else 1 / math.cosh(a)
    if operation <= LOG:
        return math.atan(a) if operation == ARCTAN else math.exp(a) if operation == EXP else np.log(a)
    return np.sqrt(a) if operation == SQRT else abs(a)
