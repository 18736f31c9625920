"""Runs an experiment whose estimator is the smoother: the fit, its verdict, and what is stored of it."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.data.writing import joined
from ksepl_cli.equation.terms import LIBRARY
from ksepl_cli.experiment.history import Remarks, attributes_of, component_name, now
from ksepl_cli.experiment.simulated import Progress, require_small, simulated_blocks
from ksepl_cli.experiment.sources.base import BlowUp
from ksepl_cli.inference.checks import SIGNIFICANT
from ksepl_cli.inference.findings import Findings, examine
from ksepl_cli.inference.verdict import EXACT, VAGUE, Evidence, Verdict, weigh
from ksepl_cli.smoother import functions as unknown_functions
from ksepl_cli.smoother.collinearity import compare_terms
from ksepl_cli.smoother.model import SplineModel
from ksepl_cli.smoother.review import linearisation, own_estimates
from ksepl_cli.smoother.search import search
from ksepl_cli.smoother.setup import prepare
from ksepl_cli.smoother.state import Smoother
from ksepl_cli.smoother.stored import as_arrays
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.store.writer import FIT, ROOT, Checkpoint, Layout
from ksepl_cli.support.arrays import Arrays
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.numerics import searching

BEYOND_NOISE = 1.5  # times the noise that the data shows with no model: a larger residual is more than noise
GROSS = 0.25  # of the data's variance: a model that leaves more, besides noise, does not fit
LARGE = 0.05  # of the same: if a search fails while this much is left, the model is the likeliest cause
MOSTLY = 0.75  # of what noise does not explain: if one more term would explain this much, that term is missing
DRIFT = 0.25  # of an estimate: parts of the record that differ by more than this do not share it
SURE = 2.0  # standard deviations: a function that is nowhere this far from zero is not known at all
FEWEST_FREE = 4.0  # degrees of freedom that a fit must leave, for the noise to be known at all
STEPS_SHOWN = 100


@dataclass
class Smoothed:
    spec: Experiment
    verdict: Verdict
    estimates: dict[str, float]
    std: dict[str, float]
    misfit: float  # of the data's size
    independent: bool  # whether that is independent noise
    exact: bool  # whether it is too small to matter
    alike: bool  # whether some terms cannot be told apart
    notes: list[str]
    extras: dict[str, Any]
    arrays: Arrays
    units: dict[str, str]
    inputs: tuple[str, ...]
    row: Arrays
    seconds: float
    started: str

    def checkpoint(self, notes: Sequence[str]) -> Checkpoint:
        remarks = Remarks([*notes, *self.notes], None, self.units, self.inputs)
        attributes = attributes_of(self.spec, "complete", self.verdict, remarks, self.seconds, **self.extras)
        layout = Layout(list(self.estimates), ["estimate", "std"], ["observed_error"], {}, [], [])
        row = self.row | {
            name: np.array([list(values.values())])
            for name, values in (("estimate", self.estimates), ("std", self.std))
        }
        return Checkpoint(
            attributes | {"skipped": 0, "started": self.started}, {ROOT: (0, row)}, {}, layout, self.arrays
        )


def _spare_terms(model: SplineModel) -> dict[str, Any]:
    """That the equation may lack: in the first field, where that is real, along each space axis."""
    algebra = model.algebra
    names = () if algebra.complex_names else (*LIBRARY, "1")
    texts = (
        name.replace("x", axis).replace("u", algebra.equation.fields[0]) for name in names for axis in algebra.axes[1:]
    )
    return model.expressions(texts)


def solve(spec: Experiment, records: list[Record], progress: Progress | None = None, thorough: bool = True) -> Smoother:
    def tick(share: float) -> None:
        if progress:
            progress(round(STEPS_SHOWN * (1 - math.exp(-3 * math.sqrt(share)))), STEPS_SHOWN)

    model, runs = prepare(spec, records)
    guesses = {name: value for name, value in spec.estimator.unknown.items() if value is not None}
    with searching():
        return search(model, runs, guesses, tick, thorough)


def smooth_run(spec: Experiment, records: list[Record] | None, progress: Progress | None = None) -> Smoothed:
    began, started = time.perf_counter(), now()
    with searching():
        if not records:
            require_small(spec)
            try:
                records = [joined(simulated_blocks(spec))]
            except BlowUp as error:
                raise InputError(str(error)) from None
        smoother = solve(spec, records, progress)
        model, residual = smoother.model, smoother.residual
        arrays = {
            f"{FIT}/{n}/{name}": values for n, run in enumerate(as_arrays(smoother)) for name, values in run.items()
        }
        labels = np.array([component_name(one, model.components).encode() for one in model.components])
        for number, record in enumerate(records):
            units = [record.units.get(name, "") for name in (*record.axes, *(name for name, _ in model.components))]
            arrays |= {
                f"{FIT}/{number}/components": labels,
                f"{FIT}/{number}/units": np.array([unit.encode() for unit in units]),
            }
        findings = examine(linearisation(smoother, _spare_terms(model), *compare_terms(smoother)))
        runs, disagreement = own_estimates(smoother, findings) if len(records) > 1 else ([], None)
        if disagreement is not None:
            findings = findings._replace(
                drift=np.maximum(findings.drift, disagreement),
                std=np.hypot(findings.std, disagreement / math.sqrt(len(runs))),
            )
        unknowns = smoother.point.unknowns
        functions = {
            name: {"variable": model.algebra.equation.functions[name]}
            | unknown_functions.describe(model.curves[name], unknowns[span], findings.covariance[span, span])
            for name, span in model.spans.items()
        }
        verdict = weigh(_case(smoother, findings, functions, disagreement is not None, recorded=bool(spec.data)))
    values = np.concatenate([run.samples.values for run in smoother.runs])
    end = max(run.samples.bounds[0, 1] for run in smoother.runs)
    misfit = float(np.sqrt(np.mean(residual**2)))
    return Smoothed(
        spec=spec,
        verdict=verdict,
        estimates=dict(zip(findings.names, findings.estimates.tolist(), strict=True)),
        std=dict(zip(findings.names, findings.std.tolist(), strict=True)),
        misfit=math.sqrt(findings.noise.variance),
        independent=findings.noise.independent,
        exact=misfit <= EXACT,
        alike=bool(findings.alike),
        notes=_account(smoother, findings),
        extras={"explained": float(1 - misfit**2 / max(np.var(values), 1e-300)), "functions": functions, "runs": runs},
        arrays=arrays,
        units=dict(records[0].units),
        inputs=tuple(records[0].inputs),
        row={"time": np.array([end]), "observed_error": np.array([misfit * smoother.runs[0].samples.scale.mean()])},
        seconds=time.perf_counter() - began,
        started=started,
    )


def _change(smoother: Smoother) -> float:
    """The variance of the samples about each place's own mean over time."""
    parts = []
    for run in smoother.runs:
        place = np.unique(np.delete(run.samples.cells, 1, axis=0), axis=1, return_inverse=True)[1].ravel()
        parts.append(run.samples.values - (np.bincount(place, run.samples.values) / np.bincount(place))[place])
    return float(np.mean(np.concatenate(parts) ** 2))


