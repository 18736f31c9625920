from pathlib import Path

import pytest

from ksepl_cli import InputError
from ksepl_cli.spec.load import SWEEPS, shipped
from ksepl_cli.spec.sweep import label, load_sweep


@pytest.mark.parametrize("name", shipped(SWEEPS))
def test_shipped_cases_all_differ(name):
    cases = load_sweep(name).cases
    assert len({case.spec.to_yaml() for case in cases}) == len({label(case.values) for case in cases}) == len(cases)


def test_all_subsets_are_there():
    assert len({frozenset(case.spec.estimator.unknown) for case in load_sweep("subsets").cases}) == 31


def test_labels_hold_only_what_differs():
    Path("s.yaml").write_text("base: fast\ngrid: {observer.modes: [21], t_final: [1, 2]}")
    assert [label(case.values) for case in load_sweep("s.yaml").cases] == ["t_final=1", "t_final=2"]


def test_overrides_change_the_base_or_an_axis():
    cases = load_sweep("alpha", ["t_final=3", "estimator.alpha=[2, 4]"]).cases
    assert [(case.spec.t_final, case.spec.estimator.alpha) for case in cases] == [(3, 2), (3, 4)]
    with pytest.raises(InputError, match="would undo this"):
        load_sweep("basis", ["estimator.basis=fourier"])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("grid:\n  solver.dt: [0.25, -1]", r"s.yaml:3: solver.dt.*\n.*dt=-1"),
        ("cases:\n  - {t_final: 1}\n  - {t_finl: 2}", "s.yaml:4: .*Did you mean 't_final'"),
        ("grid: {" + ", ".join(f"a{n}: [1, 2, 3, 4]" for n in range(30)) + "}", "limit"),
        ("", "varies nothing"),
    ],
)
def test_refusals(body, words):
    Path("s.yaml").write_text(f"base: fast\n{body}")
    with pytest.raises(InputError, match=words):
        load_sweep("s.yaml")
