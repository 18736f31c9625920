"""Seeded problems with known answers. They are solved with NumPy and SciPy alone, and share no code with ksepl."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator
from scipy.signal import lfilter

# u_t + sum(coefficient * term) = 0: the terms, the period, the duration, and whether it is also posed between walls.
EQUATIONS = {
    "heat": ({"u_xx": -0.1}, 2 * np.pi, 4, True),
    "advection": ({"u_x": 1, "u_xx": -0.06}, 2 * np.pi, 5, True),
    "loss": ({"u": 0.3, "u_xx": -0.15}, 2 * np.pi, 4, True),
    "burgers": ({"u_xx": -0.15, "u*u_x": 1}, 2 * np.pi, 3, True),
    "fisher": ({"u": -1, "u_xx": -0.1, "u^2": 1}, 2 * np.pi, 3, True),
    "allen_cahn": ({"u": -1, "u_xx": -0.12, "u^3": 1}, 2 * np.pi, 3, True),
    "kdv": ({"u_xxx": 1, "u*u_x": 1}, 24, 16, False),
    "kdv_burgers": ({"u_xx": -0.1, "u_xxx": 0.3, "u*u_x": 1}, 16, 10, False),
    "ks": ({"u_xx": 1, "u_xxxx": 1, "u*u_x": 1}, 24, 30, False),
    "dispersive_ks": ({"u_xx": 1, "u_xxx": 0.3, "u_xxxx": 1, "u*u_x": 1}, 24, 25, False),
}
FINE, NODES = 128, 48


@dataclass
class Problem:
    seed: int
    kind: str  # right; wrong, if a term is left out; or alike, if the terms are collinear
    title: str
    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    truth: dict
    options: dict
    noise: float  # of the field's size, rounding included
    biased: bool = False  # whether the sensors have offsets

    def save(self, folder):
        """Write the data, and return its path."""
        t = np.repeat(self.t[:, None], len(self.x), axis=1)  # a mesh, lest the table be square
        np.savez(f"{folder}/data.npz", t=t, x=self.x, u=self.u)
        return f"{folder}/data.npz"


def orders(term):
    factors = [factor.partition("^") for factor in term.split("*")]
    return [name.count("x") for name, _, power in factors for _ in range(int(power or 1))]


def waves(generator, phase, count=4):
    return sum(generator.uniform(0.5, 1) / n * np.sin(n * phase + generator.uniform(0, 7)) for n in range(1, count + 1))


def periodic(terms, length, start, t, x):
    """By the integrating-factor Runge-Kutta method."""
    ik = 2j * np.pi * np.fft.rfftfreq(FINE, length / FINE)
    kept = np.arange(len(ik)) < FINE / 3
    linear = -sum(c * ik ** orders(term)[0] for term, c in terms.items() if len(orders(term)) == 1) + 0 * ik
    products = [(c, orders(term)) for term, c in terms.items() if len(orders(term)) > 1]

    def rate(v):
        total = sum(c * np.prod([np.fft.irfft(ik**n * v) for n in ns], axis=0) for c, ns in products)
        return -np.fft.rfft(total) * kept if products else 0 * v

    states = [kept * np.fft.rfft(start)]
    for interval in np.diff(t):
        steps = int(np.ceil(interval / 0.004)) if products else 1
        v, h = states[-1], interval / steps
        half = np.exp(linear * h / 2)
        for _ in range(steps):
            a = rate(v)
            b = rate(half * (v + h / 2 * a))
            c = rate(half * v + h / 2 * b)
            v = half**2 * v + h / 6 * (half**2 * a + 2 * half * (b + c) + rate(half**2 * v + h * half * c))
        states.append(v)
    return (np.array(states) * np.where(ik == 0, 1, 2) @ np.exp(np.outer(ik, x))).real / FINE


def between_walls(terms, length, start, t, x, generator, radians=(3, 9), swings=(0.1, 0.3)):
    """By Chebyshev collocation. Each boundary value swings through some ``radians`` of a cosine over the record."""
    nodes = length / 2 * (1 - np.cos(np.pi * np.arange(NODES + 1) / NODES))
    weights = (-1.0) ** np.arange(NODES + 1) * np.r_[2, np.ones(NODES - 1), 2]
    slope = np.outer(weights, 1 / weights) / (nodes[:, None] - nodes + np.eye(NODES + 1))
    slope -= np.diag(slope.sum(axis=1))
    first, pace, swing = start(nodes), generator.uniform(*radians, 2) / t[-1], generator.uniform(*swings, 2)

    def rate(time, u):
        derivatives = [u, slope @ u, slope @ (slope @ u)]
        change = -sum(c * np.prod([derivatives[n] for n in orders(term)], axis=0) for term, c in terms.items())
        change[[0, -1]] = swing * pace * np.sin(pace * time)
        return change

    solution = solve_ivp(rate, (-t[-1] / 10, t[-1]), first, "LSODA", t, rtol=1e-10, atol=1e-11).y
    return BarycentricInterpolator(nodes, solution, wi=1 / weights)(x).T


def spoiled(u, generator, flaws, most_noise=1.0):
    """With noise of some size and colour, and perhaps rounding, gaps and spikes."""
    size, draws = u.std(), generator.standard_normal(u.shape)
    share = generator.choice([0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2], p=[0.1, 0.1, 0.1, 0.25, 0.2, 0.15, 0.1])
    share = min(share, most_noise)
    colour = generator.choice(["white", "autocorrelated", "heteroscedastic"], p=[0.6, 0.25, 0.15]) if share else "no"
    if colour == "autocorrelated":
        draws = _correlated(generator, u.shape, memory=generator.uniform(0.5, 0.9))
    if colour == "heteroscedastic":
        draws *= (level := 0.2 * size + np.abs(u - u.min())) / np.sqrt(np.mean(level**2))
    flaws.append(f"{share:g} {colour} noise")
    noisy = u + share * size * draws
    if generator.random() < 0.2:
        step = size * 10.0 ** generator.uniform(-4, -1.5)
        noisy = step * np.round(noisy / step)
        flaws.append("rounded")
    share = float(np.std(noisy - u) / size)
    if generator.random() < 0.15:
        spikes = generator.choice(u.size, generator.integers(1, 6), replace=False)
        noisy.flat[spikes] += generator.uniform(4, 20, len(spikes)) * size
        flaws.append("spikes")
    if generator.random() < 0.2:
        noisy[generator.random(u.shape) < (lost := generator.uniform(0.05, 0.4))] = np.nan
        flaws.append(f"{lost:.0%} missing")
    return noisy, share


def _correlated(generator, shape, memory):
    draws = generator.standard_normal((shape[0] + 100, shape[1]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], draws, axis=0)[100:]


def collinear(generator, t, x, length):
    """Data that several sets of values fit exactly, and the terms to ask for."""
    phase, time = 2 * np.pi * x / length, t[:, None] / t[-1]
    match generator.integers(4):
        case 0:
            return "one decaying mode", np.exp(-time) * np.sin(2 * phase + 1), ["u", "u_xx"]
        case 1:
            return "one travelling mode", np.sin(phase - 5 * time), ["u_x", "u_xxx"]
        case 2:
            offsets = (phase - 4 * time + np.pi) % (2 * np.pi) - np.pi
            return (
                "one soliton",
                sum(np.cosh(2.5 * (offsets + n * 2 * np.pi)) ** -2 for n in (-1, 0, 1)),
                ["u_x", "u_xxx", "u*u_x"],
            )
    return "one fading mode", np.exp(-2 * time) * np.cos(phase - 3 * time), ["u_x", "u_xx", "u_xxxx"]


def problem(seed):
    generator = np.random.default_rng(seed)
    kind = ("wrong", "alike", *["right"] * 8)[seed % 10]
    name = generator.choice([name for name in EQUATIONS if kind != "wrong" or name != "heat"])
    terms, length, duration, walls = EQUATIONS[name]
    terms = {term: value * generator.uniform(0.85, 1.15) for term, value in terms.items()}
    ends = generator.choice(
        ["periodic", "window", "walls" if walls and kind != "alike" else "periodic"], p=[0.5, 0.2, 0.3]
    )

    t = np.linspace(
        0, duration * generator.uniform(0.6, 1.4), generator.choice([20, 40, 80, 160]) * (1 if walls else 2)
    )
    flaws, options = [name, ends], {}
    if generator.random() < 0.2:
        t[1:] += generator.uniform(-0.3, 0.3, len(t) - 1) * t[1]
        flaws.append("uneven times")
    count = generator.choice([8, 16, 32, 64] if walls else [32, 48, 64])
    span = length * (generator.uniform(0.4, 0.7) if ends == "window" else 1)
    x = np.linspace(0, span, count, endpoint=ends != "periodic")
    if generator.random() < 0.25:
        x[1:-1] += generator.uniform(-0.35, 0.35, count - 2) * x[1]
        options = {"length": length} if ends == "periodic" else {}
        flaws.append("uneven sensors")
    flaws.append(f"{len(t)} x {count}")

    shape_seed = generator.integers(2**32)

    def start(places):
        values = waves(np.random.default_rng(shape_seed), 2 * np.pi * places / length * (0.8 if ends == "walls" else 1))
        return 0.45 + 0.2 * values if name == "fisher" else values

    asked = list(terms)
    if kind == "alike":
        flaws[0], u, asked = collinear(generator, t, x, length)
    elif ends == "walls":
        u = between_walls(terms, length, start, t, x, generator)
    else:
        u = periodic(terms, length, start(length * np.arange(FINE) / FINE), t, x)
    if kind == "wrong":
        flaws.append(f"without {asked.pop(generator.integers(len(asked)))}")
    elif kind == "right" and generator.random() < 0.2:
        asked.append(str(generator.choice([term for term in ("u_x", "u", "u*u_x", "u^2") if term not in terms])))
        flaws.append(f"spare {asked[-1]}")
    u, noise = spoiled(u, generator, flaws)
    if all(min(orders(term)) > 0 for term in terms) and kind == "right" and generator.random() < 0.5:
        u = u + 10 ** generator.uniform(0, 3)
        flaws.append("large mean")

    time, space, size = 10 ** generator.uniform(-3, 3, 3) if generator.random() < 0.5 else (1, 1, 1)
    truth = {
        term: terms.get(term, 0.0) / time * space ** sum(orders(term)) / size ** (len(orders(term)) - 1)
        for term in asked
    }
    options = {"terms": asked} | {key: value * space for key, value in options.items()}
    return Problem(seed, kind, ", ".join(flaws), time * t, space * x, size * u, truth, options, noise)


def with_offsets(case, generator):
    """The problem with a constant error on each sensor, of 1% to 10% of the field's size."""
    size = np.nanmedian(np.abs(case.u - np.nanmedian(case.u))) * 1.5  # which spikes do not inflate
    share = 10 ** generator.uniform(-2, -1)
    offsets = share * size * generator.standard_normal(len(case.x))
    return replace(case, u=case.u + offsets, title=f"{case.title}, offsets of {share:.2f}", biased=True)


