"""The smoother on real measurements, windows and scattered samples; its standard errors; and more than constants.

python -m benchmarks.measurements [PART]...
"""

import json
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import public_data, walled
from benchmarks.common import ONE_THREAD, ksepl, peak_megabytes, report
from benchmarks.public_data import FOLDER, KS
from benchmarks.walled import relative_error
from ksepl_cli import fit, predict


def fit_arrays(t, x, u, *arguments, **options):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/data.npz", t=t, x=x, u=u)
        return fit(f"{folder}/data.npz", *arguments, **options)


def command(source, **options):
    """The whole command on files or on a tuple of arrays: its seconds, its peak megabytes, and its JSON."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(source, Path):
            source = [source]
        elif isinstance(source, tuple):
            np.savez(f"{folder}/data.npz", **dict(zip("txu", source, strict=True)))
            source = [f"{folder}/data.npz"]
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
        began = time.perf_counter()
        peak = peak_megabytes("fit", *source, *flags, "-o", f"{folder}/fit.h5")
        return time.perf_counter() - began, peak, json.loads(ksepl("show", f"{folder}/fit.h5", "--json"))


def accuracy(title, source, truth, target, longest=10, **options):
    seconds, peak, result = command(source, **options)
    values = ", ".join(
        f"{name} = {value:.4g} +- {result['std'][name]:.1g}" for name, value in result["estimates"].items()
    )
    report(
        f"{title}: error", relative_error(result["estimates"], truth), target, detail=f"{result['verdict']}; {values}"
    )
    report("    seconds", seconds, longest, detail=f"{peak:.0f} MB")


def public(_):
    for number, truth in walled.JIN.items():
        accuracy(f"CellDensity_{number}", FOLDER / f"CellDensity_{number}.csv", truth, 0.04, **walled.SCRATCH)
    accuracy("shf, against 19.5", FOLDER / "shf.csv", {"D": 19.5}, 2.5 / 19.5, **walled.SOIL)
    parts = [fit(FOLDER / "shf.csv", **walled.SOIL, select=f"t={1200 * n}:{1200 * n + 1199}") for n in range(4)]
    values, std = np.array([(part.estimates["D"], part.std["D"]) for part in parts]).T
    apart = np.abs(values - values[:, None]) / np.hypot(std, std[:, None])
    report(
        "    four stretches: most standard errors apart",
        apart.max(),
        2,
        detail=f"{values.round(1)} +- {std.round(1)}",
    )
    accuracy("the KS window", walled.ks_window(), KS, 1e-5, terms=",".join(KS))
    accuracy("burgers_shock, 2,000 samples", walled.shock_samples(), walled.SHOCK, 5e-4, 30, terms="u_xx,u*u_x")
    accuracy("KG_Exp", FOLDER / "KG_Exp.mat", {"a": 0.5, "b": 5}, 1e-5, equation="u_tt = a*u_xx - b*u", time_axis=1)
    accuracy(
        "convection_diffusion", FOLDER / "convection_diffusion.mat", {"u_x": 1, "u_xx": -0.25}, 3e-4, terms="u_x,u_xx"
    )
    schrodinger = {"equation": "u_t = i*a*u_xx + i*b*abs(u)^2*u"}
    accuracy("NLS for |x| < 2.5", FOLDER / "NLS.mat", {"a": 0.5, "b": 1}, 1e-4, select="x=-2.5:2.5", **schrodinger)
    accuracy("NLS, periodic", FOLDER / "NLS.mat", {"a": 0.5, "b": 1}, 1e-6, **schrodinger)


def single_curves(_):
    for title, curve in public_data.SINGLE_CURVES.items():
        seconds, peak, result = command(curve.paths, **curve.options)
        errors = [abs(result["estimates"][name] - value) / std for name, (value, std) in curve.published.items()]
        ratios = [result["std_independent"][name] / std for name, (_, std) in curve.published.items()]
        report(f"{title}: error in published standard errors", max(errors), 0.1, detail=result["verdict"])
        report("    std_independent, relative difference", np.abs(np.array(ratios) - 1).max(), 0.1)
        report("    seconds", seconds, 20 if title == "tritium" else 5, detail=f"{peak:.0f} MB")
    seconds, peak, result = command(public_data.PINENE.paths, **public_data.PINENE.options)
    squares = public_data.PINENE_SAMPLES * result["rmse"] ** 2
    report(
        "alpha-pinene: sum of squares", squares, 1.001 * public_data.PINENE_SUM_OF_SQUARES, detail=f"{seconds:.1f} s"
    )
    seconds, peak, result = command(public_data.TITANIUM_ZIRCONIUM.paths, **public_data.TITANIUM_ZIRCONIUM.options)
    found, (at, published) = result["functions"]["D"], zip(*public_data.INTERDIFFUSION.items(), strict=True)
    difference = np.abs(np.interp(at, found["at"], found["value"]) / published - 1).max()
    report("Ti-Zr: D(c), relative difference", difference, 0.15, detail=f"{seconds:.1f} s")


def _window(noise, seed):
    result = fit_arrays(*walled.ks_window(noise, seed), list(KS))
    return relative_error(result.estimates, KS), result.seconds, result.verdict == "converged"


def window(workers):
    for noise, target in ((0.1, 1.5e-3), (0.5, 6e-3)):
        errors, seconds, converged = np.array(list(workers.map(partial(_window, noise), range(10)))).T
        detail = f"{converged.sum():.0f} of 10 converged; at most {seconds.max():.1f} s"
        report(f"the KS window, {noise:.0%} noise: median error", np.median(errors), target, detail=detail)


def _loss(kind, seed):
    result = fit_arrays(*walled.heat_with_loss(kind, seed), equation="u_t = D*u_xx - h*u")
    return [
        abs(result.estimates[name] - value) / result.std[name] for name, value in walled.LOSS.items()
    ], result.verdict


def coverage(workers):
    for kind, least, most in (("white", 90, 98), ("correlated", 88, None), ("proportional", 88, None)):
        scores, verdicts = zip(*workers.map(partial(_loss, kind), range(100)), strict=True)
        detail = ", ".join(f"{verdicts.count(verdict)} {verdict}" for verdict in sorted(set(verdicts)))
        report(
            f"heat with loss, {kind} noise: 95% intervals that cover, %",
            100 * np.mean(np.array(scores) < 1.96),
            most,
            least,
            detail,
        )


def scaling(_):
    (short, small, one), (long, large, ten) = (
        command(walled.heat_with_loss(duration=n), equation="u_t = D*u_xx - h*u") for n in (100, 1000)
    )
    report(
        "a record ten times longer: the fit's time",
        ten["seconds"] / one["seconds"],
        12,
        detail=f"commands: {short:.1f} and {long:.1f} s",
    )
    report("    peak memory", large / small, 12, detail=f"{small:.0f} and {large:.0f} MB")


def _function(variable, constant, seed):
    (t, x, u), (text, law) = walled.varying_diffusion(variable, constant), walled.VARYING[variable]
    result = fit_arrays(t, x, walled.noisy(u, 0.02, seed), equation=text)
    at, value, std = (np.array(result.functions["D"][key])[10:91] for key in ("at", "value", "std"))
    errors = np.abs(value - law(at))
    return (
        np.max(errors / law(at)),
        np.mean(errors < 1.96 * std),
        result.functions["D"]["constant"] is not None,
        result.seconds,
    )


def functions(workers):
    for variable in walled.VARYING:
        errors, covered, constant, seconds = np.array(
            list(workers.map(partial(_function, variable, False), range(20)))
        ).T
        detail = f"worst {errors.max():.3f}; {constant.sum():.0f} called constant; at most {seconds.max():.1f} s"
        report(f"D({variable}): largest error over the inner 4/5, median", np.median(errors), 0.03, detail=detail)
        report("    its band covers, %", 100 * covered.mean(), at_least=85)
        said = sum(one[2] for one in workers.map(partial(_function, variable, True), range(20)))
        report("    a constant truth is called constant, of 20", said, at_least=18)


def _hidden(seed):
    t, x, a, b = walled.reaction()
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/data.npz", t=t, x=x, A=walled.noisy(a, 0.02, seed))
        sealed = "A_x = 0; B_x = 0"
        result = fit(f"{folder}/data.npz", equation=walled.REACTION, left=sealed, right=sealed)
    scores = [abs(result.estimates[name] - value) / result.std[name] for name, value in (("D", 0.02), ("k", 2))]
    return (
        max(scores),
        np.sqrt(np.mean((predict(result)["B"] - b) ** 2) / np.mean(b**2)),
        result.seconds,
        result.verdict == "converged",
    )


def beyond(workers):
    scores, errors, seconds, converged = np.array(list(workers.map(_hidden, range(6)))).T
    report(
        "a hidden species: most standard errors off",
        scores.max(),
        4,
        detail=f"{converged.sum():.0f} of 6 converged",
    )
    report("    its field's error", errors.max(), 0.1, detail=f"at most {seconds.max():.1f} s")
    t, x, u = public_data.load("kuramoto_sivishinky")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/data.npz", t=t[:-8], x=x, u=u[:-8])
        last = predict(fit(f"{folder}/data.npz", list(KS)), t[-1])["u"][-1]
    report("kuramoto_sivishinky, predicted eight snapshots on", np.abs(last - u[-1]).max() / u.std(), 1e-4)


if __name__ == "__main__":
    public_data.require()
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for part in (public, single_curves, window, coverage, scaling, functions, beyond):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(pool)
