"""The verdict: one table that weighs the evidence on any fit, twin experiment or stream, in the same words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

TRUSTED = ("converged", "approximate")


class Verdict(NamedTuple):
    """Whether the estimates can be trusted, and why."""

    name: str  # converged, approximate, unsettled, misfit or unidentifiable
    reason: str

    def unless(self, objection: "Verdict | None") -> "Verdict":
        """Return ``objection`` if there is one and this verdict trusts the fit. Otherwise return this verdict."""
        if objection is not None and self.name in TRUSTED:
            return objection
        return self


@dataclass(frozen=True)
class Evidence:
    """The results of the tests on a fit. One that was passed, or does not apply, is left at its default."""

    advise_flags: bool  # whether the user has the flags of `ksepl fit` at hand; if not, it is a twin experiment
    accuracy: str  # how well the model predicts the observations, such as "to within their noise"
    only_noise: bool = False  # the data shows nothing above its noise
    collinear: Sequence[str] = ()  # parameters whose terms are the same on this data
    lack_of_fit: str | None = None  # sentences on what independent noise does not explain of the residuals
    improving: bool = False  # the residuals were still falling when the observations ended
    model_fault: str | None = None  # sentences on why no wider standard error allows for the lack of fit, with a cure
    undetermined: Sequence[str] = ()  # parameters, functions or fields that the data leaves open
    determined: Sequence[str] = ()  # the others, if they have been tested one by one
    other_optimum: Mapping[str, float] = field(default_factory=dict)  # the values that differ there, if it fits as well
    moving: Sequence[str] = ()  # parameters whose estimates have not settled


def weigh(evidence: Evidence) -> Verdict:
    """Return the verdict of the first row that applies."""
    if evidence.only_noise:
        return Verdict("unidentifiable", "The data shows nothing above its noise.")
    if evidence.collinear:
        return Verdict("unidentifiable", _collinear_reason(evidence))
    if evidence.lack_of_fit and evidence.improving:
        return Verdict("unsettled", f"{evidence.lack_of_fit} The fit is still improving. {_settling_cure(evidence)}")
    if evidence.lack_of_fit and evidence.model_fault:
        return Verdict("misfit", f"{evidence.lack_of_fit} {evidence.model_fault}")
    if evidence.other_optimum:
        return Verdict("unidentifiable", _other_optimum_reason(evidence))
    if evidence.undetermined:
        return Verdict("unidentifiable", _undetermined_reason(evidence))
    if evidence.moving:
        moving = ", ".join(evidence.moving)
        return Verdict("unsettled", f"The estimate of {moving} is still moving. {_settling_cure(evidence)}")
    if evidence.lack_of_fit:
        allowance = "The standard errors have been widened to allow for this. Take the estimates as effective values."
        return Verdict("approximate", f"{evidence.lack_of_fit} {allowance}")
    reason = f"The estimates have settled, and the model predicts the observations {evidence.accuracy}."
    return Verdict("converged", reason)


def _collinear_reason(evidence: Evidence) -> str:
    """Say which terms the data cannot tell apart, and what to do."""
    names = ", ".join(evidence.collinear)
    if len(evidence.collinear) == 1:
        finding = f"{names} has no effect that this data can show."
    else:
        finding = f"This data cannot tell the effects of {names} apart."
    return f"{finding} {_identifying_cure(evidence, evidence.collinear)}"


def _other_optimum_reason(evidence: Evidence) -> str:
    """Say where the other optimum is, and how to choose between the two."""
    values = ", ".join(f"{name} = {value:.4g}" for name, value in evidence.other_optimum.items())
    bounds = "--bounds" if evidence.advise_flags else "estimator.bounds"
    return f"Another optimum fits as well: {values}. Rule one out with {bounds}, or measure another quantity."


def _undetermined_reason(evidence: Evidence) -> str:
    """Say what the data leaves open, and what to do."""
    names = ", ".join(evidence.undetermined)
    finding = f"The data does not determine {names}: very different values fit about as well."
    if evidence.lack_of_fit:  # which may name a cure of its own
        finding = f"{evidence.lack_of_fit} {finding}"
    return f"{finding} {_identifying_cure(evidence, evidence.undetermined)}"


def _identifying_cure(evidence: Evidence, names: Sequence[str]) -> str:
    """Say which parameters are determined all the same, and how to pin down those in ``names``."""
    cure = "Give its value" if len(names) == 1 else "Give the value of one"
    if evidence.advise_flags:
        cure += " with --fix"
    cure += ", or give more varied data."
    if evidence.determined:
        return f"It does determine {', '.join(evidence.determined)}. {cure}"
    return cure


def _settling_cure(evidence: Evidence) -> str:
    """Say how to let a fit settle."""
    if evidence.advise_flags:
        return "Give it more observations, fewer terms (--terms), or better guesses (--guess)."
    return "Give it more time or better guesses."