def _unseen(smoother: Smoother) -> list[str]:
    """The unobserved fields that act on no observed one, however indirectly."""
    model = smoother.model
    seen = set(range(len(model.components))) - set(smoother.hidden)
    for _ in smoother.hidden:
        seen |= {model.component(jet) for index in seen for jet in model.balances[index].jet_derivatives}
    return list({model.components[index][0]: None for index in smoother.hidden if index not in seen})


def _case(
    smoother: Smoother, findings: Findings, functions: dict[str, Any], disagree: bool, recorded: bool
) -> Evidence:
    noise, names, change = findings.noise, np.array(findings.names, str), _change(smoother)
    left, values = math.sqrt(noise.variance), np.concatenate([run.samples.values for run in smoother.runs])
    bound = math.sqrt(np.mean([run.samples.noise**2 for run in smoother.runs]))
    steady = math.sqrt(change) <= max(left / 2, EXACT**3)
    unit, measure = (1.0, "size") if steady else (math.sqrt(change), "change")
    exact = left <= EXACT * unit
    sizes = np.maximum(np.abs(findings.estimates), findings.natural_scale / 2)
    term, share = findings.lacking or ("", 0.0)

    excess = flaw = None
    step = smoother.solution.problem.step()[0]  # a search may stall on the splines, with the estimates at rest
    loud = left > BEYOND_NOISE * bound
    at_rest = (smoother.resolved or not loud) and bool(np.all(step**2 <= np.diag(findings.covariance)))
    unsettled = not (smoother.solution.converged or at_rest or exact)
    if not exact and (loud or not noise.independent or share > MOSTLY or findings.drift.any()):
        how = f"is {left / bound:.2g} times its noise" if loud and noise.independent else "is not independent noise"
        excess = f"What the model leaves, {left:.2g} of the data's size, {how}."
        if noise.steady and recorded and all(run.sensors is None for run in smoother.runs):
            excess += " Some of it is steady: if the sensors have a bias, give --offsets."
        excess = "The runs disagree by more than their noise." if disagree else excess
        listed = smoother.model.algebra.equation.terms is not None and len(smoother.model.algebra.axes) == 2
        written = "--terms" if listed and term != "1" else "--equation"  # terms have derivatives in x alone
        floor = min(noise.floor, bound**2)
        if len(drifting := ", ".join(names[findings.drift > DRIFT * sizes])) and disagree:
            flaw = f"They differ in {drifting}. Fit them one at a time."
        elif share > MOSTLY:
            what = "A constant source" if term == "1" else f"A term in {term}"
            flaw = f"{what} would explain {share:.0%} of it. Add that to {written}, or free its coefficient."
            flaw += " Check the conditions at the ends too." * bool(smoother.model.conditions)
        elif noise.variance - floor > min(GROSS * (np.var(values) - floor), MOSTLY * (change - floor)):
            flaw = f"That is a gross miss. Check the terms ({written}) and the positions, or give --guess."
        elif drifting:
            flaw = f"Parts of the record differ in {drifting}. Fit one with --select, or let it vary, as in D(t)."
        elif loud and noise.variance - floor > LARGE * np.var(values) and (unsettled or not findings.firm):
            flaw = f"The fit finds no firm optimum, so a term is probably missing ({written}). If not, give --guess."
    plain = np.abs(findings.estimates) > SIGNIFICANT * findings.std  # which says something, however wide the error bar
    vague = names[(findings.std > VAGUE * findings.natural_scale) & ~plain].tolist()
    vague += [other for name in names[~plain] for other in smoother.model.parameters_needing(name)]
    vague += [name for name, one in functions.items() if SURE * np.median(one["std"]) > np.abs(one["value"]).max()]
    vague += _unseen(smoother)
    return Evidence(
        recorded=recorded,
        accuracy=f"to {max(left / unit, 1e-16):.0e} of their {measure}" if exact else "to within their noise",
        silent=bool(smoother.model.size)
        and np.var(values) <= min(noise.variance, bound**2) * (1 + SIGNIFICANT * math.sqrt(2 / len(values))),
        alike=findings.alike if not flaw else (),
        excess=excess,
        flaw=flaw,
        restless=names.tolist() if unsettled and not vague else (),
        vague=[*names, *functions] if noise.freedom < FEWEST_FREE else list(dict.fromkeys(vague)),
    )


def _account(smoother: Smoother, findings: Findings) -> list[str]:
    model, samples = smoother.model, smoother.runs[0].samples
    cells = " x ".join(str(axis.cells) for axis in smoother.systems[0].mesh.axes)
    ends = "periodic" if samples.periodic[-1] else "open" + ", with the conditions given" * bool(model.conditions)
    left = math.sqrt(findings.noise.variance) * samples.scale[0]
    kind = ("independent" if findings.noise.independent else "correlated") + " and uneven" * bool(
        np.ptp(findings.noise.sizes)
    )
    notes = [
        f"The smoother took the ends to be {ends} (--ends), and chose {cells} cells in "
        f"{', '.join(model.algebra.axes)}.",
        f"It leaves {left:.3g} on a sample, which is {kind}.",
    ]
    if not smoother.resolved:
        notes.append("The mesh reached its limit while the estimates still moved. The error bars include that move.")
    for run in smoother.runs:
        if run.sensors is not None:
            first = np.unique(run.sensors, return_index=True)[1]
            offsets = smoother.offsets_of(run)[first] * run.samples.scale[run.samples.component[first]]
            notes.append(f"The sensors' offsets are {', '.join(f'{offset:.3g}' for offset in offsets)}.")
    return notes