def few_sensors(seed, generator):
    """A long record of four to eight sensors between driven boundaries, as on a rod or in a stream bed."""
    kind = "wrong" if seed % 10 == 0 else "right"
    names = [name for name, (*_, walls) in EQUATIONS.items() if walls and (kind, name) != ("wrong", "heat")]
    name = generator.choice(names)
    terms = {term: value * generator.uniform(0.85, 1.15) for term, value in EQUATIONS[name][0].items()}
    length, count = generator.uniform(1, 2), generator.integers(4, 9)
    t = np.linspace(0, generator.uniform(15, 30), generator.choice([100, 200, 400]))
    x = np.linspace(0, length, count)
    flaws = [name, "few sensors", f"{len(t)} x {count}"]
    if generator.random() < 0.3:
        x[1:-1] += generator.uniform(-0.25, 0.25, count - 2) * x[1]
        flaws.append("uneven sensors")

    shape_seed = generator.integers(2**32)

    def start(places):
        return 0.3 + 0.1 * waves(np.random.default_rng(shape_seed), np.pi * places / length, count=2)

    u = between_walls(terms, length, start, t, x, generator, radians=(10, 30), swings=(0.2, 0.5))
    if len(u) < len(t):  # a boundary has gone negative, where the logistic equation blows up
        u = between_walls(terms, length, start, t, x, generator, radians=(10, 30), swings=(0.05, 0.1))
    asked = list(terms)
    if kind == "wrong":
        flaws.append(f"without {asked.pop(generator.integers(len(asked)))}")
    u, noise = spoiled(u, generator, flaws)
    truth = {term: terms[term] for term in asked}
    return Problem(seed, kind, ", ".join(flaws), t, x, u, truth, {"terms": asked}, noise)


