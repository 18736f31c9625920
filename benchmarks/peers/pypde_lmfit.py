"""What a user would write to fit one curve: py-pde solves the model, and lmfit varies its parameters.

    python -m benchmarks.peers.pypde_lmfit CURVE FILE GUESSES CELLS INTEGRATOR

The rates are evaluated with NumPy, since py-pde's default would compile them again for each set of parameters.
"""

import json
import sys

import lmfit
import numpy as np
import pde

TOLERANCE = 1e-6
DIFFERENCE_STEP = 1e-3  # relative. It must be well above the integrator's tolerance.


class Model(pde.PDEBase):
    """An equation whose rate is a function of the field."""

    def __init__(self, rate):
        super().__init__()
        self.rate = rate

    def evolution_rate(self, state, t=0):
        return self.rate(state)


def solved(rate, start, times, integrator):
    """Return the field at each of the times."""
    storage = pde.MemoryStorage()
    options = {"solver": "scipy", "method": integrator, "rtol": TOLERANCE, "atol": TOLERANCE / 100}
    Model(rate).solve(start, t_range=times[-1], tracker=storage.tracker(times), backend="numpy", **options)
    return list(storage)


def at(position, fields):
    return np.array([np.interp(position, field.grid.axes_coords[0], field.data) for field in fields])


def quench(grid, solve, a, h):
    conditions = {"x-": {"derivative": 0}, "x+": {"type": "mixed", "value": h}}
    return at(0.5, solve(lambda u: a * u.laplace(conditions), pde.ScalarField(grid, 1.0)))


def sphere(grid, solve, D, M):
    conditions = {"r-": {"derivative": 0}, "r+": {"value": 1}}
    return M * np.array([field.average for field in solve(lambda c: D * c.laplace(conditions), pde.ScalarField(grid))])


def column(grid, solve, D, v):
    conditions = {"x-": {"value": 1}, "x+": {"derivative": 0}}
    return at(1, solve(lambda c: D * c.laplace(conditions) - v * c.gradient(conditions)[0], pde.ScalarField(grid)))


def well(grid, solve, S, K):
    """The coordinate is log(r), since py-pde's cells are even."""
    conditions = {"x-": {"derivative": -1 / K}, "x+": {"value": 0}}
    diffusivity = K / S * np.exp(-2 * grid.axes_coords[0])
    return at(0, solve(lambda h: h.laplace(conditions) * diffusivity, pde.ScalarField(grid)))


def main(name, path, guesses, cells, integrator):
    times, values = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    model, grid = {
        "quench": (quench, pde.CartesianGrid([(0, 1)], cells)),
        "sphere": (sphere, pde.SphericalSymGrid(1, cells)),
        "column": (column, pde.CartesianGrid([(0, 1.5)], cells)),
        "well": (well, pde.CartesianGrid([(np.log(0.01), np.log(100))], cells)),
    }[name]

    def residuals(parameters):
        return (
            model(grid, lambda rate, start: solved(rate, start, times, integrator), **parameters.valuesdict()) - values
        )

    parameters = lmfit.create_params(**{key: {"value": value, "min": 0} for key, value in guesses.items()})
    result = lmfit.minimize(residuals, parameters, epsfcn=DIFFERENCE_STEP**2, xtol=1e-4, ftol=1e-4)
    print(json.dumps({"estimates": result.params.valuesdict(), "solves": result.nfev}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]), int(sys.argv[4]), sys.argv[5])
