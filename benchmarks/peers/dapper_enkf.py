"""DAPPER's square-root ensemble Kalman filter, on Fourier modes with the coefficients added to the state.

Its forecasts come from ksepl's compiled solver, so that the comparison is of the filters and not of the solvers.
"""

import json
import sys

import dapper
import numpy as np
from dapper import da_methods, mods
from dapper.tools import progressbar

from benchmarks.compare import score
from benchmarks.public_data import TRUTH
from ksepl_cli.equation.conversion import form_of
from ksepl_cli.equation.description import from_terms
from ksepl_cli.pde.grid import Grid
from ksepl_cli.pde.stepper import Stepper

MEMBERS, STEPS = 120, 8
MODES = {"kuramoto_sivishinky": (53, 80), "burgers": (21, 53), "KdV_sine": (21, 32)}
LEAST_NOISE = 1e-4  # a filter needs some
progressbar.disable_progbar = True
dapper.rc.comps["error_only"] = True


def estimate(t, x, u, name, noise, modes, inflation):
    dapper.set_seed(1)
    truth = np.array(list(TRUTH[name].values()))
    grid = Grid(len(x) * (x[1] - x[0]), 3 * modes, 2)
    stepper = Stepper(grid, form_of(from_terms(tuple(TRUTH[name])), "x"), "etdrk4")
    size, seen = 2 * modes, grid.analyse(u[:, None]).view(float)
    variance = max(noise, LEAST_NOISE) ** 2 / (2 * len(x)) * np.append(2, np.ones(size - 1))

    def forecast(ensemble, _, dt):
        states, coefficients = (
            np.ascontiguousarray(part) for part in np.split(np.atleast_2d(ensemble), [size], axis=1)
        )
        later = stepper.advance(states.view(complex), coefficients, 0.0, dt / STEPS, STEPS)
        if later is None:
            raise FloatingPointError
        return np.hstack([later.view(float), coefficients])

    first = mods.GaussRV(mu=np.append(seen[0], 1.1 * truth), C=np.append(variance, (0.1 * truth) ** 2))
    model = mods.HiddenMarkovModel(
        Dyn={"M": size + len(truth), "model": forecast, "noise": 0},
        Obs={"M": size, "model": lambda ensemble: ensemble[..., :size], "noise": mods.GaussRV(C=variance)},
        tseq=mods.Chronology(t[1] - t[0], dko=1, Ko=len(t) - 2, BurnIn=0),
        X0=first,
    )
    method = da_methods.EnKF("Sqrt", N=MEMBERS, infl=inflation, rot=True)
    try:
        method.assimilate(model, np.zeros((len(t), size + len(truth))), seen[1:], fail_gently=False)
    except (FloatingPointError, np.linalg.LinAlgError):
        return dict.fromkeys(TRUTH[name], np.inf)
    return dict(zip(TRUTH[name], method.stats.mu.a[-1, size:], strict=True))


settings = [{"modes": modes, "inflation": factor} for modes in MODES[sys.argv[1]] for factor in (1.0, 1.01, 1.04)]
print(json.dumps(score(estimate, settings, sys.argv[1], float(sys.argv[2]))))