def instrumented(seed):
    """A problem with the flaws of real instruments. Of each three, two have few sensors, and two have offsets."""
    generator = np.random.default_rng([seed, 1])
    if seed % 3 == 0:
        return with_offsets(problem(seed), generator)
    case = few_sensors(seed, generator)
    return with_offsets(case, generator) if seed % 3 == 1 else case


def step_response(t, x, diffusivity, loss, is_flux):
    """u_t = diffusivity*u_xx - loss*u on a unit line, with no flux at 1, after a unit step of u or of -u_x at 0."""
    decay = np.sqrt(loss / diffusivity)
    k = np.pi * (np.arange(400) + (0.0 if is_flux else 0.5))
    rates = diffusivity * k**2 + loss
    if is_flux:
        steady = np.cosh(decay * (1 - x)) / (decay * np.sinh(decay))
        modes = np.where(k > 0, 2.0, 1.0)[:, None] * np.cos(np.outer(k, x))
    else:
        steady = np.cosh(decay * (1 - x)) / np.cosh(decay)
        modes = 2 * k[:, None] * np.sin(np.outer(k, x))
    u = np.zeros((len(t), len(x)))
    u[t > 0] = steady - (diffusivity / rates * np.exp(-np.outer(t[t > 0], rates))) @ modes
    if not is_flux:
        u[np.ix_(t == 0, x == 0)] = 1.0
    return u


