"""What every choice for a periodic fit draws on: the record, its survey, the weak form, and a budget of work.

``starts`` proposes first guesses, ``first_setup`` makes the first choices for them, ``adaptation`` improves those after
a trial run, and ``search`` repeats that until nothing changes.
"""

import math
from dataclasses import dataclass

import numpy as np

from ksepl_cli.data.periodic import Snapshots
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
    form: Form  # with every term that may be fitted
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
        """Return the estimator's scale for each unknown: the size of its guess, unless that is small."""
        natural_scale = self.weak.natural_scale(guesses)
        return {name: max(abs(value), MIN_SCALE * natural_scale[name]) for name, value in guesses.items()}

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
    return Planner(record, options, form, survey, FourierWeakForm(survey, form, options.fix), budget)
