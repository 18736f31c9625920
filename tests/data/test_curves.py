"""Tables with a single coordinate, read as the equation and --observe ask."""

from pathlib import Path

import numpy as np
import pytest

from ksepl_cli.data.files import read_records
from ksepl_cli.spec.options import read_options
from ksepl_cli.support.errors import InputError

SLAB = "c_t = D*c_xx; c(x,0) = 0; c(0,t) = 1; c_x(1,t) = 0"
OUTLET = {"equation": SLAB, "observe": "c(1,t)"}
DECAY = "a_t = -k*a; b_t = k*a; a(0) = 1; b(0) = 0"


def read(text, **flags):
    Path("table.txt").write_text(text, encoding="utf-8")
    (record,) = read_records(Path("table.txt"), read_options(flags).hints)
    return record


def as_lists(arrays):
    return {name: values.tolist() for name, values in arrays.items()}


@pytest.mark.parametrize(
    "text",
    [
        "pore_volumes,c\n0.5,1.5\n1,2.5\n4,3\n",
        "0.5 1.5\n1 2.5\n4 3\n",
        "# time (s), head (m)\n0.5 1.5\n1 2.5\n4 3\n",
        "Zeit;Wert\n0,5;1,5\n1;2,5\n4;3\n",
        "Zeit Wert\n0,5 1,5\n1 2,5\n4 3\n",
        "A column test\n\nvolume\tT\n0.5\t1.5\n1\t2.5\n4\t3\n",
        "value,time\n3,4\n1.5,0.5\n2.5,1\n",
        "no,t,y,remark\n1,0.5,1.5,first\n2,1,2.5,\n3,4,3,last\n",
        "t,D\n0.5,1.5\n1,2.5\n4,3\n",
    ],
)
def test_one_curve_in_many_spellings(text):
    record = read(text, **OUTLET)
    assert as_lists(record.axes) == {"t": [0.5, 1, 4]}
    assert list(as_lists(record.fields).values()) == [[1.5, 2.5, 3]]


def test_a_curve_has_the_name_and_units_of_its_header():
    record = read("# time (min), head (m)\n30 1\n60 2\n120 3\n", time_unit="h", **OUTLET)
    assert record.t.tolist() == pytest.approx([0.5, 1, 2])
    assert record.units == {"t": "h", "head": "m"}


def test_replicates_are_kept():
    assert read("t,c\n1,5\n2,7\n1,6\n", **OUTLET).fields["c"].tolist() == [5, 6, 7]
    long = read("t,x,c\n1,0.5,5\n2,0.5,7\n1,0.5,6\n", equation=SLAB)
    assert sorted(long.fields["c"].tolist()) == [5, 6, 7]


def test_a_final_profile_and_a_steady_problem_lie_along_x():
    profile = read("X,dis\n0.1,0\n0.4,50\n0.9,100\n", equation=SLAB, observe="c(x,3600)", x_name="dis")
    assert as_lists(profile.axes) == {"x": [0, 50, 100]}
    steady = read("x,y\n0,3\n1,2\n2,1\n", equation="0 = y_xx - y/L^2; y(0) = y0; y(inf) = 0")
    assert as_lists(steady.axes) == {"x": [0, 1, 2]}
    assert as_lists(steady.fields) == {"y": [3, 2, 1]}


def test_named_quantities_with_an_input_and_a_sigma():
    text = "day,b,feed,sd,pH\n0,0,1,0.1,7\n1,2,1,0.2,7\n2,3,0,0.3,7\n"
    record = read(text, equation="a_t = feed - k*a; b_t = k*a; a(0) = 1; b(0) = 0", sigma="sd")
    assert as_lists(record.fields) == {"b": [0, 2, 3]}
    assert as_lists(record.inputs) == {"feed": [1, 1, 0], "sd": [0.1, 0.2, 0.3]}
    assert "Left out 'pH'" in " ".join(record.notes)


def test_fields_may_be_called_x_and_y():
    record = read("t,x,y\n0,1,2\n1,3,4\n2,5,6\n", equation="x_t = a*y; y_t = -x")
    assert as_lists(record.fields) == {"x": [1, 3, 5], "y": [2, 4, 6]}


def test_an_equation_with_no_space_derivative_still_reads_a_grid():
    rows = "".join(f"{t},{x},{t + x}\n" for t in range(3) for x in range(3))
    assert read("t,x,u\n" + rows, equation="u_t = -k*u").fields["u"].shape == (3, 3)


def test_one_or_two_sensors_are_enough_only_if_all_conditions_are_known():
    two = "t,c_0.2m,c_0.6m\n1,1,2\n2,3,4\n3,5,6\n"
    assert read(two, equation=SLAB).axes["x"].tolist() == [0.2, 0.6]
    assert read("t,probe\n1,1\n2,3\n3,5\n", equation=SLAB, positions="0.3").axes["x"].tolist() == [0.3]
    with pytest.raises(InputError, match="at least 3 of each"):
        read(two, equation="c_t = D*c_xx", columns="c_*")


def test_a_radius_is_the_position_of_a_radial_problem():
    rows = "".join(f"{t},{r},{t + r}\n" for t in range(3) for r in range(4))
    record = read("t,r,q\n" + rows, equation="q_t = D*lap(q)", geometry="sphere", select="r=1:")
    assert record.axes["x"].tolist() == [1, 2, 3]


def test_dates_count_from_the_first_if_the_equation_has_a_time_zero():
    record = read("date,a\n2025-03-01 10:00,1\n2025-03-01 10:01,2\n2025-03-01 10:03,3\n", equation=DECAY)
    assert record.t.tolist() == [0, 60, 180]


def test_arrays_of_one_length_are_curves_too():
    np.savez("curves.npz", t=[1.0, 2, 3, 4], a=[4.0, 3, 2, 1], b=[0.0, 1, 2, 3])
    (record,) = read_records(Path("curves.npz"), read_options({"equation": DECAY}).hints)
    assert as_lists(record.fields) == {"a": [4, 3, 2, 1], "b": [0, 1, 2, 3]}


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("t,p,q\n1,1,1\n2,2,2\n3,3,3\n", OUTLET, "nothing says what they measured"),
        ("t,flow\n1,1\n2,2\n3,3\n", {"equation": SLAB, "observe": "flux = c_x(0,t)"}, "no column 'flux'"),
        ("t,c\n0,<0.01\n1,1\n2,2\n3,3\n", OUTLET, "line 2 has '<0.01'"),
        ("t,c\n1,1\n2,2\n", OUTLET, "has 2 samples"),
        ("c\n1\n2\n3\n", OUTLET, "no rows of two or more numbers"),
    ],
)
def test_what_cannot_be_read_says_why(text, flags, message):
    with pytest.raises(InputError, match=message):
        read(text, **flags)
