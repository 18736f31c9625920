"""Seeded textbook experiments: known conditions, steps and pulses, and observations of every kind.

The truths come from closed forms, from Laplace transforms that are inverted numerically, or from SciPy's integrators.
They share no code with ksepl. Each is worked out with a unit length, duration and size, and then put in SI units, each
of which is drawn from twelve decades.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator
from scipy.signal import lfilter
from scipy.special import erfc, erfcx, ive, kve

TALBOT_NODES = 24  # which give about eleven digits
CHEBYSHEV_CELLS = 48
NOISE_LEVELS = (1e-4, 1e-3, 0.01, 0.03)  # as shares of each quantity's standard deviation
COORDINATES = ("t", "x", "r")


class Units(NamedTuple):
    """An experiment's scales, in SI units."""

    length: float
    time: float
    size: float

    @property
    def diffusivity(self):
        return self.length**2 / self.time


class Experiment(NamedTuple):
    """A model, its true parameters, and a table of exact values for each run."""

    equation: str
    truth: dict
    tables: list  # each maps a column's name to its values
    options: dict
    inputs: tuple = ()  # the columns that get no noise


@dataclass
class TextbookProblem:
    """What ``benchmarks.calibrate`` fits and scores."""

    seed: int
    kind: str  # right, wrong or alike
    title: str
    tables: list
    truth: dict
    options: dict
    noise: float
    biased: bool = False  # whether the sensors have offsets

    def save(self, folder):
        """Write a CSV file for each run, and return their paths."""
        paths = [Path(folder) / f"run{number}.csv" for number in range(1, len(self.tables) + 1)]
        for path, table in zip(paths, self.tables, strict=True):
            rows = np.column_stack(list(table.values()))
            np.savetxt(path, rows, fmt="%.12g", delimiter=",", header=",".join(table), comments="")
        return paths


def inverse_laplace(transform, times):
    """Invert a Laplace transform by the fixed Talbot method of Abate and Valko. The result is 0 until time 0."""
    is_later = times > 0
    angles = np.pi * np.arange(1, TALBOT_NODES) / TALBOT_NODES
    cotangents = 1 / np.tan(angles)
    contour = np.r_[1, angles * (cotangents + 1j)]
    weights = np.r_[0.5, 1 + 1j * (angles + (angles * cotangents - 1) * cotangents)]
    radii = 0.4 * TALBOT_NODES / times[is_later]
    terms = weights * np.exp(0.4 * TALBOT_NODES * contour) * transform(radii[:, None] * contour)
    values = np.zeros(len(times))
    values[is_later] = radii / TALBOT_NODES * terms.real.sum(axis=1)
    return values


def _cosh(q, distance):
    """Return 2 exp(-q) cosh(q distance), which does not overflow for a distance up to 1."""
    return np.exp(q * (distance - 1)) + np.exp(-q * (distance + 1))


def _sinh(q, distance):
    """Return 2 exp(-q) sinh(q distance)."""
    return np.exp(q * (distance - 1)) - np.exp(-q * (distance + 1))


def sample_times(generator, counts=(15, 30, 60, 120)):
    """Return times up to 1, spaced evenly or by a constant ratio."""
    count = generator.choice(counts)
    if generator.random() < 0.3:
        return np.geomspace(0.01, 1, count)
    return np.linspace(0, 1, count + 1)[1:]


def long_table(units, name, times, positions, values):
    """Return a table with a row for each sample. ``values`` has a row for each position."""
    return {
        "t": units.time * np.repeat(times, len(positions)),
        "x": units.length * np.tile(positions, len(times)),
        name: units.size * np.transpose(values).ravel(),
    }


def cooling_slab(times, x, diffusivity, biot, loss=0.0):
    """Return the temperature in a unit slab that starts at 1, is insulated at x = 0, and is cooled at x = 1."""

    def transform(s):
        q = np.sqrt((s + loss) / diffusivity)
        return (1 - biot * _cosh(q, x) / (q * _sinh(q, 1) + biot * _cosh(q, 1))) / (s + loss)

    return inverse_laplace(transform, times)


