import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ksepl_cli import InputError
from ksepl_cli.equation.expressions import Expression, number

LEAVES = st.floats(0.1, 9).map(lambda value: (repr(value), value)) | st.just(("x", 0.75))
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]} - {p[1][0]})", p[0][1] - p[1][1]))
        | st.tuples(inner, inner).map(lambda p: (f"({p[0][0]} * {p[1][0]})", p[0][1] * p[1][1]))
        | inner.map(lambda p: (f"tanh({p[0]})", math.tanh(p[1])))
    ),
    max_leaves=8,
)


@given(TREES)
def test_agrees_with_plain_arithmetic(tree):
    assert Expression(tree[0], ["x"])(x=0.75) == pytest.approx(tree[1], abs=1e-9)


@given(st.text("0123456789.e+-*/^() xpisn_[],'\\", max_size=20) | st.text(max_size=8))
def test_any_text_is_a_finite_number_or_is_refused(text):
    with contextlib.suppress(InputError):
        assert math.isfinite(number(text))


def test_powers_bind_as_in_mathematics():
    assert number("-2*3^2 + 1e-3") == -17.999


@pytest.mark.parametrize(
    "text", ["open('f', 'w')", "x.real", "[1]", "9^9^9^9", "1/0", "-" * 300 + "1", "1+" * 3000 + "1", "True"]
)
def test_refusals(text):
    with pytest.raises(InputError):
        number(text, x=1.0)
