"""What every choice for a periodic fit draws on: the record, its survey, the weak form, and a budget of work.

``starts`` proposes first guesses, ``first_setup`` makes the first choices for them, ``adaptation`` improves those after
a trial run, and ``search`` repeats that until nothing changes.

If a field's mean is large, the equation is centred on it, as ``equation.centring`` explains. Guesses and estimates are
always the equation's own parameters, but scales and tolerances are those of the centred parameters. With no large
mean, the two are the same.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ksepl_cli.data.periodic import Snapshots
from ksepl_cli.equation.centring import centred, has_products_of
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.form import Form
from ksepl_cli.pde.grid import Grid, kept_modes, points_for
from ksepl_cli.pde.stepper import Stepper
from ksepl_cli.spec.options import Options
from ksepl_cli.spectral.setup import Setup
from ksepl_cli.spectral.survey import NOISY, Survey, survey_record
from ksepl_cli.spectral.trials import Outcome, trial
from ksepl_cli.spectral.weak_form import FourierWeakForm
from ksepl_cli.support.arrays import Real
from ksepl_cli.support.errors import InputError

# Work is counted as in ``Setup.work``. The budget is for the trials, and again for the fit.
MIN_BUDGET = 3e8  # about five seconds
BUDGET_PER_SAMPLE = 1500  # so that a large record is not held to the budget of a small one
DISCOVERY_SEARCHES = 4  # discovery divides the least budget among this many sets of terms
MIN_SCALE = 0.2  # of a parameter's natural scale, so that one whose guess is near zero can still move
SIGNAL_MARGIN = 1.25  # times the modes that show in noisy data, as the field has more below its noise
ILL_POSED_GROWTH = 3.0  # e-foldings between snapshots: short waves that grow by more explode at any step


@dataclass
class Planner:
    """A record and an equation to plan a fit for, with the work spent so far. ``make_planner`` makes one."""

    record: Snapshots
    options: Options
    means: dict[str, float]  # by field: those that are large, and enter a product
    form: Form  # with every term that may be fitted, and centred on those means
    survey: Survey
    weak: FourierWeakForm
    budget: float  # of work, for one search
    work: float = 0.0  # spent on all trials so far

    @property
    def work_per_snapshot(self) -> float:
        """The most work that one forecast may take."""
        return self.budget / len(self.survey.stretch.t)

    @property
    def first_modes(self) -> int:
        """The number of modes that a model starts with."""
        survey = self.survey
        if survey.noise < NOISY * survey.size:
            margin = 1.0
        elif survey.noise_is_measured:
            margin = SIGNAL_MARGIN
        else:  # the spectrum is still falling where the data's modes end
            margin = SIGNAL_MARGIN**2
        return math.ceil(survey.signal * margin) + 2

    def scales(self, guesses: dict[str, float]) -> dict[str, float]:
        """Return the estimator's scale for each centred parameter: the size of its guess, unless that is small.

        A guess may exceed its natural scale if it cancels a known term, as that of ``u*u_x`` cancels a fixed ``u_x``.
        It must then move by far less than its size, so the natural scale is taken.
        """
        natural_scale = self.weak.natural_scale(guesses)
        scales = {}
        for name, value in self.weak.centred_values(guesses, at=guesses).items():
            size = abs(value)
            if self.means:
                size = min(size, natural_scale[name])
            scales[name] = max(size, MIN_SCALE * natural_scale[name])
        return scales

    def holding(self, fixed: dict[str, float]) -> "Planner":
        """Return a planner for the same record, with more parameters fixed."""
        options = self.options.model_copy(update={"fix": self.options.fix | fixed})
        return replace(self, options=options, weak=replace(self.weak, fixed=options.fix))

    def growth(self, guesses: dict[str, float], modes: int) -> Real:
        """Return, for each shell ``(modes,)``, the most e-foldings that the linear terms add between two snapshots."""
        grid = Grid(self.record.lengths, 2 * modes, 1)
        rates = self.form.rates(self.weak.values(guesses), grid.wavenumbers)
        growth = np.full(modes, -np.inf)
        np.maximum.at(growth, grid.shells, rates.real.max(axis=0) * self.survey.stretch.interval)
        return growth

    def is_ill_posed(self, guesses: dict[str, float], modes: int) -> bool:
        """Return whether the linear terms make the shortest waves explode, in a model with this many modes."""
        return bool(self.growth(guesses, modes)[-1] > ILL_POSED_GROWTH)

    def is_undamped(self, setup: Setup) -> bool:
        """Return whether the model's shortest waves turn far faster than they decay, so that errors in them last."""
        grid = Grid(self.record.lengths, setup.points, self.form.degree, components=len(self.form.components))
        return Stepper(grid, self.form, "etdrk4").undamped(self.weak.values(setup.guesses))

    def tried_on(self, setup: Setup) -> Snapshots:
        """Return the part of the record on which these choices get a full trial."""
        if setup.method == "held":
            return self.survey.stretch
        return self.survey.window

    def trial(self, setup: Setup, record: Snapshots) -> Outcome:
        """Make a trial run, and count its work."""
        self.work += setup.work(record.interval) * len(record.t)
        return trial(setup, record)


def make_planner(record: Snapshots, options: Options) -> Planner:
    """Check the options against a record, survey it, and return a planner for it."""
    form = form_of(options.pde(), "xyz"[: len(record.shape)])
    if options.points and options.modes and options.modes > kept_modes(options.points, form.degree):
        raise InputError(f"--modes needs --points of at least {points_for(options.modes, form.degree)}. Raise that.")
    if options.every and len(record.t) <= 2 * options.every:
        raise InputError(f"--every leaves too few of the {len(record.t)} snapshots. Lower it.")

    if options.every:  # the user's thinning is not added to
        survey = survey_record(record.rows(every=options.every), every=1, noise=options.noise)
    else:
        survey = survey_record(record, noise=options.noise)

    min_budget = MIN_BUDGET / DISCOVERY_SEARCHES if options.discover else MIN_BUDGET
    budget = max(min_budget, BUDGET_PER_SAMPLE * survey.stretch.u.size)
    means = {name: mean for name, mean in survey.means.items() if has_products_of(form, name)}
    form = centred(form, means)
    return Planner(record, options, means, form, survey, FourierWeakForm(survey, form, options.fix), budget)
