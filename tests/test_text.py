import unicodedata
from pathlib import PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ksepl_cli.support.digits import equation, rounded
from ksepl_cli.support.text import csv_cell, file_name, printable


@given(st.text())
def test_any_text_makes_one_harmless_file_name(text):
    name = file_name(text)
    assert PureWindowsPath(name).parts == (name,)
    assert not name.startswith((".", "-"))


@given(st.text())
def test_nothing_printable_steers_a_terminal(text):
    assert all(char == "\n" or unicodedata.category(char) != "Cc" for char in printable(text))


def test_formulas_become_text_and_numbers_stay_numbers():
    assert [csv_cell(cell) for cell in ("=1+1", "-sin(x)", "-1e-3", "u_x")] == ["'=1+1", "'-sin(x)", "-1e-3", "u_x"]


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (1.0004321, 2.3e-4, "1.00043"),
        (0.99999, 0.0996, "1.00"),
        (-3e-9, 2e-4, "0.00000"),
        (1.23456e12, 3e9, "1.2346e+12"),
    ],
)
def test_digits_end_with_the_second_of_the_error(value, std, text):
    assert rounded(value, std) == text


def test_equation():
    assert equation({"u_x": 0, "u*u_x": 6}, {"u_xx": -0.1004}, {"u_xx": 0.02}, "0") == "u_t + 6 u*u_x - 0.100 u_xx = 0"
