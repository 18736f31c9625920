"""Seeded records with known answers, each with one flaw of real data. Nothing here uses ksepl.

Each is an exact solution, or comes from an independent solver. ``u`` has the shape (time, space).
"""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from benchmarks import problems
from benchmarks.walled import noisy

KS = {"u_xx": 1, "u_xxxx": 1, "u*u_x": 1}
BURGERS = {"u_xx": -0.1, "u*u_x": 1}
DRIFTING_KS = {"u_x": 1.23, "u_xx": 1.7, "u_xxx": -0.25, "u_xxxx": 0.8, "u*u_x": 2.5}


def as_npz(name="data.npz", **arrays):
    np.savez(name, **arrays)
    return name


def as_csv(header, t, u, digits="%.8g"):
    np.savetxt("data.csv", np.column_stack([t, u]), fmt=digits, delimiter=",", header=",".join(header), comments="")
    return "data.csv"


def ring(points, length=2 * np.pi):
    """Evenly spaced positions on one period."""
    return length * np.arange(points) / points


def white_noise(std, shape, seed=0):
    return std * np.random.default_rng(seed).standard_normal(shape)


def rounded(u, resolution):
    return resolution * np.round(u / resolution)


def waves(t, x, speed=0.0, diffusivity=0.0, modes=6, seed=0):
    """The exact solution of u_t + speed*u_x = diffusivity*u_xx from waves of amplitude 1/k and random phase."""
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, modes)
    time = np.reshape(t, (-1, 1))
    u = np.zeros((len(time), len(x)))
    for k, phase in enumerate(phases, start=1):
        u += np.exp(-diffusivity * k**2 * time) * np.sin(k * (x - speed * time) + phase) / k
    return u


