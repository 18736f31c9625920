"""The evidence on an estimator that follows the observations in time, gathered from them alone."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.estimators.base import Model, Report
from ksepl_cli.inference.checks import between_parts
from ksepl_cli.inference.verdict import EXACT, VAGUE, Evidence, Verdict, weigh
from ksepl_cli.support.arrays import Arrays, Complex, Mask, Real, rms

ROWS_KEPT = 2048
STATES_KEPT = 16
FEWEST = 6  # observations
ROUND_OFF = 1e-11  # of the field: an innovation this small is nothing, even where the data stands still
AT_REST = 1e-5  # of the largest change between observations
SETTLED = 1e-4  # of a parameter's natural_scale: the value at which its term would rival the largest
WANDER = 6.0  # standard deviations that an estimate may stray under noise
DISTINCT = 1e-6  # a term with less than this share of itself outside the span of the others is one of them
FAINT = 1e-9  # of the field: a mode that is weaker than this, or than the noise, is left out of that comparison
SILENT = 0.3  # of the noise: a field that varies less than this shows nothing
ONE_WAY = 0.9  # of the distance that an estimate travels: if it gets this far, it is still heading somewhere
FILTER_EXCESS, NUDGING_EXCESS = 1.15, 2.0  # times the innovation that noise alone would give
AUTOCORRELATION = 0.03  # between successive innovations, that a right model may show
CHANCE = 3.0  # standard errors that either of those may be passed by
CURES = {
    False: "A term may be missing, the model too coarse, or the observations too few to hold it to the data.",
    True: "A term may be missing (--terms, --discover), or the ends may not be periodic (--ends open).",
}


class Track(NamedTuple):
    """Columns of a ``Report``."""

    innovation_norm: Real
    change: Real
    expected_norm: Real
    autocorrelation: Real
    estimate: Real
    std: Real

    def rows(self, chosen: slice | Mask) -> "Track":
        return Track._make(column[chosen] for column in self)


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


class Monitor:
    """Watches an estimator's reports, in constant memory. ``names`` are those of the unknowns.

    ``whole`` says that every state is observed.
    """

    def __init__(self, model: Model, names: list[str], recorded: bool, whole: bool) -> None:
        self.whole = whole
        self.model, self.names, self.grid, self.recorded = model, names, model.stepper.grid, recorded
        self.tables = {
            "rows": Thinned(ROWS_KEPT, 5 + 2 * len(names)),
            "states": Thinned(STATES_KEPT, 2 * self.grid.modes),
        }

    def watch(self, times: Real, report: Report) -> None:
        if len(times):
            std = np.zeros_like(report.estimate) if report.std is None else report.std
            columns = [
                times,
                report.innovation_norm,
                report.change,
                report.expected_norm,
                report.autocorrelation,
                report.estimate,
                std,
            ]
            self.tables["rows"].add(np.column_stack(columns))
            self.tables["states"].add(report.state.view(float))

    def first_innovation_norm(self, report: Report) -> float:
        """The miss at the first observation of all, which is in ``report`` if none has been watched yet."""
        kept = self.tables["rows"].kept
        return float(kept[0, 1] if len(kept) else report.innovation_norm[:1].sum())

    def save(self) -> Arrays:
        saved: Arrays = {}
        for name, table in self.tables.items():
            saved |= {name: table.kept, f"{name}_last": table.last, f"{name}_at": np.array([table.seen, table.stride])}
        return saved

    def restore(self, saved: Arrays) -> None:
        for name, table in self.tables.items():
            table.kept, table.last = saved[name], saved[f"{name}_last"]
            table.seen, table.stride = map(int, saved[f"{name}_at"])

    def _states(self) -> Complex:
        """A first guess is no evidence, but a whole snapshot is."""
        return np.ascontiguousarray(self.tables["states"].table()[0 if self.whole else 1 :]).view(complex)

    def _weights(self, count: int, least: float) -> Real:
        """For the last so many states. Until the model locks on, its errors would pass for variety in the data."""
        rows, states = self.tables["rows"], self.tables["states"]
        places = np.minimum(np.arange(len(states.table())) * states.stride // rows.stride, len(rows.table()) - 1)
        errors = np.maximum(rows.table()[places[-count:], 1] * (not self.whole), max(least, 1e-300))
        return np.asarray(errors.min() / errors)

    def explained(self) -> float | None:
        """The share of the observations' variance that the forecasts explain, over the later half."""
        rows, observer = self.tables["rows"].table(), self.model.observer
        if len(rows) < FEWEST:
            return None
        with np.errstate(all="ignore"):
            seen = observer.reduce(observer.measure(states := self._states()))
            means = observer.reduce(observer.measure(states.mean(axis=0, keepdims=True) * (self.grid.shells == 0)))
            left = rms(rows[len(rows) // 2 :, 1]) ** 2
            share = 1 - left / (np.mean(np.sum((seen - means) ** 2, axis=1)) + left)
        return float(share) if np.isfinite(share) else None

    def verdict(self) -> Verdict:
        table, n = self.tables["rows"].table(), len(self.names)
        if len(table) < FEWEST:
            return Verdict("unsettled", f"It takes at least {FEWEST} observations to judge a fit.")
        evidence = Track._make([*table[1:, 1:5].T, table[1:, 5 : 5 + n], table[1:, 5 + n :]])
        with np.errstate(all="ignore"):
            return weigh(self._case(evidence, self._states(), table[0, 0], table[-1, 0]))

    def _case(self, evidence: Track, states: Complex, start: float, end: float) -> Evidence:
        size = float(self.grid.norm(states).max())
        noisy = rms(evidence.expected_norm) > EXACT * rms(evidence.change) / NUDGING_EXCESS
        if not noisy:  # once the solution has come to rest, every model predicts it
            moving = np.flatnonzero(evidence.change > max(AT_REST * evidence.change.max(), ROUND_OFF * size))
            evidence = evidence.rows(slice(max(moving[-1] + 1, FEWEST))) if len(moving) else evidence
        quarter = max(2, len(evidence.innovation_norm) // 4)
        late, earlier = evidence.rows(slice(-quarter, None)), evidence.rows(slice(-2 * quarter, -quarter))

        amplitudes = np.sqrt(np.mean(np.abs(states) ** 2, axis=0)) * self.grid.weights[-1]
        faint = max(rms(late.expected_norm) * np.sqrt(2 / self.model.observer.size), FAINT * size)
        times = np.linspace(start, end, len(states))
        natural_scale, distinct = self._term_geometry(
            states * (amplitudes > faint),
            times,
            evidence.estimate[-1],
            size / (end - start),
            self._weights(len(states), ROUND_OFF * size),
        )

        share = rms(late.innovation_norm) / max(rms(late.change), ROUND_OFF * size / EXACT, 1e-300)
        excess = None
        if share > EXACT:
            excess = f"Forecasts miss by {share:.1e} of the change between observations."
            excess = _beyond_noise(evidence, late) if rms(late.expected_norm) else excess
        steps = np.diff(evidence.estimate[-2 * quarter :], axis=0)  # relaxation may be slow
        heading = np.any(np.abs(steps.sum(axis=0)) > ONE_WAY * np.abs(steps).sum(axis=0) + SETTLED * natural_scale)
        filtered = evidence.rows(~np.isnan(evidence.autocorrelation))
        judged = (
            filtered if len(filtered.innovation_norm) > quarter else late
        )  # a filter's error bars must hold all along
        allowed = SETTLED * natural_scale + (WANDER * judged.std if noisy else 0.0)
        restless = (np.abs(judged.estimate - judged.estimate[-1]) > allowed).any(axis=0)
        if noisy and len(filtered.innovation_norm):
            restless |= _drift(filtered) > SETTLED * natural_scale
        return Evidence(
            recorded=self.recorded,
            accuracy="to within their noise"
            if share > EXACT
            else f"to {max(share, 1e-16):.0e} of the change between them",
            silent=bool(
                self.names and self.grid.norm(states * (self.grid.shells > 0)).max() < SILENT * rms(late.expected_norm)
            ),
            alike=self._named(distinct < DISTINCT),
            excess=excess,
            improving=bool(heading and not late.std.any())
            or rms(late.innovation_norm) < rms(earlier.innovation_norm) / 2,
            flaw=CURES[self.recorded],
            restless=self._named(restless),
            vague=self._named(late.std[-1] > VAGUE * natural_scale if noisy else share > VAGUE / 10 * distinct),
        )

    def _term_geometry(
        self, states: Complex, times: Real, estimate: Real, slowest: float, weights: Real
    ) -> tuple[Real, Real]:
        """Each unknown's natural scale, and the share of its term that the other unknown terms cannot imitate."""
        unknown, coefficients = self.model.unknown, self.model.coefficients.copy()
        coefficients[unknown] = estimate
        if not len(unknown):
            return np.ones(0), np.ones(0)
        values = self.grid.coordinates(self.model.stepper.terms(states, times, coefficients)[1:])
        terms = values[..., np.repeat(self.grid.shells < self.model.observer.band, 2)]
        sizes, whole = (np.linalg.norm(part, axis=(1, 2)) / np.sqrt(len(states)) for part in (terms, values))
        natural_scale = max(np.max(np.abs(coefficients) * sizes), slowest) / sizes[unknown]
        if not np.isfinite(sizes).all():
            return natural_scale, np.ones(len(unknown))
        terms = (terms * weights[:, None]).reshape(len(terms), -1)
        units = terms / np.linalg.norm(terms, axis=1, keepdims=True)
        units = np.where((sizes > ROUND_OFF * whole)[:, None], np.nan_to_num(units), 0.0)[unknown]
        strengths, axes = np.linalg.eigh(units @ units.T)
        return natural_scale, 1 / np.sqrt(axes**2 @ (1 / np.maximum(strengths, 1e-16)))

    def _named(self, chosen: Mask) -> list[str]:
        return [name for name, yes in zip(self.names, chosen, strict=True) if yes]


def _drift(evidence: Track) -> Real:
    """How far a filter's estimates differ between parts of the record. A part says what it adds to the precision."""
    found = []
    for estimates, std in zip(evidence.estimate.T, evidence.std.T, strict=True):
        shares = np.maximum.accumulate(np.fmin(std[-1] / std, 1.0) ** 2)
        weights, pulls = (np.diff(total, prepend=0) for total in (shares, shares * (estimates - estimates[-1])))
        found.append(between_parts(weights, pulls, std[-1] ** 2)[1])
    return np.array(found)


def _beyond_noise(evidence: Track, late: Track) -> str | None:
    """What about the forecasts' misses noise does not explain, if anything."""
    filtered = evidence.rows(~np.isnan(evidence.autocorrelation))
    if len(filtered.innovation_norm) < len(late.innovation_norm):
        excess = rms(late.innovation_norm) / rms(late.expected_norm)
        return f"Forecasts miss by {excess:.1f} times the noise." if excess > NUDGING_EXCESS else None
    for part in (late, filtered):
        ratios, root = part.innovation_norm / part.expected_norm, np.sqrt(len(part.innovation_norm))
        if rms(ratios) > FILTER_EXCESS + min(CHANCE * ratios.std() / root, 0.5):
            return f"Forecasts miss by {rms(ratios):.2f} times the noise."
        if (mean := part.autocorrelation.mean()) > AUTOCORRELATION + CHANCE * part.autocorrelation.std() / root:
            return f"Successive innovations repeat each other (correlation {mean:.2f}), as noise would not."
    return None
