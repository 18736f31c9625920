"""Units convert by their definitions, and any other label stays plain text."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from ksepl_cli.data.units import are_alike, convert, is_unit, product, split_unit, symbol, time_factor
from ksepl_cli.support.errors import InputError


@pytest.mark.parametrize(
    ("value", "unit", "wanted", "expected"),
    [
        (250, "mV", "V", 0.25),
        (2, "Volts", "mV", 2000),
        (1.5, "km", "Meters", 1500),
        (3, "mM", "mol/m^3", 3),
        (3, "µM", "mM", 0.003),
        (212, "°F", "deg C", 100),
        (-40, "C", "F", -40),
        (20, "℃", "K", 293.15),
        (300, "Kelvin", "degrees_Celsius", 26.85),
        (9, "°F/min", "K/h", 300),
        (1, "g cm-3", "kg/m³", 1000),
        (1, "m.s-1", "km/h", 3.6),
        (1, "W/(m K)", "W/cm/K", 0.01),
        (1, "m2 s**-1", "cm²·s⁻¹", 1e4),
        (1, "%", "ppm", 1e4),
        (1013, "hPa", "bar", 1.013),
    ],
)
def test_conversions(value, unit, wanted, expected):
    assert convert(np.array([value]), unit, wanted) == pytest.approx([expected], rel=1e-12)


def test_a_difference_of_temperatures_has_no_offset():
    assert convert(9.0, "°F", "°C", is_difference=True) == pytest.approx(5)


@pytest.mark.parametrize(
    ("first", "second"),
    [("mM", "mm"), ("mS", "ms"), ("V", "K"), ("psu", "ppt"), ("deg", "%"), ("dBm", "mW"), ("months", "d")],
)
def test_unlike_units_are_not_converted(first, second):
    assert are_alike(first, first)
    assert not are_alike(first, second)
    with pytest.raises(InputError, match="cannot be converted"):
        convert(1.0, first, second)


@pytest.mark.parametrize(
    "label",
    [
        "",
        "m^9^9^9^9",
        "9**9**9**9",
        "m^99999999999",
        "Ym^9 " * 11 + "m",
        "m*" * 10**5,
        "(" * 10**4,
        "__import__('os')",
        "nan",
        "dimensionless_",
        "LGR S/N: 1234",
        "J/kg K",
    ],
    ids=lambda label: ascii(label[:20]),
)
def test_other_text_is_no_unit(label):
    assert not is_unit(label)


def test_case_counts_only_where_it_changes_the_unit():
    assert [symbol(label) for label in ("mM", "uM", "M", "mS", "Mm")] == ["mM", "uM", "M", "mS", "Mm"]
    assert [symbol(label) for label in ("CM", "Km", "[Hours]", "SEC")] == ["cm", "km", "h", "s"]
    assert split_unit("glucose_mM") == ("glucose", "mM")
    assert split_unit("u (K\0)") == ("u", "K")
    assert split_unit("DEPTH_M") == ("DEPTH", "m")
    assert time_factor("mS", "s") == 1e-3
    assert time_factor("Weeks", "d") == 7


@pytest.mark.parametrize(
    ("powers", "expected"),
    [
        ({"m": 2, "s": -1}, "m^2/s"),
        ({"m s-1": 1, "m": -1}, "1/s"),
        ({"m/s": -1, "m": 1, "s": -1}, "1"),
        ({"mg/L": -1, "h": -1}, "L/(mg h)"),
        ({"mm/s": 1, "m": -1}, "mm/(s m)"),
        ({"K": Fraction(-1, 2), "s": -1}, "1/(s K^(1/2))"),
        ({"deg C": 1}, "deg C"),
        ({"deg C": 2, "[x]": -1}, "(deg C)^2/[x]"),
        ({"mg CO2/L": 1, "L": 1}, "mg CO2"),
    ],
)
def test_products_are_simplified(powers, expected):
    assert product(powers) == expected


def test_equal_labels_times_and_lengths_need_no_registry():
    script = (
        "import sys; from ksepl_cli.data.units import *;"
        "convert(1, 'mV', 'mV'); convert(1, 'km', 'm'); time_factor('min', 'h'); product({'V/m': 2});"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