def derivative(u, order=1):
    """The spectral derivative of samples on a period of 2 pi."""
    k = np.arange(len(u) // 2 + 1)
    return np.fft.irfft((1j * k) ** order * np.fft.rfft(u))


def solve_on_ring(rate, initial, t, x):
    """Solve u_t = rate(time, nodes, u) on a period of 2 pi by the method of lines, on a grid thrice as fine as x."""
    nodes = ring(3 * len(x))
    solution = solve_ivp(
        lambda time, u: rate(time, nodes, u), (t[0], t[-1]), initial(nodes), "DOP853", t, rtol=1e-11, atol=1e-12
    )
    return solution.y.T[:, ::3]


def six_waves(x):
    return waves(0.0, x)[0]


def chaos(terms, length, t, x):
    """A periodic solution with no mean, sampled after it has had 30 units of time to reach its attractor."""
    initial = problems.waves(np.random.default_rng(0), ring(problems.FINE))
    return problems.periodic(terms, length, initial, np.append(t[0] - 30, t), x)[1:]


# Periodic records. Each function writes a file in the working folder, and returns its name.


def fast_advection_clean():
    """The shortest wave moves almost a whole wavelength between snapshots."""
    t, x = np.arange(40.0), ring(32)
    return as_npz(t=t, x=x, u=waves(t, x, speed=1, diffusivity=0.002))


def fast_advection_noisy():
    """All but the longest wave move more than half a wavelength between snapshots."""
    t, x = 2.0 * np.arange(40), ring(32)
    return as_npz(t=t, x=x, u=noisy(waves(t, x, speed=1, diffusivity=0.002), 0.02, seed=0))


@cache
def _kuramoto_sivashinsky():
    t, x = 0.4 * np.arange(120), ring(64, length=22)
    return t, x, chaos(KS, 22, t, x)


@cache
def long_ks():
    """t, x and u of a long and finely sampled chaotic record, whose size makes up for heavy noise."""
    t, x = 0.4 * np.arange(200), ring(512, length=60)
    return t, x, chaos(KS, 60, t, x)


def ks_10_snapshots():
    """The snapshots are too far apart for a time derivative."""
    t, x, u = _kuramoto_sivashinsky()
    return as_npz(t=t[::13], x=x, u=u[::13])


def ks_one_spike():
    t, x, u = _kuramoto_sivashinsky()
    measured = noisy(u, 0.02, seed=0)
    measured[70, 13] += 10 * u.std()
    return as_npz(t=t, x=x, u=measured)


def ks_stuck_sensor():
    t, x, u = _kuramoto_sivashinsky()
    measured = noisy(u, 0.05, seed=0)
    measured[:, 20] = measured[0, 20]
    return as_npz(t=t, x=x, u=measured)


def table_of_4_decimals():
    """The positions are rounded too, so they are not quite even. A zero fills the corner of the table."""
    t, x = 0.05 * np.arange(40), ring(32)
    header = [f"{value:.4f}" for value in (0, *x)]
    return as_csv(header, t, waves(t, x, speed=2, diffusivity=0.3, modes=3), digits="%.4f")


def _burgers(t, x):
    nodes = ring(problems.FINE)
    initial = 0.2 + 0.7 * np.sin(nodes) + 0.3 * np.cos(2 * nodes + 0.5)
    return problems.periodic(BURGERS, 2 * np.pi, initial, t, x)


def burgers_rounded():
    """Rounding to two decimals is the only noise."""
    t, x = 0.04 * np.arange(100), ring(64)
    return as_npz(t=t, x=x, u=_burgers(t, x).round(2))


def burgers_8_snapshots():
    t, x = 0.52 * np.arange(8), ring(64)
    return as_npz(t=t, x=x, u=noisy(_burgers(t, x), 0.02, seed=0))


def heat_kelvin_float32():
    """A tenth of a kelvin on top of room temperature, in single precision and SI units."""
    t, angle, radius = 10.0 * np.arange(100), ring(64), 0.01
    u = 293.15 + 0.05 * waves(t, angle, diffusivity=2.5e-8 / radius**2)
    return as_npz(t=t, x=radius * angle, u=u.astype(np.float32))


def heat_long_tail():
    """The signal sinks below the noise after a quarter of the record."""
    t, x = 0.5 * np.arange(300), ring(32)
    u = waves(t, x, diffusivity=0.1)
    return as_npz(t=t, x=x, u=u + white_noise(0.02, u.shape))


def two_runs():
    t, x = 0.1 * np.arange(30), ring(24)
    first = waves(t, x, speed=1, diffusivity=0.05)
    second = 0.5 * waves(t, x, speed=1, diffusivity=0.05, seed=1)
    return as_npz(t=t, x=x, u=np.stack([first, second]))


def string():
    """Two standing waves of u_tt = 4*u_xx."""
    t, x = 0.05 * np.arange(60), ring(48)
    u = np.outer(np.cos(2 * t), np.sin(x)) + 0.4 * np.outer(np.cos(4 * t), np.sin(2 * x))
    return as_npz(t=t, x=x, u=u)


def relaxing():
    """u_t = 0.1*u_xx + 0.5*(1 - u), whose parameters enter as a product."""
    t, x = 0.05 * np.arange(60), ring(48)
    u = 1 + np.exp(-0.5 * t[:, None]) * (0.3 * waves(t, x, diffusivity=0.1) - 1)
    return as_npz(t=t, x=x, u=u)


def sine_reaction():
    def rate(time, x, u):
        return 0.1 * derivative(u, 2) + np.sin(u)

    t, x = 0.05 * np.arange(60), ring(48)
    return as_npz(t=t, x=x, u=solve_on_ring(rate, six_waves, t, x))


def continuity():
    """A density u, carried by a velocity v that is also in the file."""

    def velocity(time, x):
        return 1 + 0.3 * np.sin(x - time)

    def rate(time, x, u):
        return -derivative(velocity(time, x) * u)

    t, x = 0.05 * np.arange(60), ring(48)
    u = solve_on_ring(rate, lambda nodes: 2 + np.cos(nodes), t, x)
    return as_npz(t=t, x=x, u=u, v=velocity(t[:, None], x))


def varying_diffusivity():
    def rate(time, x, u):
        return (0.1 + 0.04 * np.sin(x)) * derivative(u, 2)

    t, x = 0.05 * np.arange(60), ring(48)
    return as_npz(t=t, x=x, u=noisy(solve_on_ring(rate, six_waves, t, x), 0.02, seed=0))


def plate():
    """One mode of u_t = 0.1*lap(u), with the shape (time, x, y)."""
    t, x = 0.05 * np.arange(30), ring(16)
    u = np.exp(-0.2 * t)[:, None, None] * np.outer(np.sin(x), np.cos(x))
    return as_npz(t=t, x=x, y=x, u=u)


def soliton_noisy():
    """One soliton of u_t + 6*u*u_x + u_xxx = 0, which u_t + u_x = 0 fits as well."""
    t, x = 0.1 * np.arange(60), ring(128, length=40)
    distance = (x - 12 - t[:, None] + 20) % 40 - 20
    return as_npz(t=t, x=x, u=noisy(0.5 / np.cosh(distance / 2) ** 2, 0.02, seed=0))


def one_wave():
    """With one wavenumber, u_x is proportional to u_xxx, and u_xx to u_xxxx."""
    t, x = 0.1 * np.arange(60), ring(32)
    return as_npz(t=t, x=x, u=np.exp(-0.1 * t[:, None]) * np.sin(x - t[:, None]))


def ks_with_mean(mean):
    """DRIFTING_KS with 5% noise. Adding a mean lowers the coefficient of u_x by mean times that of u*u_x."""
    t, x, u = _drifting_ks()
    return as_npz(f"mean_{mean:g}.npz", t=t, x=x - 11, u=mean + noisy(u, 0.05, seed=0))


@cache
def _drifting_ks():
    t, x = 5 + 0.25 * np.arange(100), ring(200, length=47)
    return t, x, chaos(DRIFTING_KS, 47, t, x)


# Records with boundaries.


def window():
    """A little over half of a period."""
    t, x = 0.1 * np.arange(30), ring(24)[:14]
    return as_npz(t=t, x=x, u=waves(t, x, speed=1, diffusivity=0.05))


def heat_walls_noisy():
    """Half a sine wave: its two ends are equal, but it is not periodic."""
    t, x = 0.01 * np.arange(60), np.linspace(0, 1, 41)
    u = np.outer(np.exp(-0.1 * np.pi**2 * t), np.sin(np.pi * x))
    return as_npz(t=t, x=x, u=noisy(u, 0.01, seed=0))


def forced_kdv():
    """A manufactured solution, which starts from zero."""
    t, x = 0.02 * np.arange(50), np.linspace(0, 1, 33)
    return as_npz(t=t, x=x, u=np.outer(np.sin(t), np.sin(x)))


def drained_layer():
    """u_t = 0.2*u_xx from 1, with 0 on the left and no flux on the right. The first profiles are steep."""
    t, x = 0.02 * np.arange(1, 61), np.linspace(0, 1, 41)
    k = np.pi * (np.arange(100) + 0.5)
    u = (2 / k * np.exp(-0.2 * np.outer(t, k**2))) @ np.sin(np.outer(k, x))
    return as_npz(t=t, x=x, u=noisy(u, 0.002, seed=0))


def heated_face():
    """u_t = 0.2*u_xx from 0, with u_x = -1 on the left and no flux on the right."""
    t, x = 0.02 * np.arange(1, 61), np.linspace(0, 1, 41)
    k = np.pi * np.arange(1, 100)
    transient = (2 / k**2 * np.exp(-0.2 * np.outer(t, k**2))) @ np.cos(np.outer(k, x))
    return as_npz(t=t, x=x, u=0.2 * t[:, None] + (1 - x) ** 2 / 2 - 1 / 6 - transient)


def barenblatt():
    """Barenblatt's solution of u_t = dx(0.5*u*u_x). It is zero beyond two fronts, which stay inside the record."""
    t, x = np.linspace(1, 10, 19), np.linspace(-6, 6, 49)
    width = (0.5 * t[:, None] / 2) ** (1 / 3)
    u = np.maximum(1 - (x / width) ** 2 / 12, 0) / width
    return as_csv(["t", *map(str, x)], t, u + white_noise(0.005, u.shape))


def cooled_slab():
    """T_t = 1e-6*T_xx from 200, with no flux on the left and -10*T_x = 600*(T - 25) on the right.

    The series runs over the roots of z*tan(z) = Bi, the Biot number. The seed is one of the few whose noise
    has made the smoother stop at too coarse a mesh, and take the mesh's error for a missing term.
    """
    t, x = 30.0 * np.arange(61), np.linspace(0, 0.05, 6)
    thickness = x[-1]
    biot = 600 * thickness / 10
    roots = np.array(
        [brentq(lambda z: z * np.sin(z) - biot * np.cos(z), n * np.pi, (n + 0.5) * np.pi) for n in range(40)]
    )
    weights = 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))
    k = roots / thickness
    u = 25 + 175 * (weights * np.exp(-1e-6 * np.outer(t, k**2))) @ np.cos(np.outer(k, x))
    u[0] = 200  # where the series converges slowly
    header = ["time (s)", *(f"T_{position:g}m" for position in x)]
    return as_csv(header, t, u + white_noise(0.3, u.shape, seed=17))


