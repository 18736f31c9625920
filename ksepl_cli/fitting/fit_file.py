"""A whole fit: read the data, choose the estimator, run it, and try another if the verdict calls for that."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ksepl_cli.data.files import read_records
from ksepl_cli.data.outliers import screened
from ksepl_cli.data.periodic import NotPeriodic, Snapshots, periods, snapshots
from ksepl_cli.data.record import Record
from ksepl_cli.data.tidy import describe
from ksepl_cli.equation.description import Inexpressible
from ksepl_cli.equation.form import form_of
from ksepl_cli.experiment.runner import check_output, execute
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.fitting.options import Options
from ksepl_cli.fitting.periodic_fit import Plan, plan_fit
from ksepl_cli.inference.verdict import TRUSTED, Verdict
from ksepl_cli.store.output import refuse_overwrite
from ksepl_cli.store.reader import Run
from ksepl_cli.store.sweeps import stored_run
from ksepl_cli.support.errors import InputError, log

if TYPE_CHECKING:
    from ksepl_cli.experiment.smoothing import Smoothed

PREFERRED = ("converged", "approximate", "unidentifiable", "misfit", "unsettled")
FEWEST_STEPPED = (6, 4)  # snapshots and positions that the spectral estimators need
CLOSE = 0.999  # of the variance: a fit that explains this much has the right terms, and is a good start
SAME_FIT = 1.2  # open ends that leave a residual this near that of periodic ones only confirm the period


def fit_file(
    paths: Sequence[Path],
    options: Options,
    output: Path | None,
    force: bool,
    resume: bool,
    progress: Progress | None = None,
) -> Run:
    """Planning is deterministic, so a fit that is resumed arrives at the stored config again."""
    if output:
        check_output(output, paths, force, resume)
        if not (force or resume):
            refuse_overwrite(output, "go on with --resume, ")
    return _Fit(paths, options, output, force, resume, progress).run()


class _Fit:
    def __init__(
        self,
        paths: Sequence[Path],
        options: Options,
        output: Path | None,
        force: bool,
        resume: bool,
        progress: Progress | None,
    ) -> None:
        self.options, self.output, self.progress, self.notes = options, output, progress, list[str]()
        self.paths = [str(path.resolve()) for path in paths]
        self.writing: dict[str, Any] = {"force": force, "resume": resume}
        self.records: list[Record] = []
        self.data: dict[str, Any] = {}
        for path in paths:
            for number, read in enumerate(read_records(path, options.hints)):
                self.records.append(
                    record := read if options.keep_outliers else screened(read, sensors=not options.offsets)
                )
                self.data |= {} if record is read else {"screen": True}
                lines = describe(record) if number == 0 else record.notes[len(read.notes) :]
                self.say(
                    *(
                        f"{path.name}: " * (len(paths) > 1) + f"Run {number + 1}: " * (number > 0) + line
                        for line in lines
                    )
                )
        equation, first = options.pde().with_inputs(self.records[0].inputs), self.records[0]
        if options.equation:
            unknown = [name for name in equation.parameters if name not in options.fix]
            kinds = {
                "observed": list(first.fields),
                "unobserved": [name for name in equation.fields if name not in first.fields],
                "measured inputs": list(first.inputs),
                "fixed": list(options.fix),
                "unknown": unknown + [f"{name}({of})" for name, of in equation.functions.items()],
            }
            self.say(
                "In the equation, "
                + "; ".join(f"{kind}: {', '.join(names)}" for kind, names in kinds.items() if names)
                + "."
            )
        self.stated = options.ends or (
            "open" if options.conditions else "periodic" if options.length or first.length else None
        )

    def say(self, *notes: str) -> None:
        self.notes += notes
        for note in notes:
            log.info("%s", note)

    def _looks_periodic(self) -> str | None:
        """None if it does, and else why not."""
        if self.stated == "open":
            return "The ends are open"
        try:
            for record in self.records:
                if record.scattered and not self.stated:
                    return "The samples are scattered"
                if not record.scattered:
                    periods(record, self.options.length)
        except NotPeriodic as error:
            if self.stated:
                raise NotPeriodic(f"{self.paths[0]}: {error} If it has walls, give --ends open.") from None
            return "The data does not look periodic"
        return None

    def _for_stepping(self) -> Snapshots | str:
        """The snapshots for a spectral estimator, or else why it cannot take this fit."""
        options, (record, *others) = self.options, self.records
        if others or record.inputs or options.initial or options.offsets or options.pde().functions:
            return "Several runs, inputs, functions, offsets and a known first state are beyond the spectral solver"
        if (
            record.scattered
            and not options.estimator
            and len(np.unique(record.axes["x"])) > len(record.t) / FEWEST_STEPPED[1]
        ):
            return "The samples are scattered"
        try:
            form = form_of(
                equation := options.pde(),
                "".join(record.space) if len(record.space) == 1 else "xyz"[: len(record.space)],
            )
        except Inexpressible as error:
            return f"The spectral solver cannot express the equation ({str(error).partition('. ')[0]})"
        if options.equation and not equation.is_complex and any(map(np.iscomplexobj, record.fields.values())):
            return "The data is complex and the equation real"
        try:
            found = snapshots(record, options.length, equation.is_complex)
        except InputError as error:
            raise InputError(f"{self.paths[0]}: {error}") from None
        if found.components != form.components or (len(found.shape) > 1 and not found.full_grid):
            return "Not all of the state is observed on a grid"
        if not options.estimator and (len(found.t) < FEWEST_STEPPED[0] or min(found.shape) < FEWEST_STEPPED[1]):
            return "There are few snapshots or sensors"
        return found

    def run(self) -> Run:
        options = self.options
        why_open = self._looks_periodic()
        found = why_open or ("" if options.estimator == "smoother" else self._for_stepping())
        if isinstance(found, Snapshots):
            return self._stepped(found)
        if options.estimator not in (None, "smoother"):
            raise InputError(
                f"--estimator: {found[0].lower()}{found[1:]}, which only the smoother takes. Leave out --estimator."
            )
        self.say(*[f"{found}, so the smoother is used (--estimator)."] * bool(found))
        best, rivals = self._smoothed("open" if why_open else "periodic")
        if not (why_open or self.stated or options.pde().uses("inv_lap")) and best.verdict.name != "converged":
            other, others = self._smoothed("open")
            better = (
                PREFERRED.index(other.verdict.name) <= PREFERRED.index(best.verdict.name)
                or best.verdict.name not in TRUSTED
            )
            if other.misfit * SAME_FIT < best.misfit and better:
                self.say("The data looks periodic, but open ends fit it better.")
                best, rivals = other, others
        return self._store(best, rivals)

    def _smoothed(self, ends: str, guesses: dict[str, float] | None = None) -> tuple["Smoothed", list[list[str]]]:
        from ksepl_cli.fitting.smoother_fit import SmootherFit

        return SmootherFit(self.records, self.options, self.paths, self.progress, **self.data, ends=ends).run(guesses)

    def _second_opinion(self, ends: str, guesses: dict[str, float] | None) -> tuple["Smoothed", list[list[str]]] | None:
        try:
            return None if self.options.estimator else self._smoothed(ends, guesses)
        except InputError:  # too large, or beyond the smoother
            return None

    def _stepped(self, record: Snapshots) -> Run:
        from ksepl_cli.spec.recorded import mismatch

        plan = plan_fit(record, self.options, self.paths, **self.data)
        if problem := mismatch(plan.spec, record):
            raise InputError(f"{self.paths[0]}: {problem}")
        self.say(*record.notes)
        guesses: dict[str, Any] = dict(plan.spec.estimator.unknown)
        if plan.hopeless and (other := self._second_opinion(self.stated or "open", None)):
            self.notes = self.notes[: -len(record.notes)]
            self.say("Trial runs on that period do not predict the data, so the smoother is used (--estimator).")
            return self._store(*other)
        second = self._second_opinion("periodic", guesses) if plan.doubt and not plan.rivals else None
        if second and (self.stated or second[0].verdict.name in ("converged", "unidentifiable", "unsettled")):
            self.say(f"{plan.doubt}, so the smoother is used, which checks its error bars (--estimator).")
            return self._store(second[0], [])
        earlier = stored_run(self.output) if self.output and self.writing["resume"] else None
        aside = bool(earlier and earlier.config["estimator"]["method"] == "smoother")
        result = self._execute(plan, in_memory=aside)
        if (
            result.status == "interrupted"
            or result.verdict == "converged"
            or (result.verdict == "unidentifiable" and not plan.doubt)
        ):
            return self._execute(plan, in_memory=False) if aside else result

        # Noise may be correlated, a term missing, or the period wrong. The smoother tells these apart.
        close = result.status == "complete" and (result.explained or 0) > CLOSE
        other = self._second_opinion(self.stated or "open", result.estimates if close else None)
        if other and (other[0].verdict.name != "unsettled" or result.status == "diverged"):
            self.notes = self.notes[: -len(record.notes)]
            method = plan.spec.estimator.method
            self.say(f"The verdict on the periodic fit by {method} was {result.verdict}, so the smoother is used.")
            self.writing = self.writing if aside else {"force": True, "resume": False}
            return self._store(*other)
        return self._execute(plan, in_memory=False) if aside else result

    def _findings(self, kept: Sequence[str], rivals: Sequence[Sequence[str]]) -> tuple[list[str], Verdict | None]:
        if not self.options.discover:
            return [], None
        dropped = [name for name in self.options.unknown if name not in kept]
        note = f"The data does not support {', '.join(dropped)}." if dropped else "The data supports every term."
        sets = "; ".join(", ".join(names) for names in (kept, *rivals))
        return [note], Verdict(
            "unidentifiable",
            f"These sets of terms fit as well as each other: {sets}. Choose one with --terms, or give more varied "
            "data.",
        ) if rivals else None

    def _execute(self, plan: Plan, in_memory: bool) -> Run:
        more, objection = self._findings(list(plan.spec.estimator.unknown), plan.rivals)
        for note in (*plan.notes, *more):
            log.info("%s", note)
        where: dict[str, Any] = {} if in_memory else {"output": self.output, **self.writing}
        return execute(
            plan.spec,
            **where,
            progress=self.progress,
            records=self.records,
            notes=[*self.notes, *plan.notes, *more],
            objection=objection,
        )

    def _store(self, smoothed: "Smoothed", rivals: list[list[str]]) -> Run:
        more, objection = self._findings(list(smoothed.estimates), rivals)
        self.say(*more)
        for note in smoothed.notes:
            log.info("%s", note)
        return execute(
            smoothed.spec,
            self.output,
            **self.writing,
            records=self.records,
            notes=self.notes,
            objection=objection,
            smoothed=smoothed,
        )
