"""What is kept of a run as it goes, and when it reaches the file. Errors against the truth are measured here."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.attributes import Remarks, attributes_of, timestamp
from ksepl_cli.experiment.sources.base import Observations
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.observers.base import Observer
from ksepl_cli.pde.grid import Grid
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.store.whole_file import MemoryFile, WholeFile
from ksepl_cli.store.writer import ROOT, SNAPSHOTS, Checkpoint, Layout, component_labels
from ksepl_cli.support.arrays import Arrays, Index, Real

SECONDS_BETWEEN_CHECKPOINTS = 2.0
CHECKPOINT_SHARE = 0.1  # of the time, at most. A checkpoint copies the file, so those of a large one are further apart.
UNFINISHED = Verdict("unsettled", "The run has not finished.")


class History:
    """Gathers rows of estimates and snapshots of the fields, and appends them to the file at each checkpoint.

    Which of them are kept never depends on ``t_final``, so a run that is resumed stores what an unbroken one does.
    ``began`` is the value of ``time.perf_counter`` from which the run's seconds count; by default, the present one.
    """

    def __init__(
        self, file: WholeFile | MemoryFile, spec: Experiment, grid: Grid, remarks: Remarks, began: float | None = None
    ) -> None:
        self.file = file
        self.spec = spec
        self.remarks = remarks
        self.layout = _layout(spec, grid)
        self.stride = -(-spec.output.every // spec.steps_per_observation)  # observations from one row to the next
        self.taken = 0  # observations so far
        self.stored = {ROOT: 0, SNAPSHOTS: 0}  # rows in each group of the file, but for a provisional one
        self.pending: dict[str, list[Arrays]] = {ROOT: [], SNAPSHOTS: []}  # blocks of rows for the next checkpoint
        self.provisional: Arrays = {}  # the latest row, if it is off the stride. It is stored until a later one comes.
        self.earlier_seconds = 0.0  # before the run was resumed
        self.began = time.perf_counter() if began is None else began
        self.next_checkpoint = time.perf_counter()  # a file should appear at once
        if isinstance(file, MemoryFile):
            self.next_checkpoint += SECONDS_BETWEEN_CHECKPOINTS

    def add(self, seen: Observations, report: Report, observer: Observer) -> None:
        """Keep those of the report's rows and fields that are due to be stored."""
        count = len(report.estimate)
        if count == 0:
            return
        numbers = self.taken + np.arange(count)
        self.taken += count

        columns: Arrays = {"time": seen.times[:count], "observed_error": report.observed_error}
        for name in self.layout.by_parameter:
            columns[name] = getattr(report, name)
        if seen.truth is not None:
            columns["state_error"] = observer.grid.norm(seen.truth[:count] - report.state)
        on_stride = numbers % self.stride == 0
        self.pending[ROOT].append({name: column[on_stride] for name, column in columns.items()})
        self.provisional = {}
        if not on_stride[-1]:
            self.provisional = {name: column[-1:] for name, column in columns.items()}

        if self.layout.fields:
            rows = _snapshot_rows(numbers, self.spec.output.snapshots)
            if len(rows):
                self.pending[SNAPSHOTS].append(self._snapshots(seen, report, observer, rows))

    def _snapshots(self, seen: Observations, report: Report, observer: Observer, rows: Index) -> Arrays:
        """Return the times of these rows of a report, and their fields on the stored grid."""
        states: dict[str, Any] = {"estimate": report.state[rows]}
        if seen.truth is None:
            states["observed"] = np.array([observer.field(values) for values in seen.values[rows]])
        else:
            states["truth"] = seen.truth[rows]
        if report.residual is not None:
            states["residual"] = report.residual[rows]

        shape = [len(axis) for axis in self.layout.axes.values()]
        snapshots: Arrays = {"time": seen.times[rows]}
        for name in self.layout.fields:
            fields = observer.grid.evaluate(states[name], shape)
            snapshots[name] = fields if self.layout.components else fields[:, 0]
        return snapshots

    @property
    def checkpoint_due(self) -> bool:
        """Return whether it is time for a checkpoint."""
        return time.perf_counter() >= self.next_checkpoint

    def checkpoint(
        self,
        restart: Arrays,
        skipped: int,
        status: str = "running",
        verdict: Verdict = UNFINISHED,
        findings: Mapping[str, Any] | None = None,
        final_std: Real | None = None,
    ) -> None:
        """Write the pending rows, the attributes and the restart data. ``final_std`` replaces the last row's own."""
        began = time.perf_counter()
        tables = {}
        stored = dict(self.stored)
        for group, blocks in self.pending.items():
            if not blocks:
                continue
            stored[group] += sum(len(block["time"]) for block in blocks)
            if group == ROOT and self.provisional:
                blocks = [*blocks, self.provisional]
            columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
            tables[group] = (self.stored[group], columns)

        seconds = self.earlier_seconds + began - self.began
        attributes = attributes_of(self.spec, status, verdict, self.remarks, seconds, findings or {})
        attributes["skipped"] = skipped
        layout = None
        if not self.file.published:
            attributes["started"] = timestamp(self.began)
            layout = self.layout
        restart = restart | {"history": np.array([self.taken, stored[ROOT], stored[SNAPSHOTS]])}
        self.file.commit(Checkpoint(attributes, tables, restart, layout, final_std=final_std))

        self.stored = stored
        self.pending = {ROOT: [], SNAPSHOTS: []}
        ended = time.perf_counter()
        self.next_checkpoint = ended + max(SECONDS_BETWEEN_CHECKPOINTS, (ended - began) / CHECKPOINT_SHARE)

    def restore(self, restart: Arrays, seconds: float) -> None:
        """Go on from a stored run, which has this restart data and has taken so many seconds."""
        self.taken, self.stored[ROOT], self.stored[SNAPSHOTS] = restart["history"].tolist()
        self.earlier_seconds = seconds


def _layout(spec: Experiment, grid: Grid) -> Layout:
    """Return the datasets that a run of this config stores."""
    by_parameter = ["estimate"]
    by_time = ["observed_error"]
    fields = ["estimate"]
    if spec.truth:
        by_time.append("state_error")
        fields.append("truth")
    else:
        fields.append("observed")
    if spec.estimator.method not in ALGORITHM_1:  # which makes no forecasts, and has no standard errors
        by_parameter.append("std")
        fields.append("residual")
    return Layout(
        parameters=list(spec.estimator.unknown),
        by_parameter=by_parameter,
        by_time=by_time,
        axes=dict(zip("xyz", grid.axes(spec.snapshot_shape), strict=False)),
        components=component_labels(spec.form.components) if grid.components > 1 else [],
        fields=fields if spec.output.snapshots else [],
    )


def _snapshot_rows(numbers: Index, per_doubling: int) -> Index:
    """Return which of the observations with these numbers get a snapshot.

    All do at first. The spacing then doubles each time that the run doubles in length, which leaves ``per_doubling``.
    """
    _, bits = np.frexp(np.maximum(numbers // per_doubling, 1))
    spacing = 2 ** (bits.astype(np.int64) - 1)
    return np.flatnonzero(numbers % spacing == 0)