def rod_temperatures(t, x):
    """u_t = 0.9*u_xx - 0.0015*(u - 21) from 21, in a rod of length 26 with no flux on the right.

    A heater on the left is switched on or off every 500 s. The responses to those steps are added up.
    """
    diffusivity, loss, length, flux = 0.9, 0.0015, 26, 1.17
    decay = np.sqrt(loss / diffusivity)
    steady = flux * np.cosh(decay * (length - x)) / (diffusivity * decay * np.sinh(decay * length))
    k = np.pi * np.arange(100) / length
    rates = diffusivity * k**2 + loss
    weights = 2 * flux / (length * rates)
    weights[0] /= 2

    u = np.full((len(t), len(x)), 21.0)
    for count, switched in enumerate(np.arange(0, t[-1], 500)):
        after = t > switched
        transient = (weights * np.exp(-np.outer(t[after] - switched, rates))) @ np.cos(np.outer(k, x))
        u[after] += (-1) ** count * (steady - transient)
    return u


def _logged_rod(interval, noise, offsets):
    t, x = np.arange(0, 4800, interval), np.arange(0, 30, 5)
    u = rod_temperatures(t, x) + offsets
    return as_csv(["t", *map(str, x)], t, rounded(u + white_noise(noise, u.shape), 0.1))