def quench(generator, units, loss=0.0):
    """A slab that is cooled through a film on one face, with three sensors inside."""
    a, biot = generator.uniform(0.3, 1.5), generator.uniform(1, 5)
    times, positions = sample_times(generator), np.array([0.1, 0.5, 0.9])
    values = [cooling_slab(times, x, a, biot, loss) for x in positions]
    length = units.length
    equation = f"T_t = a*T_xx; T(x,0) = {units.size}; T_x(0,t) = 0; -T_x({length},t) = h*T({length},t)"
    truth = {"a": a * units.diffusivity, "h": biot / length}
    return Experiment(equation, truth, [long_table(units, "T", times, positions, values)], {})


def fractional_uptake(times, diffusivity, dimensions):
    """Return the mean concentration in a slab, a cylinder or a sphere of unit radius, after a unit step around it."""

    def transform(s):
        q = np.sqrt(s / diffusivity)
        return dimensions * ive(dimensions / 2, q) / (q * ive(dimensions / 2 - 1, q)) / s

    return inverse_laplace(transform, times)


def uptake(generator, units):
    """The mass that a slab, a cylinder or a sphere takes up after a step at its surface."""
    geometry = str(generator.choice(["slab", "cylinder", "sphere"]))
    dimensions = {"slab": 1, "cylinder": 2, "sphere": 3}[geometry]
    diffusivity, times = generator.uniform(0.8, 2) / dimensions**1.3, sample_times(generator)
    equation = f"c_t = D*lap(c); c(r,0) = 0; c({units.length},t) = 1"
    if geometry == "slab":
        equation = equation.replace("(r,", "(x,") + "; c_x(0,t) = 0"
    table = {"t": units.time * times, "mass": units.size * fractional_uptake(times, diffusivity, dimensions)}
    truth = {"D": diffusivity * units.diffusivity, "M": units.size}
    return Experiment(equation, truth, [table], {"geometry": geometry, "observe": "M*mean(c)"})


def permeation(generator, units):
    """The flux out of a membrane after a step on its other face."""
    diffusivity, times = generator.uniform(0.3, 0.8), sample_times(generator)

    def flux(s):
        q = np.sqrt(s / diffusivity)
        return diffusivity * q * _cosh(q, 0) / _sinh(q, 1) / s

    equation = f"c_t = D*c_xx; c(x,0) = 0; c(0,t) = c0; c({units.length},t) = 0"
    table = {"t": units.time * times, "flux": units.size * units.length / units.time * inverse_laplace(flux, times)}
    truth = {"D": diffusivity * units.diffusivity, "c0": units.size}
    return Experiment(equation, truth, [table], {"observe": f"-D*c_x({units.length},t)"})


def ogata_banks(times, velocity, dispersion, loss=0.0):
    """Return the concentration at x = 1 in a half line, after a unit step at x = 0, with first-order loss."""
    times = np.maximum(times, 1e-12)
    speed, width = np.sqrt(velocity**2 + 4 * loss * dispersion), 2 * np.sqrt(dispersion * times)
    behind, ahead = (1 - speed * times) / width, (1 + speed * times) / width
    front = np.exp((velocity - speed) / (2 * dispersion)) * erfc(behind)
    image = np.exp((velocity + speed) / (2 * dispersion) - ahead**2) * erfcx(ahead)
    return (front + image) / 2


def tracer(generator, units, loss=0.0):
    """The breakthrough of a step or a pulse in a long column, at a Peclet number from 3 to 200."""
    velocity = generator.uniform(2, 3.5)
    dispersion = velocity / 10 ** generator.uniform(0.5, 2.3)
    times = np.linspace(0, 1, generator.choice([30, 60, 120]))
    values, inlet = ogata_banks(times, velocity, dispersion, loss), f"{units.size}"
    if generator.random() < 0.6:
        duration = generator.uniform(0.05, 0.3)
        values -= ogata_banks(times - duration, velocity, dispersion, loss)
        inlet += f"*step({duration * units.time} - t)"
    equation = f"c_t = D*c_xx - v*c_x; c(x,0) = 0; c(0,t) = {inlet}; c(inf,t) = 0"
    truth = {"D": dispersion * units.diffusivity, "v": velocity * units.length / units.time}
    table = {"t": units.time * times, "outlet": units.size * values}
    return Experiment(equation, truth, [table], {"observe": f"c({units.length},t)"})


