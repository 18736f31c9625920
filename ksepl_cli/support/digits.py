"""Numbers and equations for people: no more digits than are meaningful."""

import math
from collections.abc import Mapping

MOST_DIGITS = 12


def rounded(value: float, std: float | None = None) -> str:
    """``value`` down to the second digit of ``std``."""
    if not (std and math.isfinite(std) and math.isfinite(value)):
        return f"{value:.{MOST_DIGITS}g}"
    size = math.floor(math.log10(max(abs(value), std)))
    last = max(math.floor(math.log10(float(f"{std:.1e}"))) - 1, size + 1 - MOST_DIGITS)
    value = round(value, -last) + 0.0
    if -4 <= size < 6 and last <= 0:
        return f"{value:.{-last}f}"
    return f"{value:.{max(0, math.floor(math.log10(abs(value))) - last)}e}" if value else "0"


def equation(known: Mapping[str, float], estimates: Mapping[str, float], std: Mapping[str, float], forcing: str) -> str:
    """The learned equation. Terms that are known to be zero are left out."""
    text = "u_t"
    for name, value in {**known, **estimates}.items():
        if value or name in estimates:
            shown = rounded(abs(value), std.get(name)) if name in std or name not in estimates else f"{abs(value):.6g}"
            text += f" {'-' if value < 0 and float(shown) else '+'} {shown} {name}"
    return f"{text} = {forcing}"
