"""When a fit by the smoother takes the place of a fit in time, and when open ends take the place of a period."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from ksepl_cli.inference.checks import FAILED
from ksepl_cli.inference.verdict import EXACT, TRUSTED
from ksepl_cli.spectral.plan import Plan
from ksepl_cli.store.reader import Run
from ksepl_cli.support.errors import InputError

if TYPE_CHECKING:
    from ksepl_cli.experiment.batch import Smoothed

CLOSE = 0.999  # of the variance: a fit that explains this much has the right terms, and is a good start
NARROWER = 0.8  # of the smoother's error bar: a filter that claims less is wrong
CONTRADICTS = 3.0  # standard deviations

Guesses = dict[str, Any] | None


class Instead(NamedTuple):
    fit: "Smoothed"
    why: str


class Opinions:
    """``smooth(ends, guesses)`` makes a fit, ``afresh`` if it heeds no guesses. ``stated`` are the ends, if known."""

    def __init__(self, smooth: Callable[[str, Guesses], "Smoothed"], stated: str | None, afresh: bool) -> None:
        self._smooth, self.stated, self._afresh = smooth, stated, afresh
        self._made: dict[tuple[str, bool], Smoothed] = {}

    def with_ends(self, ends: str, guesses: Guesses = None) -> "Smoothed":
        """Guesses all come from fits that predict the data, so one start from any of them is enough."""
        if (key := (ends, self._afresh or guesses is None)) not in self._made:
            self._made[key] = self._smooth(ends, guesses)
        return self._made[key]

    def with_free_ends(self, guesses: Guesses = None) -> "Smoothed":
        return self.with_ends(self.stated or "open", guesses)

    def with_best_ends(self, guesses: Guesses = None) -> "Smoothed":
        """A period that is only a guess stands if it leaves nothing but noise, and if open ends agree or fail."""
        fit = self.with_ends("periodic", guesses)
        stands = fit.verdict.name == "converged"
        no_use = fit.verdict.name == "unidentifiable" and (fit.independent or fit.exact)  # freer ends tell no more
        if self.stated or no_use or (stands and fit.exact) or (guesses and _stalled(fit)):
            return fit
        opened = self.with_ends("open", fit.estimates if fit.verdict.name in TRUSTED and guesses else None)
        return opened if not stands or _contradicts(opened, fit.estimates, fit.misfit) else fit

    def before(self, plan: Plan) -> Instead | Plan:
        """What the trials call for. The plan comes back if it stands, and without any doubt that has been laid."""
        guesses: Guesses = plan.spec.estimator.unknown
        if plan.hopeless and (fit := _asked(self.with_free_ends, None)):
            return Instead(fit, "Trial runs on the period do not predict the data")
        final = plan.objection and not plan.doubt
        if not (self.stated or final) and (plan.local or (plan.scant and not plan.doubt)):
            fit = _asked(self.with_free_ends, guesses, plan.misfit)
            tested = fit and fit.alike and not plan.local  # by the waves that cross the seam, where open ends cannot
            if fit and not tested and _contradicts(fit, plan.spec.estimator.unknown, plan.misfit):
                return Instead(fit, "The period is only a guess, and open ends do not bear it out")
        if plan.doubt and (fit := _asked(self.with_best_ends, guesses, plan.misfit)):
            return plan._replace(doubt=None, objection=None) if _confirms(fit, plan) else Instead(fit, plan.doubt)
        return plan

    def after(self, plan: Plan, result: Run) -> Instead | None:
        """What the run itself calls for."""
        if result.verdict in ("converged", "unidentifiable") or result.status == "interrupted":
            return None
        close = result.status == "complete" and (result.explained or 0) > CLOSE
        rival = None if result.status == "diverged" else plan.misfit
        fit = _asked(self.with_free_ends, result.estimates if close else None, rival)
        return Instead(fit, f"The verdict on a periodic fit in time was {result.verdict}") if fit else None


def _asked(ask: Callable[[Guesses], "Smoothed"], guesses: Guesses, rival: float | None = None) -> "Smoothed | None":
    """None if the smoother cannot take the data, or does worse than a fit that left ``rival``."""
    try:
        fit = ask(guesses)
    except InputError:
        return None
    return None if rival is not None and _failed(fit, rival) else fit


def _stalled(fit: "Smoothed") -> bool:
    return fit.verdict.name == "unsettled" and fit.independent


def _failed(fit: "Smoothed", rival: float) -> bool:
    """Such a search says nothing: it leaves more than a rival does, or it leaves only noise and yet did not end.

    A rival's noise is from the end of its trial, where noise that is uneven may be least.
    """
    return _stalled(fit) if fit.independent else fit.misfit >= FAILED * max(rival, EXACT)


def _agree(estimates: dict[str, Any], fit: "Smoothed", deviations: float) -> bool:
    shared = estimates.keys() & fit.estimates.keys()
    return all(abs(estimates[name] - fit.estimates[name]) <= deviations * fit.std[name] for name in shared)


def _contradicts(opened: "Smoothed", estimates: dict[str, Any], misfit: float) -> bool:
    """Whether a fit with open ends speaks against a periodic one."""
    silent = opened.verdict.name == "misfit" or _failed(opened, misfit)
    return not silent and (opened.alike or not _agree(estimates, opened, CONTRADICTS))


def _confirms(fit: "Smoothed", plan: Plan) -> bool:
    """The two have seen the same noise, so they should agree well within their error bars."""
    periodic = bool(fit.spec.data and fit.spec.data.ends == "periodic")
    if not (periodic and fit.verdict.name == "converged" and fit.std.keys() == plan.std.keys()):
        return False
    honest = all(std > NARROWER * fit.std[name] for name, std in plan.std.items())
    return honest and _agree(plan.spec.estimator.unknown, fit, 1.0)