def head_near_well(times, r, diffusivity, well, loss=0.0):
    """Return the head in an infinite aquifer, where r*h_r = 1 at the well's radius."""

    def transform(s):
        q = np.sqrt((s + loss) / diffusivity)
        return -kve(0, q * r) / (q * well * kve(1, q * well)) * np.exp(q * (well - r)) / s

    return inverse_laplace(transform, times)


def pumping(generator, units, loss=0.0):
    """The drawdown at two distances from a well of finite radius, each in its own file."""
    diffusivity, well, distances = 10 ** generator.uniform(1, 2.5), 0.01, (1.0, generator.uniform(2, 3))
    times = np.geomspace(1e-3, 1, generator.choice([15, 30, 60]))
    heads = [head_near_well(times, r, diffusivity, well, loss) for r in distances]
    transmissivity = 10 ** generator.uniform(-6, 0)
    radius, rate = well * units.length, 2 * np.pi * transmissivity * units.size
    equation = f"S*h_t = K*lap(h); h(r,0) = 0; 2*pi*{radius}*K*h_r({radius},t) = {rate}; h(inf,t) = 0"
    truth = {"S": transmissivity / (diffusivity * units.diffusivity), "K": transmissivity}
    options = {"geometry": "cylinder", "observe": "h(d,t)"}
    options["per_run"] = {"d": [distance * units.length for distance in distances]}
    return Experiment(equation, truth, [{"t": units.time * times, "head": units.size * one} for one in heads], options)


def couple(generator, units):
    """The last profile of a diffusion couple on the whole line, whose joint is at an unknown place."""
    diffusivity, joint = generator.uniform(0.003, 0.015), generator.uniform(0.4, 0.6)
    positions = np.linspace(0, 1, generator.choice([20, 40, 80]))
    values = erfc((joint - positions) / (2 * np.sqrt(diffusivity))) / 2
    equation = f"c_t = D*c_xx; c(x,0) = {units.size}*step(x - x0); c(-inf,t) = 0; c(inf,t) = {units.size}"
    truth = {"D": diffusivity * units.diffusivity, "x0": joint * units.length}
    table = {"x": units.length * positions, "fraction": units.size * values}
    return Experiment(equation, truth, [table], {"observe": f"c(x,{units.time})"})


def bath(generator, units):
    """The concentration in a finite, stirred bath from which a slab takes up a solute."""
    diffusivity, volume, times = generator.uniform(0.5, 1.5), generator.uniform(0.5, 2), sample_times(generator)

    def concentration(s):
        q = np.sqrt(s / diffusivity)
        return 1 / (s + diffusivity * q * _sinh(q, 1) / _cosh(q, 1) / volume)

    equation = (
        f"c_t = D*c_xx; c(x,0) = 0; c(0,t) = B; c_x({units.length},t) = 0; B_t = D*c_x(0,t)/V; B(0) = {units.size}"
    )
    truth = {"D": diffusivity * units.diffusivity, "V": volume * units.length}
    table = {"t": units.time * times, "B": units.size * inverse_laplace(concentration, times)}
    return Experiment(equation, truth, [table], {})


def layers(generator, units):
    """Two layers after a step on the first one's face, with two sensors in each."""
    first, second, joint = generator.uniform(0.5, 2), generator.uniform(0.1, 0.4), generator.uniform(0.4, 0.6)
    times, positions = sample_times(generator), np.array([0.15, 0.35, 0.7, 0.95])

    def temperature(s, x):
        q1, q2 = np.sqrt(s / first), np.sqrt(s / second)
        admittance = np.sqrt(second / first) * np.tanh(q2 * (1 - joint))
        depth = max(joint - x, 0)
        in_first = (_cosh(q1, depth) + admittance * _sinh(q1, depth)) / (
            _cosh(q1, joint) + admittance * _sinh(q1, joint)
        )
        return in_first * _cosh(q2, 1 - max(x, joint)) / _cosh(q2, 1 - joint) / s

    values = [inverse_laplace(lambda s, x=x: temperature(s, x), times) for x in positions]
    equation = (
        f"u_t = dx((D1 + (D2 - D1)*step(x - {joint * units.length}))*u_x); "
        f"u(x,0) = 0; u(0,t) = {units.size}; u_x({units.length},t) = 0"
    )
    truth = {"D1": first * units.diffusivity, "D2": second * units.diffusivity}
    return Experiment(equation, truth, [long_table(units, "u", times, positions, values)], {})


