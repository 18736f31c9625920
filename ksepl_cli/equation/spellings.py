"""From text to statements, with derivatives such as ``du/dt``, ``∂²u/∂x²`` and ``y'`` respelled as subscripts."""

import re

from ksepl_cli.equation.syntax import Statement, normalised, parse_statement, slip
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

NAME = r"[^\W\d]\w*"
DIFFERENTIAL = r"(?:d|∂ ?)"
ORDER = r"(?:\^|\*\*)?([1-9]) ?"
DENOMINATOR = re.compile(rf"{DIFFERENTIAL}([txyzr])(?:\^|\*\*)?([1-9])?")
LEIBNIZ = re.compile(
    rf"(?<![\w.]){DIFFERENTIAL}(?:{ORDER})?(?P<name>{NAME}) ?/ ?(?P<below>(?:{DENOMINATOR.pattern})+)(?![\w.])"
)
OPERATOR = re.compile(rf"(?<![\w.]){DIFFERENTIAL}/ ?{DIFFERENTIAL}([xyzr]) ?(?=\()")
PRIMED = re.compile(rf"(?<![\w.])({NAME})('+)")
TIME_DERIVATIVE = re.compile(rf"(?<![\w.])({NAME})_[xyz]*t[txyz]*(?!\w)")


def split_statements(text: str) -> list[str]:
    """Return the parts of a text between semicolons and line breaks."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the equation is over the limit of {limits.EXPRESSION_LENGTH} characters. Shorten it.")
    return [line for line in re.split(r"[;\n]", text) if line.strip()]


def read_statements(text: str, primed_axis: str | None = "x") -> list[Statement]:
    """Parse each statement of a text. A prime is a derivative along ``primed_axis``; with None the text decides."""
    lines = [_without_leibniz(normalised(line)) for line in split_statements(text)]
    axis = primed_axis or _axis_of_primes("; ".join(lines))
    lines = [_without_primes(line, axis) for line in lines]
    return [parse_statement(line) for line in lines]


def respelled(expression: str, primed_axis: str) -> str:
    """Return one expression with all its derivatives as subscripts."""
    return _without_primes(_without_leibniz(normalised(expression)), primed_axis)


def _without_leibniz(line: str) -> str:
    """Respell ``d2u/dx2`` as ``u_xx``, and ``d/dx(...)`` as ``dx(...)``."""
    evolving = TIME_DERIVATIVE.findall(line)

    def as_subscript(found: re.Match[str]) -> str:
        axes = "".join(axis * int(power or 1) for axis, power in DENOMINATOR.findall(found["below"]))
        is_ratio = found[0] == f"d{found['name']}/dt" and evolving and found["name"] not in evolving
        if is_ratio:  # as in u_t = dq/dt - k*u, where dq and dt are parameters
            return found[0]
        if len(axes) != int(found[1] or 1):
            message = "the orders above and below the line differ. Write d2u/dx2, or (du/dx)^2 for a square."
            raise slip(line, found.start(), message)
        return f"{found['name']}_{axes}"

    return OPERATOR.sub(r"d\1", LEIBNIZ.sub(as_subscript, line))


def _without_primes(line: str, axis: str) -> str:
    """Respell ``y''`` with two subscripts."""
    return PRIMED.sub(lambda found: f"{found[1]}_{axis * len(found[2])}", line)


def _axis_of_primes(text: str) -> str:
    """Return "t", unless the text shows that a prime is a derivative in space.

    It does so if it spells time derivatives otherwise, if it names x and not t, or if it has conditions at two places.
    """
    primed = {name for name, _ in PRIMED.findall(text)}
    names = set(re.findall(rf"(?<![\w.]){NAME}", text))
    if primed & set(TIME_DERIVATIVE.findall(text)):
        return "x"
    if "t" in names or "x" in primed or TIME_DERIVATIVE.search(text):
        return "t"
    calls = re.findall(rf"({NAME})'*\(([^(),]*)\)", text)
    places = {argument.strip() for name, argument in calls if name in primed}
    has_space_derivative = any(re.fullmatch(r"\w+_(xx+|rr+)|lap|dx", name) for name in names)
    if ("x" in names or len(places) > 1) and not has_space_derivative:
        return "x"
    return "t"
