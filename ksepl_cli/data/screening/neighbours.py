"""Predicting a sample from a polynomial through its neighbours along one axis."""

from typing import NamedTuple

import numpy as np

from ksepl_cli.support.arrays import Index, Real

EACH_SIDE = 4  # neighbours
WINDOW = 2 * EACH_SIDE + 1  # a sample and its neighbours
DEGREE = 4  # of the polynomial through them
RIDGE = 1e-13  # keeps that polynomial finite where neighbours all but coincide

FAR = 6.0  # standard errors of the prediction. Gaussian noise strays so far in one sample of a billion.
NEGLIGIBLE = 1e-3  # of the field's size: a smaller residual harms no fit
MOST = 0.05  # of the samples or sensors: any more are not exceptions


class Prediction(NamedTuple):
    """How samples compare with the polynomials through their neighbours."""

    residuals: Real  # (windows, series): each sample minus its prediction
    scatter: Real  # (windows, series): the standard deviation of the neighbours about the polynomial
    inflation: Real  # (windows,): the standard error of a residual, in units of the noise


def neighbours_in(first: Index, own: Index) -> Index:
    """Return ``(windows, neighbours)``: the indices in the windows that start at ``first``, without their ``own``."""
    window = first[:, None] + np.arange(WINDOW)
    return np.asarray(window[window != own[:, None]].reshape(len(own), -1))


def predict(offsets: Real, values: Real, own: Real) -> Prediction:
    """Compare ``own (windows, series)`` with polynomials fitted to ``values (windows, neighbours, series)``.

    ``offsets (windows, neighbours)`` are the neighbours' places, relative to the sample. Where one side alone leads to
    the sample, that is at a kink or a front, and its residual is that of the one side.
    """
    scaled = offsets / np.abs(offsets).max(axis=1, keepdims=True)
    powers = np.polynomial.polynomial.polyvander(scaled, DEGREE)
    inverse = np.linalg.solve(powers.mT @ powers + RIDGE * np.eye(DEGREE + 1), powers.mT)
    values = values - own[:, None]
    coefficients = inverse @ values
    residuals = -coefficients[:, 0]
    degrees_of_freedom = offsets.shape[1] - DEGREE - 1
    scatter = np.sqrt(np.sum((values - powers @ coefficients) ** 2, axis=1) / degrees_of_freedom)

    for side in (-1, 1):
        is_on_side = side * offsets > 0
        has_side = is_on_side.sum(axis=1, keepdims=True) >= EACH_SIDE
        nearest = np.argsort(np.where(is_on_side, np.abs(offsets), np.inf), axis=1)[:, :EACH_SIDE]
        one_sided = -_extrapolated(offsets, values, nearest)
        leads_to_sample = has_side & (np.abs(one_sided) < np.abs(residuals) / FAR)
        residuals = np.where(leads_to_sample, one_sided, residuals)
    return Prediction(residuals, scatter, inflation=np.sqrt(1 + np.sum(inverse[:, 0] ** 2, axis=1)))


def _extrapolated(offsets: Real, values: Real, chosen: Index) -> Real:
    """Return the value at offset 0 of Lagrange's polynomial through the ``chosen`` neighbours of each window."""
    places = np.take_along_axis(offsets, chosen, axis=1)
    # The weight of i is the product over j != i of x_j / (x_j - x_i). The diagonal is set so that j = i gives 1.
    apart = places[:, None] - places[..., None] + places[:, None] * np.eye(EACH_SIDE)
    weights = np.prod(places[:, None] / apart, axis=2)
    return np.asarray(np.einsum("wn,wns->ws", weights, np.take_along_axis(values, chosen[..., None], axis=1)))