def flash(generator, units, loss=0.0):
    """The back face of a slab whose front gets a short pulse of heat."""
    a, duration = generator.uniform(0.4, 1), generator.uniform(0.01, 0.05)
    times = np.linspace(0, 1, generator.choice([30, 60, 120]))

    def after_step(s):
        q = np.sqrt((s + loss) / a)
        return _cosh(q, 0) / (a * q * _sinh(q, 1)) / s

    values = (inverse_laplace(after_step, times) - inverse_laplace(after_step, times - duration)) / duration
    equation = f"T_t = a*T_xx; T(x,0) = 0; -a*T_x(0,t) = q*step({duration * units.time} - t); T_x({units.length},t) = 0"
    truth = {"a": a * units.diffusivity, "q": units.size * units.length / (duration * units.time)}
    table = {"t": units.time * times, "back": units.size * values}
    return Experiment(equation, truth, [table], {"observe": f"T({units.length},t)"})


def driven_surface(generator, units):
    """A sensor in a half space, whose surface temperature is a column of the table."""
    a, rate = generator.uniform(1, 4), generator.uniform(2, 4)
    times = np.linspace(0, 1, 300)
    values = inverse_laplace(lambda s: np.exp(-np.sqrt(s / a)) * rate / (s * (s + rate)), times)
    table = {"t": units.time * times, "surface": -units.size * np.expm1(-rate * times), "buried": units.size * values}
    equation = "T_t = a*T_xx; T(x,0) = 0; T(0,t) = surface; T(inf,t) = 0"
    options = {"observe": f"buried = T({units.length},t)"}
    return Experiment(equation, {"a": a * units.diffusivity}, [table], options, inputs=("surface",))


def fin(generator, units):
    """The steady profile of a fin with an insulated tip."""
    decay, positions = generator.uniform(1.5, 4), np.linspace(0.05, 0.95, generator.choice([8, 15, 30]))
    equation = f"0 = y_xx - k*y; y(0) = y0; y_x({units.length}) = 0"
    table = {"x": units.length * positions, "y": units.size * np.cosh(decay * (1 - positions)) / np.cosh(decay)}
    return Experiment(equation, {"k": (decay / units.length) ** 2, "y0": units.size}, [table], {})


def reactions(generator, units):
    """A second-order reaction whose product decays, with both species measured."""
    forward, decay, times = generator.uniform(4, 12), generator.uniform(1, 4), sample_times(generator)

    def rates(_, y):
        return [-forward * y[0] ** 2, forward * y[0] ** 2 - decay * y[1]]

    a, b = solve_ivp(rates, (0, 1), [1, 0], "DOP853", times, rtol=1e-11, atol=1e-13).y
    equation = "A_t = -k1*A^2; B_t = k1*A^2 - k2*B; A(0) = A0; B(0) = 0"
    truth = {"k1": forward / (units.time * units.size), "k2": decay / units.time, "A0": units.size}
    return Experiment(equation, truth, [{"t": units.time * times, "A": units.size * a, "B": units.size * b}], {})


def oscillator(generator, units):
    """Two to five swings of a damped oscillator, whose initial position and speed are not given."""
    frequency, damping = 2 * np.pi * generator.uniform(2, 5), generator.uniform(1, 3)
    times = np.linspace(0, 1, generator.choice([60, 120]))
    values = np.exp(-damping * times) * np.cos(frequency * times + generator.uniform(0, 2 * np.pi))
    truth = {"g": 2 * damping / units.time, "k": (frequency**2 + damping**2) / units.time**2}
    return Experiment("y'' + g*y' + k*y = 0", truth, [{"t": units.time * times, "y": units.size * values}], {})


