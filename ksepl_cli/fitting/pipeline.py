"""A whole fit: read the data, choose the estimator, run it, and try another if the verdict calls for that."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ksepl_cli.data.files import read_records
from ksepl_cli.data.outliers import screened
from ksepl_cli.data.periodic import NotPeriodic, Snapshots, periods, snapshots
from ksepl_cli.data.record import Record
from ksepl_cli.data.tidy import describe
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import Inexpressible
from ksepl_cli.experiment.runner import check_output, execute
from ksepl_cli.experiment.simulated import Progress
from ksepl_cli.fitting.second_opinion import Guesses, Instead, Opinions
from ksepl_cli.spec.document import Document, differences
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.spec.fields import validate
from ksepl_cli.spec.options import Options
from ksepl_cli.spec.recorded import mismatch
from ksepl_cli.spectral.plan import plan_fit
from ksepl_cli.store.output import refuse_overwrite
from ksepl_cli.store.reader import Run
from ksepl_cli.store.sweeps import stored_run
from ksepl_cli.support.errors import InputError, NotFinite, log

if TYPE_CHECKING:
    from ksepl_cli.experiment.batch import Smoothed

FEWEST_STEPPED = (6, 4)  # snapshots and positions that the spectral estimators need
CHOSEN = {  # the keys that trial runs fill in, each with any option that has a say in it
    "estimator.unknown.": "guess",
    "estimator.scale.": "guess",
    "estimator.solver_error.": None,
    "solver.dt": "step",
    "domain.points": "points",
    "observer.modes": "modes",
    "observer.noise": "noise",
}
SAME = 1e-4  # of such a value: what round-off makes of it, on another machine or in another release


def fit_file(
    paths: Sequence[Path],
    options: Options,
    output: Path | None,
    force: bool,
    resume: bool,
    progress: Progress | None = None,
) -> Run:
    """A fit that is resumed is planned again, which shows whether the options have changed."""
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
        self.opinions = Opinions(self._smoothed, self.stated, options.discover)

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
            return f"The spectral solver cannot express the equation ({str(error).partition('. ')[0].rstrip('.')})"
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
                f"--estimator: {found[0].lower()}{found[1:]}, so it takes the smoother. Leave out --estimator."
            )
        self.say(*[f"{found}, so the smoother is used (--estimator)."] * bool(found))
        return self._store(self.opinions.with_ends("open") if why_open else self.opinions.with_best_ends())

    def _smoothed(self, ends: str, guesses: Guesses) -> "Smoothed":
        from ksepl_cli.fitting.smoother_fit import SmootherFit

        return SmootherFit(self.records, self.options, self.paths, self.progress, **self.data, ends=ends).run(guesses)

    def _stepped(self, record: Snapshots) -> Run:
        """An estimator in time. Unless it was named, the smoother is asked about it before the run, and after."""
        named = bool(self.options.estimator)
        try:
            plan = plan_fit(record, self.options, self.paths, **self.data)
        except NotFinite:
            if named:
                raise
            return self._store(self.opinions.with_free_ends(), "The spectral solver finds no start")
        if problem := mismatch(plan.spec, record):
            raise InputError(f"{self.paths[0]}: {problem}")
        if isinstance(chosen := plan if named else self.opinions.before(plan), Instead):
            return self._store(*chosen)

        notes = [*record.notes, *chosen.notes]
        if chosen.doubt:
            cure = " Without --estimator, the smoother is asked." * named
            notes.append(f"{chosen.doubt}, so the error bars may be too narrow.{cure}")
        log.info("%s", "\n".join(notes))
        earlier = stored_run(self.output) if self.output and self.writing["resume"] else None
        run = partial(
            execute,
            _as_stored(plan.spec, earlier, self.options) if earlier else plan.spec,
            progress=self.progress,
            records=self.records,
            notes=[*self.notes, *notes],
            objection=chosen.objection,
        )
        replaced = bool(earlier and earlier.config["estimator"]["method"] == "smoother")  # so leave the file be for now
        result = run() if replaced else run(self.output, **self.writing)
        if not named and (instead := self.opinions.after(plan, result)):
            self.writing = self.writing if replaced else {"force": True, "resume": False}
            return self._store(*instead)
        return run(self.output, **self.writing) if replaced else result

    def _store(self, fit: "Smoothed", why: str | None = None) -> Run:
        self.say(*[f"{why}, so the smoother is used (--estimator)."] * bool(why))
        log.info("%s", "\n".join(fit.notes))
        return execute(fit.spec, self.output, **self.writing, records=self.records, notes=self.notes, smoothed=fit)


def _as_stored(spec: Experiment, earlier: Run, options: Options) -> Experiment:
    """The stored config, if the plan differs from it only by round-off, and in choices that were left to it."""
    for key, (old, new) in differences(earlier.config, spec.resolved()).items():
        start = next((start for start in CHOSEN if key.startswith(start)), None)
        if not start or (start == "estimator.unknown." and None in (old, new)):
            return spec
        numbers = isinstance(old, float) and isinstance(new, float)
        given = (option := CHOSEN[start]) and getattr(options, option) not in (None, {})
        if given and not (numbers and math.isclose(old, new, rel_tol=SAME)):
            return spec
    return validate(Experiment, Document(earlier.config, "the stored config"))
