"""DeepXDE's inverse problem: Adam for a third of the time allowed, then L-BFGS, on one core.

Inputs and outputs are scaled, and the coefficients start at twice the truth. The setting that is nearest to the truth
after a short run is then given the whole time, on one seed.
"""

import json
import os
import sys
import time

import numpy as np

from benchmarks.compare import TRUTH, load
from benchmarks.public_data import largest_error

SETTINGS = [{"layers": [32] * 3, "weight": 0.1}, {"layers": [20] * 6, "weight": 1.0}]
TUNING = 0.1  # of the time, for each setting
MOST_SAMPLES, COLLOCATION = 4000, 1500


def estimate(t, x, u, truth, seconds, layers, weight):
    import deepxde as dde
    import torch

    torch.set_num_threads(1)
    dde.config.set_default_float("float64")
    dde.config.set_random_seed(0)
    if u.ndim == 2:
        t, x, u = np.repeat(t, len(x)), np.tile(x, len(t)), u.ravel()
    kept = np.random.default_rng(0).permutation(len(u))[:MOST_SAMPLES]
    points, size = np.column_stack([x, t])[kept], float(u.std())
    factors = {term: dde.Variable(2.0) for term in truth}

    def residual(at, field):
        series = [field]
        for _ in range(max(term.count("x") for term in truth)):
            series.append(dde.grad.jacobian(series[-1], at, j=0))
        terms = {term: series[term.count("x")] * (field if "*" in term else 1) for term in truth}
        return (dde.grad.jacobian(field, at, j=1) + sum(factors[k] * truth[k] * terms[k] for k in truth)) / size

    box = dde.geometry.Rectangle(points.min(axis=0), points.max(axis=0))
    data = dde.data.PDE(box, residual, [dde.icbc.PointSetBC(points, u[kept, None])], num_domain=COLLOCATION)
    net = dde.nn.FNN([2, *layers, 1], "tanh", "Glorot normal")
    middle, half = torch.tensor(points.mean(axis=0)), torch.tensor(points.std(axis=0))
    net.apply_feature_transform(lambda at: (at - middle) / half)
    net.apply_output_transform(lambda _, out: float(u.mean()) + size * out)
    model, began = dde.Model(data, net), time.process_time()
    options = {"loss_weights": [weight, size**-2], "external_trainable_variables": list(factors.values()), "verbose": 0}
    model.compile("adam", lr=3e-3, **options)
    while time.process_time() - began < seconds / 3:
        model.train(iterations=100, verbose=0)
    dde.optimizers.set_LBFGS_options(maxiter=50)
    model.compile("L-BFGS", **options)
    while time.process_time() - began < seconds:
        model.train(verbose=0)
    return {term: truth[term] * factors[term].item() for term in truth}


def main(name, share, seconds):
    os.environ["DDE_BACKEND"] = "pytorch"

    def error(setting, share_of_time):
        found = estimate(*load(name, share), TRUTH[name], share_of_time * seconds, **setting)
        return np.nan_to_num(largest_error(found, TRUTH[name]), nan=np.inf)

    best = min(SETTINGS, key=lambda setting: error(setting, TUNING))
    print(json.dumps({"error": error(best, 1), "seconds": seconds, "setting": best}))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))