def rod_six_sensors():
    """The last sensor reads high and its neighbour low, so that the profile seems to turn back towards the first."""
    return _logged_rod(interval=4, noise=0.2, offsets=[0.1, 0.55, 0.35, 0.35, -1.2, 0.9])


def rod_with_offsets():
    return _logged_rod(interval=8, noise=0.12, offsets=[0, 0.5, 0.3, 0.3, -0.9, 0.4])


def stream_bed_temperatures(t, x):
    """Daily and slower waves of u_t = 28*u_xx - 0.4*u_x, in hours and centimetres, that fade with depth."""
    diffusivity, velocity = 28, 0.4
    amplitudes = {12: 0.3, 24: 1.3, 60: 0.4, 150: 0.9, 400: 0.5}  # at the surface, by period
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, len(amplitudes))
    u = np.full((len(t), len(x)), 13.5)
    for (period, amplitude), phase in zip(amplitudes.items(), phases, strict=True):
        frequency = 2 * np.pi / period
        exponent = (velocity - np.sqrt(velocity**2 + 4j * frequency * diffusivity)) / (2 * diffusivity)
        u += amplitude * np.exp(1j * (frequency * t[:, None] + phase) + exponent * x).real
    return u


def stream_bed():
    """Four sensors with a resolution of 0.024 K. The inner two have offsets, and are half a centimetre out of place."""
    t = 0.5 * np.arange(600)
    u = stream_bed_temperatures(t, np.array([10, 20.6, 29.5, 40])) + np.array([0, -0.07, 0.08, 0])
    return as_csv(["t", "10", "20", "30", "40"], t, rounded(u + white_noise(0.005, u.shape), 0.024))
