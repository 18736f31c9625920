"""`ksepl fit` on the clean public data: accuracy and the time of the whole command."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import public_data
from benchmarks.common import best_in_turn, ksepl, report
from benchmarks.public_data import CLEAN_FITS, FIVE, TRUTH, largest_error
from ksepl_cli import fit

SCALINGS = [(1e3, 1e3, 1e3), (1e-3, 1e-3, 1e-3), (1e3, 1e-3, 1e3), (1e-3, 1e3, 1e-3)]  # of t, x and u


def rescaled_error(case, path):
    """The worst over the scalings, with the estimates taken back to the file's own units."""
    t, x, u = case.arrays()
    errors = []
    for time, space, size in SCALINGS:
        np.savez(path, t=time * t, x=space * x, u=size * u)
        options = case.options | ({"length": 32 * np.pi * space} if "length" in case.options else {})
        found = fit(path, case.terms, **options).estimates
        back = {
            name: value * time / space ** name.count("x") * size ** name.count("*") for name, value in found.items()
        }
        errors.append(largest_error(back, TRUTH[case.name]))
    return max(errors)


def main(folder):
    path, output = folder / "data.npz", ["-o", folder / "fit.h5", "--force"]
    for case in CLEAN_FITS:
        np.savez(path, **dict(zip("txu", case.arrays(), strict=True)))
        source = path if case.variant else public_data.FOLDER / f"{case.name}.mat"
        command = [
            "fit",
            source,
            "--terms",
            ",".join(case.terms),
            *(f"--{key}={value}" for key, value in case.options.items()),
        ]
        took = best_in_turn(2, fit=lambda command=command: ksepl(*command, *output))["fit"]
        result = json.loads(ksepl("show", output[1], "--json"))
        report(
            f"{case.title}: error",
            largest_error(result["estimates"], TRUTH[case.name]),
            case.target,
            detail=result["verdict"],
        )
        report("    in other units", rescaled_error(case, path), case.target)
        report("    seconds", took, 5)

    for name, t_final in (("short", 100), ("long", 1000)):
        ksepl("simulate", "ks_sparse", "observer.modes=170", f"t_final={t_final}", "-o", folder / f"{name}.npz")
    times = best_in_turn(2, **{name: lambda name=name: fit(folder / f"{name}.npz", FIVE) for name in ("short", "long")})
    report("a file ten times longer: time / the short one's", times["long"] / times["short"], 12)


if __name__ == "__main__":
    public_data.require()
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
