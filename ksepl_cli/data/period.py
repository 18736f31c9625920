"""What samples on an even grid say about the seam, where the last position of a period meets the first.

Every function takes ``u (time, space)``, with NaN for a missing sample.
"""

import math

import numpy as np

from ksepl_cli.data.noise import white_noise
from ksepl_cli.support.arrays import Real

MOST_ROWS = 512  # that are looked at
FEWEST_JUDGED = 16  # columns, for a seam to be told from the inside

# For each order of difference, how much rougher than anywhere inside a seam may be. Higher orders vary more by chance.
ROUGHER = {1: 3.0, 2: 8.0, 4: 30.0}
ROUND_OFF = 1e-9  # of the field

# To demonstrate a period, differences of these orders may be at most this many times as large across the seam as
# anywhere inside. A periodic field's roughest place can be the seam by chance, but seldom by so much.
PROOF_ORDERS = (1, 2, 4, 6)
PROOF_ROUGHER = 1.5
HARMLESS_JUMP = 1e-4  # of the field: the tail of a pulse may be cut off by this much, and a period still fits it
PROOF_ROWS = 128
PRINCIPAL = 0.2  # of the strongest singular value: weaker components are left out, as they may be noise

FEWEST_COMPARED = 8  # columns, to compare differences across the seam
FEWEST_AVERAGED = 100  # columns, to average the noise out of a slope
QUIET = 1e-3  # of the largest step between columns: at ends with smaller steps, nothing happens
SAME = 1e-4  # of the first step: two such ends that differ by less are one place
SMOOTHER = 0.2  # a ratio of roughness that chance does not reach
COPIED = 0.05  # of the steps beside the seam: a smaller step across it is that to a copy
HALFWAY = 0.6  # of the same: the divide between no step and one
NOISE_ALONE = 7.0  # times the independent noise: two readings of one place differ by less, even if their noise is slow
COLUMNS_A_STEP = 150  # in noisy data, slopes are taken over one column in this many
SURE = 2.5  # standard errors


def _thinned(u: Real, most_rows: int = MOST_ROWS) -> Real:
    return u[:: math.ceil(len(u) / most_rows)]


def _column_rms(values: Real) -> Real:
    """Return the root mean square of each column, without its missing values. That of an empty one is 0."""
    present = np.isfinite(values)
    squares = np.square(np.where(present, values, 0.0))
    return np.sqrt(squares.sum(axis=0) / np.maximum(present.sum(axis=0), 1))


def _differences_around(u: Real, order: int) -> Real:
    """Return the differences of this order all around the period. The last ``order`` of them span the seam."""
    return np.diff(np.hstack([u, u[:, :order]]), order)


# Refuting a period


def seam_excess(u: Real) -> float:
    """Return how rough the seam is, relative to what is allowed. Above 1, the field is not periodic.

    A repeated end point is a kink too, but a harmless one, so the better of the two readings counts.
    """
    if u.shape[1] < FEWEST_JUDGED:
        return 0.0
    u = _thinned(u)
    return min(_excess(u), _excess(u[:, :-1]))


def _excess(u: Real) -> float:
    round_off = max(ROUND_OFF * _column_rms(u).max(), 1e-300)
    excess = 0.0
    for order, allowed in ROUGHER.items():
        roughness = _column_rms(_differences_around(u, order))
        inside = max(roughness[:-order].max(), round_off)
        excess = max(excess, roughness[-order:].max() / (allowed * inside))
    return excess


# Demonstrating a period


