"""What is worked out at each point of the grid, as a list of instructions. So a new equation needs no new compile."""

import math
from collections.abc import Sequence

import numpy as np

from ksepl_cli.equation.expressions import evaluate
from ksepl_cli.equation.form import Derivative
from ksepl_cli.equation.syntax import FUNCTIONS, Node
from ksepl_cli.pde.jit import kernel
from ksepl_cli.pde.vectors import copy
from ksepl_cli.support.arrays import Index, Real

OPERATIONS = ["*", "+", "-", "/", "^", "negative", "copy", "coefficient", "time", "table", *FUNCTIONS]
TIMES, PLUS, MINUS, OVER, POWER, NEGATIVE, COPY, COEFFICIENT, TIME, TABLE = range(10)
SIN, COS, TAN, SINH, COSH, TANH, SECH, ARCTAN, EXP, LOG, SQRT, ABS = range(10, len(OPERATIONS))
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
        self.sources, self.registers = len(sources), len(self.derivatives) + len(sources)
        self.tables: list[Real] = []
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
            if out is None:
                out, self.registers = self.registers, self.registers + 1
            if steady:
                self._rows.append((TABLE, len(self.tables), 0, out))
                self.tables.append(tabulated(node, self._axes))
            else:
                operation = {"call": node.value, "name": "time"}.get(node.kind, node.kind)
                self._rows.append((OPERATIONS.index(operation), operands[0], operands[-1], out))
            self._done[node] = out
        return self._done[node]


@kernel
def execute(instructions: Index, registers: Real, tables: Real, block: int, coefficients: Real, time: float) -> None:
    """On one block of points."""
    for start in range(0, registers.shape[1], CHUNK):
        end = start + CHUNK
        for step in range(len(instructions)):
            operation, first = instructions[step, 0], instructions[step, 1]
            out = registers[instructions[step, 3], start:end]
            if operation == TABLE:
                copy(tables[first, block * registers.shape[1] + start :][: len(out)], out)
            elif operation in (COEFFICIENT, TIME):
                fill(time if operation == TIME else coefficients[first], out)
            else:
                apply(operation, registers[first, start:end], registers[instructions[step, 2], start:end], out)


@kernel
def fill(value: float, out: Real) -> None:
    for j in range(len(out)):
        out[j] = value


@kernel
def apply(operation: int, a: Real, b: Real, out: Real) -> None:
    if operation == TIMES:
        for j in range(len(out)):
            out[j] = a[j] * b[j]
    elif operation in (PLUS, MINUS):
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
