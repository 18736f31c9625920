import contextlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ksepl_cli import InputError
from ksepl_cli.data.files import read_records
from ksepl_cli.data.ordering import on_grid
from ksepl_cli.data.record import Hints
from ksepl_cli.data.tables.table import read_table
from ksepl_cli.data.tidy import tidy
from tests.support import burgers, long_table, wide_table

T, X, U = burgers(24, 6)
WIDE, LONG = wide_table(T, X, U), long_table(T, X, U)
HABITS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "quoted commas": lambda text: (
        '"' + text.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1]
    ).encode(),
    "title": lambda text: f"Run 7, café, 2026\n\n{text}".encode("cp1252"),
    "blank rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "footer": lambda text: f"{text}Exported by hand\n".encode(),
    "trailing commas": lambda text: text.replace("\n", ",\n").encode(),
    "savetxt": lambda text: ("# " + text.replace(",", " ")).encode(),
    "units": lambda text: text.replace("t,", "Time (s),", 1).encode(),
    "minus sign": lambda text: text.replace("-", "\N{MINUS SIGN}").encode(),
    "index column": lambda text: "".join(
        f"{n - 1 if n else ''},{row}\n" for n, row in enumerate(text.splitlines())
    ).encode(),
    "joined files": lambda text: (text + text).encode(),
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_as_people_save_them(text, habit):
    Path("data.csv").write_bytes(HABITS[habit](text))
    (record,) = read_records(Path("data.csv"), Hints())
    assert np.array_equal(record.fields["u"], U)
    assert np.allclose(record.axes["x"], X, atol=1e-14)
    assert np.array_equal(record.t, T)


def parsed(text, **hints):
    record = read_table([text.splitlines()], Hints(**hints))
    record = on_grid(record) if record.scattered else record
    return SimpleNamespace(u=record.fields["u"], t=record.t, x=None if "x" in record.counted else record.axes["x"])


@given(
    arrays(float, st.tuples(st.integers(1, 5), st.integers(4, 6)), elements=st.floats(allow_infinity=False)),
    st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", ","), (";", "."), ("\t", ",")]),
)
def test_any_numbers_round_trip(u, dialect):
    t, x = np.arange(len(u)) / 4, np.arange(u.shape[1]) / 8
    found = parsed(wide_table(t, x, u, dialect[0]).replace(".", dialect[1]))
    assert np.array_equal(found.u, u, equal_nan=True)
    assert np.array_equal(found.x, x)


@given(
    st.lists(
        st.lists(
            st.sampled_from(["t", "x", "u", "0", "1", "2.5", "3,5", "-1e400", "", "nan", '"', "#", " ", ";"]),
            max_size=6,
        ),
        max_size=8,
    )
)
def test_any_table_is_read_or_is_refused(rows):
    with contextlib.suppress(InputError):
        record = tidy(read_table([list(map(",".join, rows))], Hints()), Hints(length=10))
        assert record.fields["u"].shape == (len(record.t), len(record.axes["x"]))


@pytest.mark.parametrize("label", ["x={}", "u({})", "{} m", "x_{}"])
def test_positions_inside_labels(label):
    header = ",".join(label.format(x) for x in (-1.5, 0.0, 1.5, 3.0))
    assert parsed(f"t,{header}\n0,1,2,3,4").x.tolist() == [-1.5, 0, 1.5, 3]


def test_numbered_columns_are_not_positions():
    assert parsed("t,u0,u1,u2,u3\n0,1,2,3,4").x is None


def test_missing_samples_grouped_digits_and_dates():
    found = parsed('time,0,1,2,3\n2026-01-01 00:00:00,,NA,"1,234.5",1.0D-2\n2026-01-01 00:01:30,1,2,"2,000",4')
    assert np.array_equal(found.u, [[np.nan, np.nan, 1234.5, 0.01], [1, 2, 2000, 4]], equal_nan=True)
    assert np.diff(found.t) == [90]


def test_times_with_points_beside_values_with_commas():
    assert parsed("t;0;1;2\n0.25;1,5;462,078;3").u.tolist() == [[1.5, 462.078, 3]]


def test_a_column_of_remarks_is_not_a_field():
    assert parsed("t,x,u,remark\n0,0,7,fine").u == [[7]]


def test_a_row_for_each_position():
    assert np.array_equal(parsed(wide_table(X, T, U.T).replace("t", "x", 1)).u, U)


def test_a_bad_cell_or_row_is_told_by_line():
    with pytest.raises(InputError, match="line 3 has 'oops'"):
        parsed("t,x,u\n0,0,1\n0,1,oops\n0,2,1")
    with pytest.raises(InputError, match="line 2 has 'about 0'"):
        parsed("t,x,u\nabout 0,0,1\n0,1,2")
    with pytest.raises(InputError, match="line 3 has 2 cells"):
        parsed("t,x,u\n0,0,1\n0,1\n0,2,1")


def test_one_column_of_numbers_is_refused():
    with pytest.raises(InputError, match="only one column"):
        parsed("1,\n2,\n3,")


def test_two_fields_need_a_name():
    with pytest.raises(InputError, match="--field"):
        parsed("x,t,u,v\n0,0,1,2")
    assert parsed("x,t,u,v\n0,0,1,2", field="v").u == [[2]]