def saturating_uptake(generator, units):
    """Diffusion with Michaelis-Menten consumption, at two doses. It is solved by Chebyshev collocation."""
    diffusivity, top_rate, half_dose = generator.uniform(0.4, 1), generator.uniform(2, 4), generator.uniform(0.7, 1.5)
    doses, times, positions = (1.0, 6.0), np.linspace(0.05, 1, generator.choice([15, 30])), np.array([0.2, 0.5, 0.9])
    nodes = 1 - np.cos(np.pi * np.arange(CHEBYSHEV_CELLS + 1) / CHEBYSHEV_CELLS)  # the slab and its mirror image
    weights = (-1.0) ** np.arange(len(nodes)) * np.r_[2, np.ones(len(nodes) - 2), 2]
    slope = np.outer(weights, 1 / weights) / (nodes[:, None] - nodes + np.eye(len(nodes)))
    slope -= np.diag(slope.sum(axis=1))
    curvature = slope @ slope

    def rate(_, c):
        change = diffusivity * curvature @ c - top_rate * c / (half_dose + c)
        change[[0, -1]] = 0
        return change

    tables = []
    for dose in doses:
        start = np.r_[dose, np.zeros(len(nodes) - 2), dose]
        solution = solve_ivp(rate, (0, 1), start, "LSODA", times, rtol=1e-10, atol=1e-11).y
        values = BarycentricInterpolator(nodes, solution, wi=1 / weights)(positions)
        tables.append(long_table(units, "C", times, positions, values))
    equation = f"C_t = D*C_xx - V*C/(K + C); C(x,0) = 0; C(0,t) = dose; C_x({units.length},t) = 0"
    truth = {"D": diffusivity * units.diffusivity, "V": top_rate * units.size / units.time, "K": half_dose * units.size}
    return Experiment(equation, truth, tables, {"per_run": {"dose": [dose * units.size for dose in doses]}})


EXPERIMENTS = [
    *(quench, uptake, permeation, tracer, pumping, couple, bath, layers, flash, driven_surface),
    *(fin, reactions, oscillator, saturating_uptake),
]
WITH_LOSS = [quench, tracer, pumping, flash]  # whose truth can have a first-order loss that the equation lacks


def with_noise(experiment, generator, share, memory):
    """Return the tables with noise on each measured column. ``memory`` is its correlation from one time to the next."""
    tables = []
    for table in experiment.tables:
        noisy = dict(table)
        sensors = len(np.unique(table["x"])) if "x" in table and "t" in table else 1
        for name in table:
            if name not in (*COORDINATES, *experiment.inputs):
                size = np.concatenate([run[name] for run in experiment.tables]).std()
                draws = generator.standard_normal((100 + len(table[name]) // sensors, sensors))
                noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], draws, axis=0)[100:]
                noisy[name] = table[name] + share * size * noise.ravel()
        tables.append(noisy)
    return tables


def with_redundant_factor(experiment):
    """Return the experiment with its first parameter written as a product of two, which no data can tell apart."""
    name = next(iter(experiment.truth))
    options = dict(experiment.options)
    product = f"({name}*factor)"
    if "observe" in options:
        options["observe"] = re.sub(rf"\b{name}\b", product, options["observe"])
    return experiment._replace(equation=re.sub(rf"\b{name}\b", product, experiment.equation), truth={}, options=options)


def textbook(seed):
    """Return a problem. Of each ten, one lacks a term, and one has two parameters that cannot be told apart."""
    generator = np.random.default_rng([seed, 2])
    kind = ("wrong", "alike", *["right"] * 8)[seed % 10]
    units = Units(*(float(f"{10 ** generator.uniform(low, low + 12):.3g}") for low in (-8, -4, -6)))
    if kind == "wrong":
        make = WITH_LOSS[seed // 10 % len(WITH_LOSS)]
        experiment = make(generator, units, loss=generator.uniform(1, 3))
    else:
        make = EXPERIMENTS[generator.integers(len(EXPERIMENTS))]
        experiment = make(generator, units)
    if kind == "alike":
        experiment = with_redundant_factor(experiment)

    share = generator.choice(NOISE_LEVELS)
    time_count = len(np.unique(experiment.tables[0].get("t", [])))
    memory = generator.uniform(0.3, 0.7) if time_count >= 60 and generator.random() < 0.3 else 0.0
    title = f"{make.__name__}, {share:g} {'correlated' if memory else 'white'} noise, {units}"
    options = {"equation": experiment.equation, **experiment.options}
    tables = with_noise(experiment, generator, share, memory)
    return TextbookProblem(seed, kind, title, tables, experiment.truth, options, share)
