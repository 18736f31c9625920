"""--positions takes numbers, ranges and a unit, and a stored config repeats them."""

import numpy as np
import pytest

from ksepl_cli import InputError, fit, run
from ksepl_cli.spec.options import read_options


@pytest.mark.parametrize(
    ("given", "values", "unit"),
    [
        ("5,10,20", (5, 10, 20), None),
        (np.array([0.5, 1e-3]), (0.5, 0.001), None),
        ("0,pi,2*pi", (0, np.pi, 2 * np.pi), None),
        ("10,20,30cm", (10, 20, 30), "cm"),
        ([10, 20, "30 Metres"], (10, 20, 30), "m"),
        ("5mm,2cm,1e1cm", (0.5, 2, 10), "cm"),
        ("0:99:1mm", tuple(range(100)), "mm"),
        ("0:0.3:0.1,1µm", (0, 0.1, 0.2, 0.3, 1), "um"),
        ("10:-10:-10", (10, 0, -10), None),
    ],
)
def test_spellings(given, values, unit):
    hints = read_options({"positions": given}).hints
    assert (hints.positions, hints.position_unit) == (values, unit)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("0:1:99", "FIRST:LAST:STEP"),
        ("0:99", "FIRST:LAST:STEP"),
        ("0:9:0", "FIRST:LAST:STEP"),
        ("0:1e300:1e-300", "limit"),
        ("1,2,3kg", "unit of length"),
        ("1mm,2,3cm", "several units"),
        ("10mm,1cm", "twice"),
        (",", "no positions"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(InputError, match=f"--positions: .*{words}"):
        read_options({"positions": given})


def test_the_stored_config_repeats_the_fit():
    t, x = np.linspace(0, 4, 21), np.arange(10.0, 41, 2)
    u = sum(np.exp(-0.5 * k**2 * t[:, None]) * np.sin(k * x) for k in (0.2, 0.33))
    np.savez("data.npz", t=t, u=u)
    first = fit("data.npz", equation="u_t = D*u_xx", positions="10:40:2mm", time_unit="s")
    again = run(first.config)
    assert first.estimates["D"] == pytest.approx(0.5, rel=1e-3)
    assert again.estimates == pytest.approx(first.estimates, rel=1e-6)
    assert first.units == again.units == {"D": "mm^2/s"}
