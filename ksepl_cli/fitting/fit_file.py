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
from ksepl_cli.inference.verdict import EXACT, TRUSTED
from ksepl_cli.spec.recorded import mismatch
from ksepl_cli.store.output import refuse_overwrite
from ksepl_cli.store.reader import Run
from ksepl_cli.store.sweeps import stored_run
from ksepl_cli.support.errors import InputError, NotFinite, log

if TYPE_CHECKING:
    from ksepl_cli.experiment.smoothing import Smoothed

FEWEST_STEPPED = (6, 4)  # snapshots and positions that the spectral estimators need
CLOSE = 0.999  # of the variance: a fit that explains this much has the right terms, and is a good start
NARROWER = 0.8  # of the smoother's error bar: a filter that claims less is wrong
CONTRADICTS = 3.0  # standard deviations
FAILED = 1.5  # a fit that leaves this many times what another of the same equation does has failed, and says nothing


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
        self.fits: dict[tuple[str, bool], Smoothed] = {}  # by their ends, and whether they started afresh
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
        return self._store(self._smoothed("open") if why_open else self._with_best_ends())

    def _smoothed(self, ends: str, guesses: dict[str, Any] | None = None) -> "Smoothed":
        from ksepl_cli.fitting.smoother_fit import SmootherFit

        if (key := (ends, guesses is None)) not in self.fits:
            self.fits[key] = SmootherFit(
                self.records, self.options, self.paths, self.progress, **self.data, ends=ends
            ).run(guesses)
        return self.fits[key]

    def _with_best_ends(self, guesses: dict[str, Any] | None = None) -> "Smoothed":
        """A period that is only a guess stands if it leaves nothing but noise, and if open ends agree or fail."""
        fit = self._smoothed("periodic", guesses)
        if self.stated or (guesses and _failed(fit)):
            return fit
        if fit.verdict.name == "unidentifiable" and (fit.independent or fit.exact):  # freer ends cannot tell more
            return fit
        if (stands := fit.verdict.name == "converged") and fit.exact:
            return fit
        opened = self._smoothed("open", fit.estimates if fit.verdict.name in TRUSTED and guesses else None)
        return opened if not stands or _contradicts(opened, fit.estimates, fit.misfit) else fit

    def _stepped(self, record: Snapshots) -> Run:
        """An estimator in time. Whenever it is in doubt, the smoother takes its place, unless that fails."""
        try:
            plan = plan_fit(record, self.options, self.paths, **self.data)
        except NotFinite:
            if self.options.estimator:
                raise
            return self._store(self._smoothed(self.stated or "open"), "The spectral solver finds no start")
        if problem := mismatch(plan.spec, record):
            raise InputError(f"{self.paths[0]}: {problem}")
        guesses: dict[str, Any] = plan.spec.estimator.unknown
        if plan.hopeless and (fit := self._second_opinion(np.inf, None)):
            return self._store(fit, "Trial runs on the period do not predict the data")
        if plan.doubt and (fit := self._second_opinion(plan.misfit, guesses, periodic=True)):
            if not _confirms(fit, plan):
                return self._store(fit, plan.doubt)
            plan = plan._replace(doubt=None, objection=None)
        elif plan.scant and not (self.stated or plan.doubt or plan.objection):
            fit = self._second_opinion(plan.misfit, guesses)
            if fit and not fit.alike and _contradicts(fit, guesses, plan.misfit):  # else the waves have tested the seam
                return self._store(fit, "The period is only a guess, and open ends do not bear it out")

        earlier = stored_run(self.output) if self.output and self.writing["resume"] else None
        in_memory = bool(earlier and earlier.config["estimator"]["method"] == "smoother")
        result = self._execute(plan, record, in_memory)
        if result.verdict not in ("converged", "unidentifiable") and result.status != "interrupted":
            close = result.status == "complete" and (result.explained or 0) > CLOSE
            rival = np.inf if result.status == "diverged" else plan.misfit
            if fit := self._second_opinion(rival, result.estimates if close else None):
                self.writing = self.writing if in_memory else {"force": True, "resume": False}
                return self._store(fit, f"The verdict on a periodic fit in time was {result.verdict}")
        return self._execute(plan, record, in_memory=False) if in_memory else result

    def _second_opinion(
        self, rival: float, guesses: dict[str, Any] | None, periodic: bool = False
    ) -> "Smoothed | None":
        """``periodic`` says that the fit in time, which left ``rival``, found nothing against the period."""
        if self.options.estimator:
            return None
        try:
            fit = self._with_best_ends(guesses) if periodic else self._smoothed(self.stated or "open", guesses)
        except InputError:  # too large, or beyond the smoother
            return None
        return None if rival < np.inf and _failed(fit, rival) else fit

    def _execute(self, plan: Plan, record: Snapshots, in_memory: bool) -> Run:
        notes = [*record.notes, *plan.notes]
        if plan.doubt:
            cure = " Without --estimator, the smoother is asked." * bool(self.options.estimator)
            notes.append(f"{plan.doubt}, so the error bars may be too narrow.{cure}")
        if not in_memory:
            log.info("%s", "\n".join(notes))
        where: dict[str, Any] = {} if in_memory else {"output": self.output, **self.writing}
        notes = [*self.notes, *notes]
        return execute(
            plan.spec, **where, progress=self.progress, records=self.records, notes=notes, objection=plan.objection
        )

    def _store(self, fit: "Smoothed", why: str | None = None) -> Run:
        self.say(*[f"{why}, so the smoother is used (--estimator)."] * bool(why))
        log.info("%s", "\n".join(fit.notes))
        return execute(fit.spec, self.output, **self.writing, records=self.records, notes=self.notes, smoothed=fit)


def _failed(fit: "Smoothed", rival: float = np.inf) -> bool:
    """Such a search says nothing: it leaves more than a rival does, or it leaves only noise and yet did not end."""
    return fit.misfit >= FAILED * max(rival, EXACT) or (fit.verdict.name == "unsettled" and fit.independent)


def _agree(estimates: dict[str, Any], fit: "Smoothed", deviations: float) -> bool:
    shared = estimates.keys() & fit.estimates.keys()
    return all(abs(estimates[name] - fit.estimates[name]) <= deviations * fit.std[name] for name in shared)


def _contradicts(opened: "Smoothed", estimates: dict[str, Any], misfit: float) -> bool:
    """Whether a fit with open ends speaks against a periodic one."""
    silent = opened.verdict.name == "misfit" or _failed(opened, misfit)
    return not silent and (opened.alike or not _agree(estimates, opened, CONTRADICTS))


def _confirms(fit: "Smoothed", plan: Plan) -> bool:
    """The two have seen the same noise, so they should agree well within their error bars."""
    stands = bool(fit.spec.data and fit.spec.data.ends == "periodic") and fit.verdict.name == "converged"
    honest = all(std > NARROWER * fit.std[name] for name, std in plan.std.items())
    return stands and honest and _agree(plan.spec.estimator.unknown, fit, 1.0)
