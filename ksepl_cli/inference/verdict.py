"""Whether estimates can be trusted. Every estimator's evidence is weighed here, in one order and in the same words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

EXACT = 1e-4  # of the data's change: a model that misses by less predicts the data, whatever is left
VAGUE = 0.05  # of a parameter's natural_scale: an uncertainty past this determines little
TRUSTED = ("converged", "approximate")


class Verdict(NamedTuple):
    name: str  # converged, approximate, unsettled, misfit or unidentifiable
    reason: str

    def unless(self, objection: "Verdict | None") -> "Verdict":
        return objection if objection and self.name in TRUSTED else self


@dataclass
class Evidence:
    """What is known for and against a fit. Sequences are of parameters' names."""

    recorded: bool  # whether the cures are flags of `fit`, or keys of a config
    accuracy: str  # how well the model predicts the observations
    silent: bool = False  # the data shows nothing above its noise
    alike: Sequence[str] = ()
    excess: str | None = None  # what independent noise does not explain, as a sentence
    improving: bool = False  # the search had not ended
    flaw: str | None = None  # why that excess cannot be allowed for in the error bars, and the cure
    restless: Sequence[str] = ()
    vague: Sequence[str] = ()


def indistinct(names: Sequence[str], fix: str = " with --fix") -> Verdict:
    if len(names) == 1:
        reason = f"{names[0]} has no effect that this data can show. Leave it out, or give its value{fix}."
    else:
        cure = f"Give the value of one{fix}, or more varied data."
        reason = f"This data cannot tell the effects of {', '.join(names)} apart. {cure}"
    return Verdict("unidentifiable", reason)


def weigh(case: Evidence) -> Verdict:
    fix = " with --fix" * case.recorded
    if case.silent:
        return Verdict("unidentifiable", "The data shows nothing above its noise.")
    if case.alike:
        return indistinct(case.alike, fix)
    if case.excess and case.improving:
        cure = (
            "give it more data, or better guesses with --guess"
            if case.recorded
            else "give it more time or better guesses"
        )
        return Verdict("unsettled", f"{case.excess} The fit is still improving: {cure}.")
    if case.excess and case.flaw:
        return Verdict("misfit", f"{case.excess} {case.flaw}")
    if case.restless:
        cure = "Give it more observations" + ", fewer terms (--terms), or better guesses (--guess)" * case.recorded
        return Verdict("unsettled", f"The estimate of {', '.join(case.restless)} is still moving. {cure}.")
    if case.vague:
        return Verdict(
            "unidentifiable",
            f"The data says too little about {', '.join(case.vague)}. Give more, or give its value{fix}.",
        )
    if case.excess:
        return Verdict(
            "approximate",
            f"{case.excess} The estimates hold across the record, so take them as effective values. The error bars "
            "allow for this.",
        )
    return Verdict("converged", f"The estimates have settled, and the model predicts the observations {case.accuracy}.")
