import re
from pathlib import Path

import pytest

from ksepl_cli import InputError, load_spec
from ksepl_cli.spec.document import parse_yaml
from ksepl_cli.spec.load import CONFIGS, shipped, warnings_for

GOOD = (CONFIGS / "single.yaml").read_text()


@pytest.mark.parametrize("name", shipped(CONFIGS))
def test_the_resolved_config_loads_as_itself(name):
    spec = load_spec(name)
    assert warnings_for(spec) == []
    assert load_spec(parse_yaml(spec.to_yaml(), "stored").data).resolved() == spec.resolved()


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("alpha: 1", "alhpa: 1", 15, "Did you mean 'alpha'"),
        ("alpha: 1", "mu: 1", 15, "repeated"),
        ("alpha: 1", "alpha: -1", 15, "greater than 0"),
        ("ark4", "rk4", 6, "Did you mean 'ark4'"),
        ("32*pi", "32*tau", 5, "unknown name"),
        ("modes: 21", "modes: 400", 10, "raise domain.points"),
        ("modes: 21", "modes: 21, count: 5", 10, "does not go with"),
        ("{u_xx: 2}", "{u_t: 2}", 13, "not a term"),
        ("{u_xx: 2}", "{u^3: 2}", 13, "not in equation.terms"),
        ("{u_xx: 2}", "{u*u_x: 2, u_x*u: 2}", 13, "second time"),
        ("points: 512", "points: 1e9", 5, "limit"),
        ("t_final: 50", "t_final: 1e15", 17, "limit"),
        ("t_final: 50", "t_final: !!python/object:os.getcwd []", 17, "tags"),
        ("  spinup", "\tspinup", 9, "tabs"),
    ],
)
def test_a_mistake_is_told_with_file_line_and_cure(old, new, line, words):
    Path("my.yaml").write_text(GOOD.replace(old, new))
    with pytest.raises(InputError, match=f"my.yaml:{line}: .*{re.escape(words)}"):
        load_spec("my.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_encoding_with_windows_line_ends(encoding):
    Path("my.yaml").write_bytes((GOOD + "# café\n").replace("\n", "\r\n").encode(encoding))
    assert load_spec("my.yaml") == load_spec("single")


def test_an_override_replaces_the_whole_node():
    spec = load_spec("multi_linear", ["estimator.unknown={u_x*u: 3}", "solver.dt=1e-2"])
    assert spec.estimator.unknown == {"u*u_x": 3}
    assert spec.estimator.mu == pytest.approx(180)


@pytest.mark.parametrize(
    "text",
    [
        "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [" + f"*a{n}, " * 9 + "]\n" for n in range(12)),
        "a: " + "[" * 5000 + "]" * 5000,
        "#" * 2**21,
    ],
    ids=["aliases", "nesting", "size"],
)
def test_limits(text):
    Path("my.yaml").write_text(text)
    with pytest.raises(InputError, match="limit"):
        load_spec("my.yaml")


@pytest.mark.parametrize(
    ("override", "words"),
    [("estimator.mu=2/dt", "unstable from 2"), ("observer.modes=100", "overshoots"), ("truth.initial=x", "periodic")],
)
def test_what_is_probably_not_meant_is_warned_of(override, words):
    (warning,) = warnings_for(load_spec("single", [override]))
    assert words in warning


def test_a_list_of_merges_of_which_the_first_wins():
    solver = load_spec("fast", ["solver={<<: [{dt: 0.1}, {dt: 0.2, scheme: ark4}]}"]).solver
    assert (solver.dt, solver.scheme) == (0.1, "ark4")
