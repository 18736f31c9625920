import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ksepl_cli import InputError
from ksepl_cli.equation.terms import parse_term


@pytest.mark.parametrize(
    ("text", "name"), [("u_x*u", "u*u_x"), ("u * u_x * u", "u^2*u_x"), ("u_x**2", "u_x^2"), ("u^1", "u")]
)
def test_one_spelling(text, name):
    assert parse_term(text).name == name


@given(st.lists(st.integers(0, 12), min_size=1, max_size=8))
def test_factors_in_any_order_round_trip(orders):
    term = parse_term("*".join("u_" + "x" * order if order else "u" for order in orders))
    assert list(term.orders) == sorted(orders)
    assert parse_term(term.name) == term


@given(st.text("u_x^*0129 t-", max_size=12))
def test_any_text_is_a_term_or_is_refused(text):
    with contextlib.suppress(InputError):
        assert 1 <= parse_term(text).degree <= 8


@pytest.mark.parametrize(
    ("text", "cause"), [("u_t", "not a term"), ("2*u", "not a term"), ("u^999999", "limit"), ("u_" + "x" * 13, "limit")]
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_term(text)
