"""What samples on an even grid say about how the two ends of the domain meet."""

import math

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.support.arrays import Real

ROWS = 512
FEWEST_JUDGED, FEWEST_COMPARED, FEWEST_AVERAGED = 16, 8, 100  # columns: for a seam, for differences, and to beat noise
# For each order of difference, how much rougher than anywhere inside a seam may be. Higher orders vary more by chance.
ROUGHER = {1: 3.0, 2: 8.0, 4: 30.0}
ROUND_OFF = 1e-9  # of the field
QUIET, SAME = 1e-3, 1e-4  # of a step between columns: ends where nothing happens, and two columns that are one
SMOOTHER = 0.2  # a ratio of roughness that chance does not reach
COPIED, HALFWAY = 0.05, 0.6  # of the steps beside the seam: a copied column's, and the divide between none and one
NOISE_ALONE = 7.0  # times the independent noise: two readings of one place differ by less, even if their noise is slow
COLUMNS_A_STEP = 150  # in noisy data, slopes are taken over one column in this many
SURE = 2.5  # standard errors

# To demonstrate a period, differences of these orders may be at most this many times as large across the seam as
# anywhere inside. A periodic field's roughest place can be the seam by chance, but seldom by so much.
PROOF_ORDERS, PROOF_ROUGHER = (1, 2, 4, 6), 1.5
HARMLESS_JUMP = 1e-4  # of the field: the tail of a pulse may be cut off by this much, and a period still fits it
PROOF_ROWS = 128
PRINCIPAL = 0.2  # of the strongest singular value: weaker components are left out, as they may be noise


def _sample(u: Real) -> Real:
    return u[:: -(-len(u) // ROWS)]


def _column_rms(values: Real) -> Real:
    present = np.isfinite(values)
    return np.sqrt(np.square(np.where(present, values, 0.0)).sum(axis=0) / np.maximum(present.sum(axis=0), 1))


def seam_excess(u: Real) -> float:
    """Above 1 if ``u (time, space)`` is far rougher across its ends than anywhere inside, so is not periodic."""
    u, worst = _sample(u), 0.0
    if u.shape[1] < FEWEST_JUDGED:
        return worst
    for columns in (u, u[:, :-1]):  # a repeated end point is a kink too, but a harmless one
        excess = 0.0
        for order, allowed in ROUGHER.items():
            roughness = _column_rms(np.diff(np.hstack([columns, columns[:, :order]]), order))
            inside = max(roughness[:-order].max(), ROUND_OFF * _column_rms(columns).max(), 1e-300)
            excess = max(excess, roughness[-order:].max() / (allowed * inside))
        worst = excess if columns is u else min(worst, excess)
    return worst


def joins_smoothly(u: Real) -> bool:
    """Whether ``u (time, space)`` shows that it is periodic: it is about as smooth across the seam as anywhere inside.

    This is stricter than ``seam_excess``, which only has to refute a stated period. It looks at the record's principal
    components, in which noise has mostly averaged out, and cannot be passed with few columns.
    """
    if u.shape[1] < FEWEST_JUDGED:
        return False
    profiles = _principal_profiles(u)
    for order in PROOF_ORDERS:
        differences = np.diff(np.hstack([profiles, profiles[:, :order]]), order)
        roughness = np.linalg.norm(differences, axis=0)
        inside, across_seam = roughness[:-order].max(), roughness[-order:].max()
        harmless = HARMLESS_JUMP * np.abs(profiles).max() * math.comb(order - 1, order // 2)
        if across_seam > max(PROOF_ROUGHER * inside, harmless):
            return False
    return True


def _principal_profiles(u: Real) -> Real:
    """The strongest right singular vectors of ``u`` without each row's mean, times their singular values."""
    u = _bridged(_bridged(u[:: -(-len(u) // PROOF_ROWS)].T).T)  # gaps are filled along time, and then along space
    u = np.nan_to_num(u - u.mean(axis=1, keepdims=True))
    u = u / (np.abs(u).max() or 1.0)
    squares, in_time = np.linalg.eigh(u @ u.T)
    return np.asarray(in_time[:, squares >= PRINCIPAL**2 * squares[-1]].T @ u)


def _bridged(lines: Real) -> Real:
    """A copy in which straight lines fill the gaps of each row. A row with no values stays empty."""
    lines, places = lines.copy(), np.arange(lines.shape[1])
    missing = np.isnan(lines)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        lines[row] = np.interp(places, places[~missing[row]], lines[row, ~missing[row]])
    return lines


def repeats_end(u: Real) -> bool | None:
    """Whether the last column is the first one again; None if noise hides the answer."""
    u = _sample(u)
    if u.shape[1] < FEWEST_COMPARED:
        return bool(np.allclose(u[:, 0], u[:, -1], rtol=1e-6, atol=0, equal_nan=True))

    changes = _column_rms(np.diff(u))
    if max(*changes[:2], *changes[-2:]) < QUIET * changes.max():  # nothing happens near the ends, so little is at stake
        return True if _column_rms(u[:, :1] - u[:, -1:])[0] < SAME * changes[0] else None

    step, beside = u[:, 0] - u[:, -1], (u[:, 2] - u[:, 1] + u[:, -2] - u[:, -3]) / 2
    step_size, beside_size = _column_rms(np.column_stack([step, beside]))
    copied = step_size < COPIED * beside_size and np.isfinite(step).any()
    # Two sensors on either side of a crest look like one, but differ by more than their noise.
    repeats = True if copied or step_size <= NOISE_ALONE * white_noise(u) else None

    # Smooth data: the right reading is far smoother across the seam.
    reach = min(4, u.shape[1] // 4)
    kept, dropped = (
        _column_rms(np.diff(np.hstack([columns[:, -reach:], columns[:, :reach]]), 2 * reach - 1))[0]
        for columns in (u, u[:, :-1])
    )
    if min(kept, dropped) < SMOOTHER * max(kept, dropped):
        return repeats if dropped < kept else False

    # Coarse data, or a column that was copied with its noise.
    if copied or u.shape[1] < FEWEST_AVERAGED:
        return repeats if step_size < HALFWAY * beside_size else None

    # Noisy data: does the step across the seam follow the slope there, as the steps beside it do?
    w = max(1, u.shape[1] // COLUMNS_A_STEP)
    usual = (u[:, w + 1] - u[:, 1] + u[:, -2] - u[:, -2 - w]) / (2 * w)
    slope = u[:, w + 2 : 3 * w + 2].mean(axis=1) - u[:, -3 * w - 2 : -w - 2].mean(axis=1)
    usable = np.isfinite(step + usual + slope)
    step, usual, slope = step[usable], usual[usable], slope[usable]
    margin = SURE * np.linalg.norm((step - usual / 2) * slope)
    if usual @ slope <= margin or abs(lean := (step - usual / 2) @ slope) <= margin:
        return None
    return bool(lean < 0)