def joins_smoothly(u: Real) -> bool:
    """Return whether the field shows that it is periodic: it is about as smooth across the seam as anywhere inside.

    This is stricter than ``seam_excess``, which only has to refute a stated period. It looks at the record's principal
    components, in which noise has mostly averaged out, and cannot be passed with few columns.
    """
    if u.shape[1] < FEWEST_JUDGED:
        return False
    profiles = _principal_profiles(u)
    for order in PROOF_ORDERS:
        roughness = np.linalg.norm(_differences_around(profiles, order), axis=0)
        inside, across_seam = roughness[:-order].max(), roughness[-order:].max()
        harmless = HARMLESS_JUMP * np.abs(profiles).max() * math.comb(order - 1, order // 2)
        if across_seam > max(PROOF_ROUGHER * inside, harmless):
            return False
    return True


def _principal_profiles(u: Real) -> Real:
    """Return the strongest right singular vectors of ``u`` without each row's mean, times their singular values."""
    filled_in_time = _bridged(_thinned(u, PROOF_ROWS).T).T
    u = _bridged(filled_in_time)
    u = np.nan_to_num(u - u.mean(axis=1, keepdims=True))
    u = u / (np.abs(u).max() or 1.0)
    squares, in_time = np.linalg.eigh(u @ u.T)
    return np.asarray(in_time[:, squares >= PRINCIPAL**2 * squares[-1]].T @ u)


def _bridged(lines: Real) -> Real:
    """Return a copy in which straight lines fill the gaps of each row. A row with no values stays empty."""
    lines = lines.copy()
    places = np.arange(lines.shape[1])
    missing = np.isnan(lines)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        lines[row] = np.interp(places, places[~missing[row]], lines[row, ~missing[row]])
    return lines


# A repeated end point


def repeats_end(u: Real) -> bool | None:
    """Return whether the last column is the first one again, or None if noise hides the answer."""
    u = _thinned(u)
    if u.shape[1] < FEWEST_COMPARED:
        return bool(np.allclose(u[:, 0], u[:, -1], rtol=1e-6, atol=0, equal_nan=True))

    step = u[:, 0] - u[:, -1]
    beside = (u[:, 2] - u[:, 1] + u[:, -2] - u[:, -3]) / 2
    step_size, beside_size = _column_rms(np.column_stack([step, beside]))

    # Nothing happens near the ends, so little is at stake.
    changes = _column_rms(np.diff(u))
    if max(*changes[:2], *changes[-2:]) < QUIET * changes.max():
        return _true_or_unknown(step_size < SAME * changes[0])

    # Two sensors on either side of a crest look like one, but differ by more than their noise.
    is_copied = step_size < COPIED * beside_size and np.isfinite(step).any()
    may_be_one_place = is_copied or step_size <= NOISE_ALONE * white_noise(u)

    # Smooth data: the right reading is far smoother across the seam.
    half_width = min(4, u.shape[1] // 4)
    if_kept = _roughness_at_seam(u, half_width)
    if_dropped = _roughness_at_seam(u[:, :-1], half_width)
    if if_kept < SMOOTHER * if_dropped:
        return False
    if if_dropped < SMOOTHER * if_kept:
        return _true_or_unknown(may_be_one_place)

    # Coarse data, or a column that was copied with its noise.
    if is_copied or u.shape[1] < FEWEST_AVERAGED:
        return _true_or_unknown(may_be_one_place and step_size < HALFWAY * beside_size)
    return _step_ignores_slope(u, step)


def _true_or_unknown(is_shown: bool | np.bool) -> bool | None:
    return True if is_shown else None


def _roughness_at_seam(u: Real, half_width: int) -> float:
    """Return the size of the highest difference over so many columns on each side of the seam."""
    across = np.hstack([u[:, -half_width:], u[:, :half_width]])
    return float(_column_rms(np.diff(across, 2 * half_width - 1))[0])


def _step_ignores_slope(u: Real, step: Real) -> bool | None:
    """Return whether the ``step`` across the seam is nearer to 0 than to one step of the slope there, if that is sure.

    This is for noisy data. Both are correlated with the slope from columns further off, whose noise is independent.
    """
    width = max(1, u.shape[1] // COLUMNS_A_STEP)
    usual_step = (u[:, width + 1] - u[:, 1] + u[:, -2] - u[:, -2 - width]) / (2 * width)
    slope = u[:, width + 2 : 3 * width + 2].mean(axis=1) - u[:, -3 * width - 2 : -width - 2].mean(axis=1)
    usable = np.isfinite(step + usual_step + slope)
    step, usual_step, slope = step[usable], usual_step[usable], slope[usable]

    past_halfway = step - usual_step / 2
    margin = SURE * np.linalg.norm(past_halfway * slope)
    correlation = past_halfway @ slope
    if usual_step @ slope <= margin or abs(correlation) <= margin:
        return None
    return bool(correlation < 0)
