"""The smoother's own choices: its start, the weight of the equation, and the mesh. Each stops when the estimates do."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ksepl_cli.inference.checks import FAILED, SIGNIFICANT
from ksepl_cli.inference.least_squares import reduced
from ksepl_cli.inference.verdict import EXACT
from ksepl_cli.smoother.functions import curve_axes, smoothness_prior
from ksepl_cli.smoother.gauss_newton import Point, Solution, minimise
from ksepl_cli.smoother.model import Evaluation, SplineModel
from ksepl_cli.smoother.presmoothing import Presmoothed, fits_in_memory, presmooth
from ksepl_cli.smoother.refinement import refined
from ksepl_cli.smoother.splines import Mesh, Scaled
from ksepl_cli.smoother.system import RunData, System, Tie
from ksepl_cli.smoother.weak_start import SplineWeakForm, first_guesses, other_guesses
from ksepl_cli.support.arrays import Real, rms
from ksepl_cli.support.errors import log

START_ACCURACY = 3e-3  # of the field: how closely the first spline follows clean data
FIRST_WEIGHT = 10.0  # with much less, noise draws the coefficients to zero, where they stay
STILL, STILLER = 0.4, 0.05  # standard deviations: a smaller move of the estimates ends the search
FALLING = 0.1  # of the residual: while a finer mesh takes off more than this, the search goes on
GLANCE = 0.04  # of the allowed work: what is cheap
BLOCKS = 16  # of samples, whose sums give a rough error bar under correlated noise
ROOMY = 12  # cells
ITERATIONS_A_MESH = 3
HIDDEN_LEVELS = (0.3, 1.0, 3.0)  # times the observed fields' size: the constants that an unobserved one starts from
TIES = ((0.3, 0.3), (0.1, 1.0), (0.03, 1.0), (0.01, 3.0), (0.003, 10.0))  # its tie's weight, and the equation's
AT_REST = 5e-7  # of an unknown's natural_scale: a smaller move ends the search, whatever the error bars
PATIENCE = 4.0  # times the work, that a fit may take while the mesh keeps it from being exact
MESHES = 12
WORK = 4e10  # floating-point operations that the refinement of a run may take: a few seconds
ROW_COST = 30  # times a row's length squared: its assembly, in the same units
SOLVE_COST = 40  # times the band: a back-substitution, which waits on memory
OVERHEAD = 3e7  # of an iteration, however small
OVERRUN = 1.5  # of WORK: what an unsettled search may take beyond its budget, and the checks again beyond that
# Of the field: what an offset is thought to be, where the equation cannot tell it from a steady state.
OFFSET_SIZE = 1.0


def _roomy(mesh: Mesh) -> Mesh:
    """An equation's solution has finer features than noisy samples show. So cells are halved where that is cheap."""
    for index in np.argsort([axis.cells for axis in mesh.axes] * 2, kind="stable") % len(mesh.axes):
        axis = mesh.axes[index]
        finer = replace(axis, breaks=np.linspace(axis.breaks[0], axis.breaks[-1], 2 * axis.cells + 1))
        larger = replace(mesh, axes=(*mesh.axes[:index], finer, *mesh.axes[index + 1 :]))
        mesh = larger if axis.cells < ROOMY and _work(larger, 0) < GLANCE * WORK / ITERATIONS_A_MESH else mesh
    return mesh


def first_form(model: SplineModel, runs: Sequence[RunData]) -> tuple[SplineWeakForm, list[Presmoothed]]:
    model.curves = curve_axes(model, [run.samples for run in runs])
    smoothed = [presmooth(run.samples, model.degrees, START_ACCURACY) for run in runs]
    states = [
        Scaled(one.spline, run.samples.centre, run.samples.scale) for one, run in zip(smoothed, runs, strict=True)
    ]
    observed = np.unique(np.concatenate([run.samples.component for run in runs])).tolist()
    return SplineWeakForm(model, states, [run.inputs for run in runs], observed), smoothed


