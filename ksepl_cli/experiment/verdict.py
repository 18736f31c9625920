"""Whether the estimates can be trusted, judged from the observations alone."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.estimators.base import Model, Report
from ksepl_cli.support.arrays import Arrays, Complex, Mask, Real

ROWS_KEPT = 2048
STATES_KEPT = 16
FEWEST = 6  # observations
EXACT = 1e-4  # a forecast that misses by less than this share of the data's change predicts the data
ROUND_OFF = 1e-11  # of the field: a miss this small is nothing, even where the data stands still
SETTLED = 1e-4  # of a coefficient's reach: the value at which its term would rival the largest
WANDER = 6.0  # standard deviations that an estimate may stray under noise
VAGUE = 0.05  # of a coefficient's reach: an uncertainty past this determines nothing
DISTINCT = 1e-6  # a term with less than this share of itself outside the span of the others is one of them
FILTER_EXCESS, NUDGING_EXCESS = 1.15, 2.0  # times the miss that noise alone would give
ECHO = 0.03  # the correlation between successive innovations that a right model may show
CURES = "A term may be missing, the model too coarse, or the observations too few to hold it to the data."


class Verdict(NamedTuple):
    name: str  # converged, unsettled, misfit or unidentifiable
    reason: str


class Evidence(NamedTuple):
    """Columns of a ``Report``."""

    miss: Real
    motion: Real
    expected: Real
    echo: Real
    estimate: Real
    std: Real

    def rows(self, chosen: slice | Mask) -> "Evidence":
        return Evidence._make(column[chosen] for column in self)


class Thinned:
    """Evenly spaced rows of an endless table, and its last. Which rows stay does not depend on how they arrived."""

    def __init__(self, capacity: int, width: int) -> None:
        self.capacity, self.seen, self.stride = capacity, 0, 1
        self.kept: Real = np.zeros((0, width))
        self.last: Real = self.kept

    def add(self, rows: Real) -> None:
        if len(new := rows[-self.seen % self.stride :: self.stride]):
            self.kept = np.vstack([self.kept, new])
        while len(self.kept) > self.capacity:
            self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.last, self.seen = rows[-1:].copy(), self.seen + len(rows)

    def table(self) -> Real:
        return np.vstack([self.kept, self.last]) if (self.seen - 1) % self.stride else self.kept


def rms(values: Real) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


class Judge:
    """Watches an estimator's reports, in constant memory. ``names`` are those of the unknowns."""

    def __init__(self, model: Model, names: list[str]) -> None:
        self.model, self.names, self.grid = model, names, model.stepper.grid
        self.tables = {
            "rows": Thinned(ROWS_KEPT, 5 + 2 * len(names)),
            "states": Thinned(STATES_KEPT, 2 * self.grid.modes),
        }

    def watch(self, times: Real, report: Report) -> None:
        if len(times):
            std = np.zeros_like(report.estimate) if report.std is None else report.std
            columns = [times, report.miss, report.motion, report.expected, report.echo, report.estimate, std]
            self.tables["rows"].add(np.column_stack(columns))
            self.tables["states"].add(report.state.view(float))

    def first_miss(self, report: Report) -> float:
        """The miss at the first observation of all, which is in ``report`` if none has been watched yet."""
        kept = self.tables["rows"].kept
        return float(kept[0, 1] if len(kept) else report.miss[:1].sum())

    def save(self) -> Arrays:
        saved: Arrays = {}
        for name, table in self.tables.items():
            saved |= {name: table.kept, f"{name}_last": table.last, f"{name}_at": np.array([table.seen, table.stride])}
        return saved

    def restore(self, saved: Arrays) -> None:
        for name, table in self.tables.items():
            table.kept, table.last = saved[name], saved[f"{name}_last"]
            table.seen, table.stride = map(int, saved[f"{name}_at"])

    def verdict(self) -> Verdict:
        table, n = self.tables["rows"].table(), len(self.names)
        if len(table) < FEWEST:
            return Verdict("unsettled", f"It takes at least {FEWEST} observations to judge a fit.")
        evidence = Evidence._make([*table[1:, 1:5].T, table[1:, 5 : 5 + n], table[1:, 5 + n :]])
        states = np.ascontiguousarray(self.tables["states"].table()[1:]).view(complex)
        with np.errstate(all="ignore"):
            return self._weigh(evidence, states, duration=table[-1, 0] - table[0, 0])

    def _weigh(self, evidence: Evidence, states: Complex, duration: float) -> Verdict:
        size = float(self.grid.norm(states).max())
        noisy = rms(evidence.expected) > EXACT * rms(evidence.motion) / NUDGING_EXCESS
        if not noisy:  # once the solution has come to rest, every model predicts it
            moving = np.flatnonzero(evidence.motion > max(1e-5 * evidence.motion.max(), ROUND_OFF * size))
            evidence = evidence.rows(slice(max(moving[-1] + 1, FEWEST))) if len(moving) else evidence
        quarter = max(2, len(evidence.miss) // 4)
        late, earlier = evidence.rows(slice(-quarter, None)), evidence.rows(slice(-2 * quarter, -quarter))

        # Modes that hold only noise or round-off would make any terms look distinct.
        amplitudes = np.sqrt(np.mean(np.abs(states) ** 2, axis=0)) * self.grid.weights[-1]
        faint = max(0.7 * rms(late.expected) / np.sqrt(self.model.observer.size), 1e-9 * size)
        varying = float(self.grid.norm(states * (self.grid.wavenumbers > 0)).max())
        if self.names and varying < 0.3 * rms(late.expected):
            return Verdict("unidentifiable", "The data shows nothing above its noise.")
        reach, distinct = self._term_geometry(states * (amplitudes > faint), evidence.estimate[-1], size / duration)
        if alike := self._named(distinct < DISTINCT):
            return Verdict("unidentifiable", self._alike(alike))

        share = rms(late.miss) / max(rms(late.motion), ROUND_OFF * size / EXACT, 1e-300)
        complaint = None
        if share > EXACT:
            complaint = f"Forecasts miss by {share:.1e} of the change between observations."
            if rms(late.expected):
                complaint = _beyond_noise(evidence, late)
        # Relaxation may be slow. Then the estimates still head one way.
        steps = np.diff(evidence.estimate[-2 * quarter :], axis=0)
        heading = not late.std.any() and np.any(
            np.abs(steps.sum(axis=0)) > 0.9 * np.abs(steps).sum(axis=0) + SETTLED * reach
        )
        if complaint and (heading or rms(late.miss) < 0.5 * rms(earlier.miss)):
            return Verdict("unsettled", f"{complaint} The fit is still improving: give it more time or better guesses.")
        if complaint:
            return Verdict("misfit", f"{complaint} {CURES}")

        filtered = evidence.rows(~np.isnan(evidence.echo))
        judged = filtered if len(filtered.miss) > quarter else late  # a filter's error bars must hold all along
        allowed = SETTLED * reach + (WANDER * judged.std if noisy else 0.0)
        if restless := self._named((np.abs(judged.estimate - judged.estimate[-1]) > allowed).any(axis=0)):
            return Verdict("unsettled", f"The estimate of {restless} is still moving. Give it more observations.")
        if vague := self._named(late.std[-1] > VAGUE * reach if noisy else share > 0.1 * VAGUE * distinct):
            return Verdict("unidentifiable", f"The data says too little about {vague}. Give more, or fix its value.")
        accuracy = (
            "to within their noise" if share > EXACT else f"to {max(share, 1e-16):.0e} of the change between them"
        )
        return Verdict("converged", f"The estimates have settled, and the model predicts the observations {accuracy}.")

    def _term_geometry(self, states: Complex, estimate: Real, slowest: float) -> tuple[Real, Real]:
        """Each unknown's reach, and the share of its term that no mixture of the other unknown terms can imitate."""
        unknown, coefficients = self.model.unknown, self.model.coefficients.copy()
        coefficients[unknown] = estimate
        values = self.grid.coordinates(self.model.stepper.term_values(states))
        terms = values[..., : 2 * self.model.observer.band]
        terms = terms.reshape(len(terms), -1) / np.sqrt(len(states))
        sizes = np.linalg.norm(terms, axis=1)
        reach = max(np.max(np.abs(coefficients) * sizes), slowest) / sizes[unknown]
        if not len(unknown) or not np.isfinite(sizes).all():
            return reach, np.ones(len(unknown))
        whole = np.linalg.norm(values.reshape(len(values), -1), axis=1) / np.sqrt(len(states))
        units = np.where((sizes > ROUND_OFF * whole)[:, None], terms / sizes[:, None], 0.0)[unknown]
        strengths, axes = np.linalg.eigh(units @ units.T)
        return reach, 1 / np.sqrt(axes**2 @ (1 / np.maximum(strengths, 1e-16)))

    def _named(self, chosen: Mask) -> str:
        return ", ".join(name for name, yes in zip(self.names, chosen, strict=True) if yes)

    @staticmethod
    def _alike(names: str) -> str:
        if "," not in names:
            return f"{names} has no effect on this data. Leave it out, or give data in which it acts."
        return f"This data cannot tell the effects of {names} apart. Fix one of them, or give more varied data."


def _beyond_noise(evidence: Evidence, late: Evidence) -> str | None:
    """What about the forecasts' misses noise does not explain, if anything."""
    filtered = evidence.rows(~np.isnan(evidence.echo))
    if len(filtered.miss) < len(late.miss):
        excess = rms(late.miss) / rms(late.expected)
        return f"Forecasts miss by {excess:.1f} times the noise." if excess > NUDGING_EXCESS else None
    for part in (late, filtered):
        ratios, root = part.miss / part.expected, np.sqrt(len(part.miss))
        if rms(ratios) > FILTER_EXCESS + min(3 * ratios.std() / root, 0.5):
            return f"Forecasts miss by {rms(ratios):.2f} times the noise."
        if part.echo.mean() > ECHO + 3 * part.echo.std() / root:
            return f"Successive misses repeat each other (correlation {part.echo.mean():.2f}), as noise would not."
    return None