def stepped(seed):
    """A record between open boundaries, at one of which the value or the flux makes one step, or a square wave."""
    generator = np.random.default_rng([seed, 2])
    is_flux, is_square = generator.random(2) < 0.5
    diffusivity, loss = generator.uniform(0.1, 0.4), generator.uniform(0.2, 1)
    rows = generator.choice([60, 120, 300] if is_square else [12, 25, 60])
    t = np.linspace(0, generator.uniform(2, 4) * (3 if is_square else 1), rows)
    x = np.linspace(generator.choice([0, 0, 0.1]), 1, generator.choice([5, 8, 11, 21]))

    first_row = generator.choice([0, generator.integers(rows // 4)])
    delay = generator.choice([0, 1e-6, generator.random(), generator.random()])  # with 0, a row shows the wall alone
    switches = np.array([t[first_row] + delay * t[1]])
    if is_square:
        switches = np.arange(switches[0], t[-1], t[-1] / generator.uniform(3, 7))
    u = sum((-1) ** count * step_response(t - at, x, diffusivity, loss, is_flux) for count, at in enumerate(switches))

    kind = "square wave" if is_square else "step"
    flaws = [
        f"{kind} of {'flux' if is_flux else 'value'} at row {first_row + delay:.2f}",
        f"{rows} x {len(x)} from {x[0]}",
    ]
    # One step is a short record, which heavier noise leaves too little of to determine two parameters.
    u, noise = spoiled(u, generator, flaws, most_noise=1.0 if is_square else 0.03)
    truth = {"u": loss, "u_xx": -diffusivity}
    return Problem(seed, "right", ", ".join(flaws), t, x, u, truth, {"terms": list(truth)}, noise)