class Smoother:
    """Fits when it is made. ``tick`` is called at every iteration, with the share of the allowed work that is done."""

    def __init__(
        self,
        model: SplineModel,
        runs: Sequence[RunData],
        guesses: Mapping[str, float],
        tick: Callable[[float], None],
        thorough: bool = True,
    ) -> None:
        self.model, self.runs, self._tick, self.work = model, runs, tick, 0.0
        self.budget = WORK if thorough else WORK * GLANCE
        self.limit = self.budget + OVERRUN * WORK * (1 if thorough else 3 * GLANCE)
        form, smoothed = first_form(model, runs)
        self.plain, size = [evaluation.state for evaluation, _ in form.runs], model.size
        for run in runs:
            if run.sensors is not None:
                run.sensors = run.sensors + size
                size = int(run.sensors.max()) + 1
        self.noise = noise = math.sqrt(
            np.mean([min(one.misfit, run.samples.noise) ** 2 for one, run in zip(smoothed, runs, strict=True)])
        )
        self.systems = [
            System(model, run, _roomy(one.spline.mesh), noise) for run, one in zip(runs, smoothed, strict=True)
        ]
        self.free = np.eye(size)
        self.prior: Real = noise / OFFSET_SIZE * self.free[model.size :]
        self.freedom, self.numerical = sum(len(run.samples) for run in runs) / 2, np.zeros(size)
        self.hidden = [index for index in range(len(model.components)) if index not in form.observed]

        if self.hidden:
            tried = [self._start(form, smoothed, guesses, level) for level in HIDDEN_LEVELS]
            self.point = min(tried, key=lambda found: found[0])[1]
        else:
            self._start(form, smoothed, guesses, 0.0)
        start = self.point
        self._solve()
        stalled = not self.solution.settled or self.noise > FAILED * max(START_ACCURACY, *(s.misfit for s in smoothed))
        if thorough and not self.hidden and (stalled or self.work < GLANCE * self.budget):
            self._restart(start, other_guesses(form, guesses, start.unknowns[: model.size]))
        self._raise_weight()
        self.resolved = self._refine()
        if not math.isfinite(self.solution.cost):
            raise FloatingPointError
        roughened = [model.order(name) > 0 for name in model.unknown]  # other terms are the same on either state
        self.presmoothed_scale = form.natural_scale(self.point.unknowns[: model.size])[: len(roughened)] * roughened
        self.limit = self.work + OVERRUN * self.budget

    def _start(
        self, form: SplineWeakForm, smoothed: list[Presmoothed], guesses: Mapping[str, float], level: float
    ) -> tuple[float, Point]:
        """From the smoothing splines and the weak form.

        An unobserved field starts as a constant. Nothing holds it at first, so it is tied to its last values, ever
        more loosely. Returns the cost that this leads to.
        """
        for one, run in zip(smoothed, self.runs, strict=True):
            seen = run.samples.centre[form.observed], run.samples.scale[form.observed]
            one.spline.coefficients[..., self.hidden] = level * np.hypot(*seen).mean() / run.samples.scale[self.hidden]
        form.forget()
        start = np.pad(first_guesses(form, guesses), (0, len(self.free) - self.model.size))
        for run, (evaluation, _) in zip(self.runs, form.runs, strict=True):
            run.rates = self._rates(evaluation.using(start))
        splines = [one.spline.moved_to(system.mesh) for one, system in zip(smoothed, self.systems, strict=True)]
        self.weight, self.point, cost = (
            FIRST_WEIGHT,
            Point([spline.coefficients.ravel() for spline in splines], start),
            np.inf,
        )
        for tie, weight in TIES if self.hidden else ():
            pairs = list(zip(self.systems, self.point.coefficients, strict=True))
            tied = [
                System(self.model, system.run, system.mesh, self.noise, Tie(self.hidden, tie, c)) for system, c in pairs
            ]
            for system, (_, coefficients) in zip(tied, pairs, strict=True):
                system.weigh(weight, coefficients, self.point.unknowns)
            self.point, cost, *_ = minimise(tied, self.point, self.prior, self.free, self.tally, ITERATIONS_A_MESH)
        return cost, self.point

    def _restart(self, start: Point, others: Iterable[Real]) -> None:
        """Another start takes the place of the first if it ends with a plainly lower cost."""
        work = self.work
        for values in others:
            other = Point(start.coefficients, np.pad(values, (0, len(self.free) - len(values))))
            with suppress(FloatingPointError, np.linalg.LinAlgError):
                point, cost, *_ = minimise(self.systems, other, self.prior, self.free, self.tally)
                if cost < self.solution.cost - (SIGNIFICANT * self.noise) ** 2:
                    log.debug("another start lowers the cost from %.3g to %.3g", self.solution.cost, cost)
                    self.point = point
                    self._solve()
        self.work = work

    def offsets_of(self, run: RunData) -> Real:
        return np.zeros(len(run.samples)) if run.sensors is None else self.point.unknowns[run.sensors]

    def _rates(self, evaluation: Evaluation) -> Real:
        """For each equation, the size of its time derivative; but no less than one that would show over the record."""
        model, rates = self.model, []
        for residual, scale in zip(model.balances, evaluation.state.scale, strict=True):
            timed = [jet for jet in residual.by_jet if model.algebra.meaning[jet].orders[0]]
            size = max(rms(np.nan_to_num(evaluation(jet * residual.by_jet[jet]))) for jet in timed)
            rates.append(max(size, scale / evaluation.state.spline.mesh.axes[0].length ** residual.orders[0]))
        return np.array(rates)

    def tally(self, iterations: float) -> bool:
        self.work += iterations * max(_work(system.mesh, len(self.free)) for system in self.systems)
        self._tick(self.work / self.budget)
        return self.work < self.limit

    def _solve(self) -> Solution:
        """At the present weight and meshes."""
        point = self.point
        pairs = zip(self.systems, point.coefficients, strict=True)
        self.room = sum(system.weigh(self.weight, c, point.unknowns) for system, c in pairs) > 0
        self.__dict__.pop("solution", None)  # which frees its factors
        if self.model.curves:
            bare = reduced(
                np.vstack(
                    [
                        s.linearise(c, point.unknowns, self.free).left
                        for s, c in zip(self.systems, point.coefficients, strict=True)
                    ]
                )
            )
            offsets = self.prior[: len(point.unknowns) - self.model.size]
            self.prior = smoothness_prior(self.model, bare, offsets, point.unknowns, self.freedom)
        self.solution: Solution = minimise(self.systems, point, self.prior, self.free, self.tally)
        self.point = self.solution.point
        pairs = zip(self.systems, self.point.coefficients, strict=True)
        self.residual = np.concatenate(
            [system.fixed_residuals(c, self.point.unknowns)[: system.count] for system, c in pairs]
        )
        probe = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.residual), 1))
        self.freedom = max(float(np.sum(self.leftover(probe) ** 2)) - len(self.model.unknown), 1.0)
        self.noise = math.sqrt(self.residual @ self.residual / self.freedom)
        return self.solution

    def leftover(self, samples: Real) -> Real:
        parts = np.split(samples, np.cumsum([system.count for system in self.systems])[:-1])
        padded = (
            np.pad(part, ((0, one.solver.ends[-1] - len(part)), (0, 0)))
            for part, one in zip(parts, self.solution.linear, strict=True)
        )
        return np.vstack(
            [
                one.solver.project(rows)[1][: len(part)]
                for one, rows, part in zip(self.solution.linear, padded, parts, strict=True)
            ]
        )

    def _moved(self, before: Real, still: float) -> float:
        """How far the estimates have moved, over what counts as standing still."""
        wanted = slice(self.model.size)
        white, pairs = self.solution.problem.covariance(), zip(self.solution.linear, self.systems, strict=True)
        pulls = np.vstack([part.left[: system.count, 1:] for part, system in pairs]) @ white * self.residual[:, None]
        blocks = np.array([block.sum(axis=0) for block in np.array_split(pulls, BLOCKS)])
        std = np.maximum(self.noise * np.sqrt(np.diag(white)), np.linalg.norm(blocks, axis=0))[wanted]
        return float(
            np.max(
                np.abs(self.point.unknowns - before)[wanted] / np.maximum(still * std, AT_REST * self.natural_scale),
                initial=0.0,
            )
        )

    @property
    def natural_scale(self) -> Real:
        """For each unknown, the change that would alter the equation by as much as its largest term."""
        terms, factors = np.zeros(self.model.size), self.model.factors(self.point.unknowns)
        for system, coefficients in zip(self.systems, self.point.coefficients, strict=True):
            for index, one in enumerate(system.collocations):
                evaluation = system.evaluation(one.points, coefficients, self.point.unknowns)
                sizes = np.sqrt(np.mean(evaluation.by_unknowns(one.residual.expression) ** 2, axis=0))
                if one.residual.side is None:
                    largest = system.run.rates[index]  # type: ignore[index]
                else:
                    largest = max(
                        rms(np.nan_to_num(evaluation(slope)))
                        * system.run.samples.scale[self.model.component(jet)]
                        / math.prod(
                            axis.length**order
                            for axis, order in zip(
                                system.mesh.axes, self.model.algebra.meaning[jet].orders, strict=True
                            )
                        )
                        for jet, slope in one.residual.by_jet.items()
                    )
                terms = np.maximum(terms, sizes / max(largest, np.max(sizes * factors, initial=0.0), 1e-300))
        return 1 / np.where(terms > 0, terms, 1.0)

    def _raise_weight(self) -> None:
        while self.room and self.work < self.budget:
            before, self.weight = self.point.unknowns, 10 * self.weight
            self._solve()
            if self._moved(before, STILL) <= 1:
                break

    def _refine(self) -> bool:
        """Returns whether the estimates came to rest. While meshes are cheap, they are held to a finer standard."""
        rough = False
        for attempt in range(MESHES):
            point, noise = self.point, self.noise
            white = self.solution.problem.covariance()
            pulls = (white / np.sqrt(np.diag(white)))[:, : self.model.size]
            runs = zip(self.systems, point.coefficients, self.solution.linear, strict=True)
            meshes = [refined(system, c, point.unknowns, part.left[:, 1:] @ pulls) for system, c, part in runs]
            del runs
            if not all(fits_in_memory(mesh, system.count) for mesh, system in zip(meshes, self.systems, strict=True)):
                break
            needed = self.work + ITERATIONS_A_MESH * max(_work(mesh, len(self.free)) for mesh in meshes)
            if attempt and needed > self.budget * (PATIENCE if rough else 1):
                break
            self.limit = max(self.limit, needed)
            splines = [
                system.scaled(c).spline.moved_to(mesh)
                for system, c, mesh in zip(self.systems, point.coefficients, meshes, strict=True)
            ]
            del self.systems, self.solution  # which frees their memory first
            self.systems = [System(self.model, run, mesh, noise) for run, mesh in zip(self.runs, meshes, strict=True)]
            self.point = Point([spline.coefficients.ravel() for spline in splines], point.unknowns)
            self._solve()
            self.numerical = np.abs(self.point.unknowns - point.unknowns)
            log.debug(
                "mesh %s, weight %g: %s, noise %.3g", meshes[0].shape, self.weight, self.point.unknowns[:5], self.noise
            )
            improving = self.noise < (1 - FALLING) * noise and self.noise > 10 * AT_REST
            rough = improving and bool(np.any(self.numerical[: self.model.size] > EXACT * self.natural_scale))
            if (
                self._moved(point.unknowns, STILL if self.work > GLANCE * self.budget else STILLER) <= 1
                and not improving
            ):
                return True
        return bool(self.numerical.any()) and self._moved(self.point.unknowns - self.numerical, STILL) <= 1


def _work(mesh: Mesh, unknowns: int) -> float:
    """Of one iteration."""
    band = min(mesh.bandwidth, mesh.size)
    return float(
        OVERHEAD
        + mesh.size * (band**2 + ROW_COST * (mesh.stencil * mesh.components) ** 2 + SOLVE_COST * band * (1 + unknowns))
    )
