"""Fit a stream of observations as they arrive, in constant memory.

A plan is the choice of estimator, grid, step and first guesses. It is made from the latest observations, which a new
estimator then assimilates from the start. Until the next plan, that estimator takes each observation as it comes.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ksepl_cli.data.periodic import pick, snapshots
from ksepl_cli.data.record import Hints, Record
from ksepl_cli.data.tidy import describe, tidy
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.estimators.base import Report
from ksepl_cli.experiment.build import Parts, build
from ksepl_cli.experiment.in_time import assimilate
from ksepl_cli.experiment.sources.base import Observations
from ksepl_cli.inference.verdict import Verdict
from ksepl_cli.spec.options import Options, read_options
from ksepl_cli.spec.sections import ALGORITHM_1
from ksepl_cli.spectral.fit import objection_to_plan
from ksepl_cli.spectral.plan import Plan, plan_fit
from ksepl_cli.store.reader import strict
from ksepl_cli.support.arrays import Index, Real
from ksepl_cli.support.errors import InputError
from ksepl_cli.support.threads import one_thread

# The first plan is made at this many observations. The next are due each time that their number doubles.
OBSERVATIONS_FOR_FIRST_PLAN = 4

# The latest observations that are kept for planning. It bounds the memory, and the time that a plan takes.
PLANNING_WINDOW = 128

# The most observations between plans. Doubling alone would leave a long stream with a bad plan for ever longer.
MAX_PLAN_INTERVAL = 1024

# After a blow-up there is no estimator, so the next plan is brought forward to within this many observations.
PLAN_INTERVAL_AFTER_BLOW_UP = PLANNING_WINDOW // 8

# Called with each block that is assimilated. After a new plan, the block is the whole planning window, so all but its
# last row may have been passed before.
Listener = Callable[[Plan, Parts, Observations, Report], None]


class Tracker:
    """Estimates coefficients from one observation at a time.

    ``x`` holds the positions; without it they are evenly spaced over ``length``. The other keywords are those of
    ``fit``. The tracker makes its choices from the latest observations, and revisits them now and then, so an update
    occasionally takes a second or two. No estimate ever depends on a later observation.
    """

    def __init__(self, x: ArrayLike | None = None, terms: str | Sequence[str] | None = None, **options: Any) -> None:
        """Check the positions and options. Nothing is fitted before the first updates."""
        self._stream = open_stream(x, {"terms": terms, **options})

    def update(self, t: float, u: ArrayLike) -> dict[str, Any]:
        """Take in ``u`` at time ``t``, with NaN for a missing sample. Returns time, estimates, std, verdict, reason."""
        return self._stream.update(t, u)


class _Snapshot(NamedTuple):
    """One observation of the field."""

    time: float
    values: Real  # (positions,), in the order in which they were sent, with NaN for a missing sample


class StreamFit:
    """The state of a fit of a stream, behind both ``Tracker`` and `ksepl fit -`. Make one with ``open_stream``."""

    def __init__(self, positions: Real | None, options: Options, every: int, listener: Listener | None) -> None:
        """Start with no plan, and the guesses as estimates. One observation in ``every`` will be used."""
        self._positions = positions
        self._options = options
        self._every = every
        self._listener = listener

        self._window: deque[_Snapshot] = deque(maxlen=PLANNING_WINDOW)
        self._latest_time = -np.inf
        self._received_count = 0
        self._used_count = 0  # leaves out those that were thinned away, or had no finite value
        self._next_plan_at = OBSERVATIONS_FOR_FIRST_PLAN  # a value of _used_count

        self.plan: Plan | None = None
        self.parts: Parts | None = None  # None before the first plan, and from a blow-up to the next plan
        self._columns: Index = np.zeros(0, int)  # where each of the plan's positions is in a snapshot; -1 for a hole

        self.verdict = Verdict("unsettled", "There are too few observations yet.")
        self._estimates = dict.fromkeys(options.unknown, 0.0) | options.guess
        self._standard_errors: dict[str, float] = {}

    def update(self, t: float, u: ArrayLike) -> dict[str, Any]:
        """Take in the observation ``u (positions,)`` at time ``t``, and return the latest results, fit for JSON."""
        time = float(t)
        values = _real_vector(u, "u")
        self._check_observation(time, values)

        is_thinned_away = self._received_count % self._every != 0
        self._received_count += 1
        self._latest_time = time
        finite = np.isfinite(values)
        if finite.any() and not is_thinned_away:
            with one_thread():
                self._use(_Snapshot(time, np.where(finite, values, np.nan)))

        results = {
            "time": time,
            "estimates": self._estimates,
            "std": self._standard_errors,
            "verdict": self.verdict.name,
            "reason": self.verdict.reason,
        }
        return strict(results)

    def _check_observation(self, time: float, values: Real) -> None:
        """Raise InputError unless there is a value for each position, and the time is finite and later than before."""
        if self._window:
            expected = len(self._window[0].values)
        elif self._positions is not None:
            expected = len(self._positions)
        else:
            expected = len(values)
        if len(values) != expected:
            raise InputError(f"at t = {time:g} there are {len(values)} values, not {expected}. Mark a gap with NaN.")
        if not self._latest_time < time < np.inf:
            raise InputError(
                f"t = {time:g} does not come after t = {self._latest_time:g}. Send observations in order of time."
            )

    def _use(self, snapshot: _Snapshot) -> None:
        """Add a snapshot to the window. Then plan again if that is due, or else assimilate the snapshot alone."""
        self._window.append(snapshot)
        self._used_count += 1

        if self._used_count >= self._next_plan_at:
            self._next_plan_at = self._used_count + min(self._used_count, MAX_PLAN_INTERVAL)
            # A new plan forgets all that came before the window, which is a loss once the fit has converged.
            window_holds_everything = self._used_count <= PLANNING_WINDOW
            if window_holds_everything or self.verdict.name != "converged":
                self._replan()
                return

        if self.parts is None:
            return
        row = pick(snapshot.values, self._columns)
        if not np.isnan(row).all():
            self._assimilate(Observations(np.array([snapshot.time]), row[None]))

    def _replan(self) -> None:
        """Make a plan from the window, build a new estimator for it, and assimilate the whole window."""
        options = self._options
        as_sent = self._window_as_record()
        tidied = tidy(as_sent, Hints(length=options.length, missing=options.missing))
        periodic = snapshots(tidied, options.length)
        self._columns = _columns_as_sent(as_sent.axes["x"], tidied.axes["x"], periodic.columns)

        plan = plan_fit(periodic, options)
        notes = [*describe(tidied), *periodic.notes, *plan.notes]
        self.plan = plan._replace(notes=notes, objection=objection_to_plan(plan))
        self.parts = build(plan.spec, periodic)
        self._assimilate(self.parts.source.read(len(self._window)))

    def _window_as_record(self) -> Record:
        """Return the window as a record of one field ``(times, positions)``. Positions not given are numbered."""
        times = np.array([snapshot.time for snapshot in self._window])
        values = np.array([snapshot.values for snapshot in self._window])
        fields = {self._options.pde().fields[0]: values}
        if self._positions is not None:
            return Record(fields, {"t": times, "x": self._positions})
        numbers = np.arange(values.shape[1], dtype=float)
        return Record(fields, {"t": times, "x": numbers}, counted=frozenset({"x"}))

    def _assimilate(self, observations: Observations) -> None:
        """Pass observations to the estimator, and update the estimates, their standard errors and the verdict."""
        assert self.parts and self.plan
        report = assimilate(self.parts, observations)
        blew_up = len(report.innovation_norm) < len(observations.times)
        if blew_up:
            self.verdict = Verdict("unsettled", "The model blew up. It starts again at the next plan.")
            self.parts = None
            self._next_plan_at = min(self._next_plan_at, self._used_count + PLAN_INTERVAL_AFTER_BLOW_UP)
            return

        monitor = self.parts.monitor
        monitor.watch(observations.times, report)
        self.verdict = monitor.verdict().unless(self.plan.objection)

        assert report.std is not None  # only Algorithm 1 gives none, and streams refuse it
        names = list(self.plan.spec.estimator.unknown)
        self._estimates = dict(zip(names, report.estimate[-1].tolist(), strict=True))
        self._standard_errors = dict(zip(names, report.std[-1].tolist(), strict=True))
        if self._listener:
            self._listener(self.plan, self.parts, observations, report)


def open_stream(x: ArrayLike | None, keywords: Mapping[str, Any], listener: Listener | None = None) -> StreamFit:
    """Start the fit of a stream at the positions ``x``, or raise InputError if the options do not suit a stream."""
    options = read_options(keywords)
    _require_streamable(options)
    if x is None and not options.length:
        raise InputError("there are no positions. Give them, or the period of an even grid with --length.")
    positions = None if x is None else _real_vector(x, "x")

    # The stream is thinned as it arrives, so a plan must not apply --every a second time.
    every = options.every or 1
    options.every = 1
    return StreamFit(positions, options, every, listener)


def _require_streamable(options: Options) -> None:
    """Raise InputError for an option that needs the whole record, or an equation that a stream cannot observe."""
    if options.select:
        raise InputError("--select: is for files. Send only the rows and columns that are wanted.")
    if options.shooting_flags or options.estimator == "shooting" or options.pde().needs_shooting:
        raise InputError("shooting needs the whole record at once, so it cannot follow a stream. Fit a file.")
    has_boundaries = options.conditions or options.ends == "open"
    if has_boundaries or options.initial or options.offsets or options.estimator == "smoother":
        raise InputError("the smoother needs the whole record at once, so it cannot follow a stream. Fit a file.")
    form = form_of(options.pde().with_inputs(()), "x")
    if len(form.components) > 1:
        raise InputError("--equation: a stream has one real field, of first order in time. Fit a file.")
    if options.estimator in ALGORITHM_1:
        raise InputError("--estimator: a stream may have gaps, which Algorithm 1 cannot take. Use sensitivity.")


def _columns_as_sent(sent_positions: Real, tidied_positions: Real, tidied_columns: Index) -> Index:
    """Translate indices into ``tidied_positions`` to indices into ``sent_positions``. A hole, marked -1, stays one.

    Tidying sorts the positions and may drop some, but later observations still come in the order of the first.
    """
    order = np.argsort(sent_positions, kind="stable")
    ranks = np.searchsorted(sent_positions[order], tidied_positions)
    sent_columns = order[ranks]
    return np.where(tidied_columns < 0, -1, sent_columns[tidied_columns])


def _real_vector(given: ArrayLike, name: str) -> Real:
    """Convert to a vector of floats, or raise InputError. Axes of length 1 and tiny imaginary parts are dropped."""
    try:
        values = np.real_if_close(np.asarray(given), tol=1e-7)
        values = np.squeeze(values)
        if values.ndim == 1 and not np.iscomplexobj(values):
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is not a list of real numbers. Give one value for each position.")
