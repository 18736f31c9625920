"""What is kept of a run as it goes, and when it reaches the file. Errors against the truth are measured here."""

import json
import platform
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import h5py
import numba
import numpy as np

from ksepl_cli import __version__
from ksepl_cli.equation.units import parameter_units
from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.sources.base import Observations
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.observers.base import Observer
from ksepl_cli.pde.grid import Grid
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.store.whole_file import MemoryFile, WholeFile
from ksepl_cli.store.writer import ROOT, SNAPSHOTS, Checkpoint, Layout
from ksepl_cli.support.arrays import Arrays, Mask

SECONDS_BETWEEN_CHECKPOINTS = 2.0
CHECKPOINT_SHARE = 0.1  # of the time, at most. A checkpoint copies the file, so those of a large one are further apart.
UNFINISHED = Verdict("unsettled", "The run has not finished.")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def component_name(component: tuple[str, int], among: Sequence[tuple[str, int]]) -> str:
    name, part = component
    return f"{('Re', 'Im')[part]} {name}" if (name, 1) in among else name


def _versions() -> str:
    libraries = [f"{module.__name__} {module.__version__}" for module in (np, numba, h5py)]
    return ", ".join([f"ksepl {__version__}", f"Python {platform.python_version()}", *libraries])


class Remarks(NamedTuple):
    """What is stored with a run besides its own results."""

    notes: Sequence[str] = ()
    objection: Verdict | None = None
    units: Mapping[str, str] = {}  # of the data
    inputs: tuple[str, ...] = ()


def attributes_of(
    spec: Experiment, status: str, verdict: Verdict, remarks: Remarks, seconds: float, **extras: Any
) -> dict[str, Any]:
    verdict = verdict.unless(remarks.objection)
    extras = {
        "units": parameter_units(spec.pde.with_inputs(remarks.inputs), remarks.units) if remarks.units else {},
        **extras,
    }
    return {
        "status": status,
        "verdict": verdict.name,
        "reason": verdict.reason,
        "config": spec.to_yaml(),
        "notes": "\n".join(remarks.notes),
        "versions": _versions(),
        "seconds": seconds,
        "ended": "" if status == "running" else now(),
        "findings": json.dumps(extras),
    }


class History:
    """Gathers rows between checkpoints. Which rows and snapshots are kept never depends on ``t_final``."""

    def __init__(self, file: WholeFile | MemoryFile, spec: Experiment, grid: Grid, remarks: Remarks) -> None:
        self.file, self.spec, self.remarks = file, spec, remarks
        self.stride = -(-spec.output.every // spec.steps_per_observation)
        self.taken, self.stored = 0, {ROOT: 0, SNAPSHOTS: 0}
        self.pending: dict[str, list[Arrays]] = {ROOT: [], SNAPSHOTS: []}
        self.between: Arrays = {}  # the latest row if it is off the stride: stored too, until a later one replaces it
        self.earlier_seconds, self.began = 0.0, time.perf_counter()
        self.due = self.began + SECONDS_BETWEEN_CHECKPOINTS * isinstance(file, MemoryFile)  # a file shows at once

        forecasts = spec.estimator.method not in ALGORITHM_1
        fields = ["estimate", "truth" if spec.truth else "observed", *(["residual"] if forecasts else [])]
        self.layout = Layout(
            parameters=list(spec.estimator.unknown),
            by_parameter=["estimate", "std"] if forecasts else ["estimate"],
            by_time=["observed_error", "state_error"] if spec.truth else ["observed_error"],
            axes=dict(zip("xyz", grid.axes(spec.snapshot_shape), strict=False)),
            components=[component_name(one, spec.form.components) for one in spec.form.components]
            if grid.components > 1
            else [],
            fields=fields if spec.output.snapshots else [],
        )

    def add(self, seen: Observations, report: Report, observer: Observer) -> None:
        if not (count := len(report.innovation_norm)):
            return
        index = self.taken + np.arange(count)
        self.taken += count
        rows: dict[str, Any] = {"time": seen.times[:count], "observed_error": report.observed_error}
        rows |= {name: getattr(report, name) for name in self.layout.by_parameter}
        if seen.truth is not None:
            rows["state_error"] = observer.grid.norm(seen.truth[:count] - report.state)
        regular = index % self.stride == 0
        self.pending[ROOT].append({name: column[regular] for name, column in rows.items()})
        self.between = {} if regular[-1] else {name: column[-1:] for name, column in rows.items()}

        if self.layout.fields:  # they thin out by half each time that the run doubles in length
            spacing = 2 ** np.frexp(np.maximum(index // self.spec.output.snapshots, 1))[1].astype(np.int64) // 2
            if (chosen := index % spacing == 0).any():
                self.pending[SNAPSHOTS].append(self._snapshots(seen, report, observer, chosen))

    def _snapshots(self, seen: Observations, report: Report, observer: Observer, chosen: Mask) -> Arrays:
        rows = np.flatnonzero(chosen)
        states: dict[str, Any] = {"estimate": report.state[rows]}
        if seen.truth is None:
            states["observed"] = np.array([observer.field(values) for values in seen.values[rows]])
        else:
            states["truth"] = seen.truth[rows]
        if report.residual is not None:
            states["residual"] = report.residual[rows]
        shape, component = tuple(map(len, self.layout.axes.values())), slice(None) if self.layout.components else 0
        fields = {name: observer.grid.evaluate(states[name], shape)[:, component] for name in self.layout.fields}
        return {"time": seen.times[rows], **fields}

    @property
    def checkpoint_due(self) -> bool:
        return time.perf_counter() >= self.due

    def checkpoint(
        self,
        restart: Arrays,
        skipped: int,
        status: str = "running",
        verdict: Verdict = UNFINISHED,
        explained: float | None = None,
    ) -> None:
        began, tables, stored = time.perf_counter(), {}, dict(self.stored)
        for group, blocks in self.pending.items():
            stored[group] += sum(len(block["time"]) for block in blocks)
            if blocks:
                blocks = [*blocks, self.between] if group == ROOT and self.between else blocks
                columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
                tables[group] = self.stored[group], columns
        seconds = self.earlier_seconds + began - self.began
        attributes = attributes_of(self.spec, status, verdict, self.remarks, seconds, explained=explained) | {
            "skipped": skipped
        }
        if new := not self.file.published:
            attributes["started"] = now()
        restart = restart | {"history": np.array([self.taken, *stored.values()])}
        self.file.commit(Checkpoint(attributes, tables, restart, self.layout if new else None))
        self.stored, self.pending = stored, {group: [] for group in self.pending}
        self.due = (ended := time.perf_counter()) + max(SECONDS_BETWEEN_CHECKPOINTS, (ended - began) / CHECKPOINT_SHARE)

    def restore(self, restart: Arrays, seconds: float) -> None:
        self.taken, self.stored[ROOT], self.stored[SNAPSHOTS] = map(int, restart["history"])
        self.earlier_seconds = seconds
