import json
import pickle
import subprocess

import numpy as np
import pytest

from ksepl_cli import InputError, Tracker, open_run
from tests.support import BURGERS, burgers, long_table, start, wide_table

T, X, U = burgers(times=24)
FIT = ["fit", "-", "--terms", "u_xx,u*u_x"]


def test_one_observation_at_a_time_in_any_order_of_positions():
    order = np.random.default_rng(0).permutation(len(X))
    tracker = Tracker(X[order], list(BURGERS))
    answers = [tracker.update(t, u[order]) for t, u in zip(T, U, strict=True)]
    assert answers[0]["verdict"] == "unsettled"
    assert answers[-1]["verdict"] == "converged"
    assert answers[-1]["estimates"] == pytest.approx(BURGERS, abs=1e-7)


def test_a_bad_observation_is_refused_and_harms_nothing():
    tracker = Tracker(terms=list(BURGERS), length="2*pi")
    for t, u in zip(T[:6], U, strict=False):
        tracker.update(t, u)
    for t, u in ((T[2], U[6]), (T[6], U[6, 1:]), (T[6], ["a"] * 96)):
        with pytest.raises(InputError):
            tracker.update(t, u)
    assert tracker.update(T[6], U[6])["estimates"] == pytest.approx(BURGERS, abs=1e-5)


def test_what_a_tracker_holds_stops_growing():
    x = X[::4]
    tracker, sizes = Tracker(x, ["u_x"]), []
    for step in range(4200):
        tracker.update(0.1 * step, np.sin(x - 0.1 * step))
        if step in (2040, 4090):
            inner = tracker._stream
            sizes.append(len(pickle.dumps([inner._window, inner.parts.monitor.save(), inner.parts.estimator.save()])))
    assert sizes[1] < 1.05 * sizes[0]


@pytest.mark.parametrize(
    "table", [wide_table(T, X, U).encode("utf-16"), long_table(T, X, U).encode()], ids=["wide", "long"]
)
def test_a_line_for_each_observation_and_a_stored_run(ksepl, table):
    answer = ksepl(*FIT, "-o", "live.h5", stdin=table)
    lines = [json.loads(line) for line in answer.out.splitlines()]
    assert [line["time"] for line in lines] == T.tolist()
    assert lines[-1]["estimates"] == pytest.approx(BURGERS, abs=1e-7)
    stored = open_run("live.h5")
    assert (stored.status, stored.estimates) == ("complete", lines[-1]["estimates"])
    assert np.array_equal(stored.history("time"), T)


def test_each_answer_comes_before_the_next_row_is_sent():
    header, *rows = wide_table(T[:6], X, U[:6]).splitlines(keepends=True)
    with start(*FIT, stdin=subprocess.PIPE) as process:
        process.stdin.write(header)
        for t, row in zip(T, rows, strict=False):
            process.stdin.write(row)
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["time"] == t
        process.communicate()
    assert process.returncode == 0


def test_a_stream_that_breaks_keeps_its_history(ksepl):
    rows = wide_table(T, X, U).splitlines(keepends=True)
    answer = ksepl(*FIT, "-o", "live.h5", stdin="".join([*rows[:11], "garbage\n", *rows[11:]]).encode())
    assert answer.code == 2
    assert "line 12" in answer.err
    assert open_run("live.h5").time == T[9]


def test_an_unknown_exponent():
    t, x = np.linspace(0, 1, 20), np.linspace(0, 2 * np.pi, 32, endpoint=False)
    tracker = Tracker(x, equation="u_t = -a*u^n")
    for time in t:
        latest = tracker.update(time, ((3 + np.sin(x)) ** -0.5 + 0.2 * time) ** -2)
    assert latest["estimates"] == pytest.approx({"a": 0.4, "n": 1.5}, rel=1e-5)


def test_three_positions_that_read_the_same():
    tracker = Tracker([0, 1, 2], "u_xx")
    assert "converged" not in {tracker.update(time, [0, 0, 0])["verdict"] for time in range(10)}
