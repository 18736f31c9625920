"""What samples on an even grid say about how the two ends of the domain meet."""

import numpy as np

from ksepl_cli.support.arrays import Real

ROWS = 512


def _sample(u: Real) -> Real:
    return u[:: -(-len(u) // ROWS)]


def _column_rms(values: Real) -> Real:
    present = np.isfinite(values)
    return np.sqrt(np.square(np.where(present, values, 0.0)).sum(axis=0) / np.maximum(present.sum(axis=0), 1))


def seam_excess(u: Real) -> float:
    """Above 1 if ``u (time, space)`` is far rougher across its ends than anywhere inside, so is not periodic."""
    u, worst = _sample(u), 0.0
    if u.shape[1] < 16:
        return worst
    for columns in (u, u[:, :-1]):  # a repeated end point is a kink too, but a harmless one
        excess = 0.0
        for order, allowed in ((1, 3.0), (2, 8.0), (4, 30.0)):
            roughness = _column_rms(np.diff(np.hstack([columns, columns[:, :order]]), order))
            inside = max(roughness[:-order].max(), 1e-9 * _column_rms(columns).max(), 1e-300)
            excess = max(excess, roughness[-order:].max() / (allowed * inside))
        worst = excess if columns is u else min(worst, excess)
    return worst


def repeats_end(u: Real) -> bool | None:
    """Whether the last column is the first one again; None if noise hides the answer."""
    u = _sample(u)
    if u.shape[1] < 8:
        return bool(np.allclose(u[:, 0], u[:, -1], rtol=1e-6, atol=0, equal_nan=True))

    changes = _column_rms(np.diff(u))
    if max(*changes[:2], *changes[-2:]) < 1e-3 * changes.max():  # nothing happens near the ends, so little is at stake
        return True if _column_rms(u[:, :1] - u[:, -1:])[0] < 1e-4 * changes[0] else None

    # Smooth data: the right reading is far smoother across the seam.
    reach = min(4, u.shape[1] // 4)
    kept, dropped = (
        _column_rms(np.diff(np.hstack([columns[:, -reach:], columns[:, :reach]]), 2 * reach - 1))[0]
        for columns in (u, u[:, :-1])
    )
    if min(kept, dropped) < 0.2 * max(kept, dropped):
        return bool(dropped < kept)

    # Coarse data, or a column that was copied with its noise.
    step, beside = u[:, 0] - u[:, -1], (u[:, 2] - u[:, 1] + u[:, -2] - u[:, -3]) / 2
    step_size, beside_size = _column_rms(np.column_stack([step, beside]))
    if step_size < 0.05 * beside_size and np.isfinite(step).any():
        return True

    if u.shape[1] < 100:
        return True if step_size < 0.6 * beside_size else None

    # Noisy data: does the step across the seam follow the slope there, as the steps beside it do?
    w = max(1, u.shape[1] // 150)
    usual = (u[:, w + 1] - u[:, 1] + u[:, -2] - u[:, -2 - w]) / (2 * w)
    slope = u[:, w + 2 : 3 * w + 2].mean(axis=1) - u[:, -3 * w - 2 : -w - 2].mean(axis=1)
    usable = np.isfinite(step + usual + slope)
    step, usual, slope = step[usable], usual[usable], slope[usable]
    margin = 2.5 * np.linalg.norm((step - usual / 2) * slope)
    if usual @ slope <= margin or abs(lean := (step - usual / 2) @ slope) <= margin:
        return None
    return bool(lean < 0)
