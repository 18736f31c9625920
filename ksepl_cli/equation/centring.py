"""An equation rewritten about the means of its fields, for fields whose mean is large against their variation.

With ``u = m + v``, the term ``u*u_x`` is ``m*v_x + v*v_x``. The first part is then by far the larger, which does harm
in two ways.

- A solver steps it explicitly, and so needs tiny steps. ``centred`` makes it a linear piece, which is stepped exactly.
- The coefficients of ``u*u_x`` and ``u_x`` do nearly the same. ``centred_basis`` gives directions that differ: raising
  the first by 1 goes with lowering the second by m. Amounts along those directions are called centred parameters.

Both are identities for any m. Only products are expanded: ``sin(u)`` or ``u^1.5`` stays as it is.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ksepl_cli.equation.form import Form, Piece, piece, product
from ksepl_cli.equation.syntax import Node, joined
from ksepl_cli.support import limits
from ksepl_cli.support.arrays import Index, Real

CANCELLED = 1e-9  # of its size before: what an elimination leaves of an entry is round-off if it is less than this
MOST_TERMS = 8 * limits.PIECES  # before like ones are merged. Beyond this, the form is left as it is.
ONE = Node("number", 1.0)  # the source of a constant piece


class _Monomial(NamedTuple):
    """A number times a product of factors, none of which is a sum or a product."""

    weight: float
    factors: tuple[Node, ...]


def has_products_of(form: Form, field: str) -> bool:
    """Return whether the undifferentiated ``field`` is a factor of any product, so that its mean can be split off."""
    means = _component_means(form, {field: 1.0})
    return any(_needs_centring(one, means) for one in form.pieces)


def centred(form: Form, means: Mapping[str, float] | None) -> Form:
    """Return the same equation, with each product multiplied out in the fields' deviations from ``means``.

    The state and the parameters are unchanged. Like pieces are merged, so that large parts which cancel do so in their
    coefficient. The mean of a complex field is that of its real part. With no means, this is ``form`` itself.
    """
    if not means:
        return form
    return _centred(form, _component_means(form, means))


@lru_cache(maxsize=256)
def _centred(form: Form, means: tuple[float, ...]) -> Form:
    """Return the form centred on ``means (components,)``."""
    count = len(form.pieces)
    if sum(_count_terms(one, means) for one in form.pieces) > MOST_TERMS:
        return form
    mixtures: dict[Piece, Real] = defaultdict(lambda: np.zeros(count))  # each new coefficient, from the old ones
    for index, old in enumerate(form.pieces):
        for new in _expanded(old, means):
            for weight, orders, inverse in new.multiplier:
                is_zero = new.source == ONE and (any(orders) or inverse > 0)
                if not is_zero:
                    mixtures[new._replace(multiplier=((1.0, orders, inverse),))][index] += weight
    mixing = np.array(list(mixtures.values())).reshape(-1, count)

    def coefficients(values: Real) -> Real:
        """Return the coefficients of the new pieces, and then those inside sources, which stay."""
        old = form.coefficients(values)
        # A matrix product might round a row differently according to how many rows there are.
        new = np.sum(old[..., None, :count] * mixing, axis=-1)
        return np.concatenate([new, old[..., count:]], axis=-1)

    return replace(form, pieces=tuple(mixtures), coefficients=coefficients, means=means)


def centred_basis(form: Form, values: Real, unknown: Sequence[int] | Index) -> Real:
    """Return the matrix ``(unknowns, unknowns)`` that takes centred parameters to the equation's own.

    ``form`` is centred, and ``unknown`` has places in ``values (parameters,)``. Column j raises unknown j by 1, and
    moves the unknowns of lower degree so as to cancel what they can of its pieces. The method is Gaussian elimination
    on the pieces' coefficients. Each pivot is a piece of the lowest degree, as that has the highest power of the mean.
    """
    degrees = np.array([one.degree for one in form.pieces])
    effects = np.nan_to_num(form.slopes(values)[: len(degrees), unknown].T)  # (unknowns, pieces)
    effects = _on_deviations(form, effects)
    highest_degrees = [degrees[effect != 0].max(initial=0) for effect in effects]

    basis = np.eye(len(effects))
    pivots: dict[int, int] = {}  # from an unknown to a piece
    for index in np.argsort(highest_degrees, kind="stable"):
        for earlier, pivot in pivots.items():
            ratio = effects[index, pivot] / effects[earlier, pivot]
            basis[:, index] -= ratio * basis[:, earlier]
            reduced = effects[index] - ratio * effects[earlier]
            effects[index] = np.where(np.abs(reduced) < CANCELLED * np.abs(effects[index]), 0.0, reduced)
        remaining = np.flatnonzero(effects[index])
        if len(remaining):
            pivots[index] = remaining[np.argmin(degrees[remaining])]
    return basis


def _on_deviations(form: Form, coefficients: Real) -> Real:
    """Return ``coefficients (rows, pieces)`` as they would be if the linear pieces too acted on deviations.

    An undifferentiated ``c*u`` is ``c*v + c*m``, and so adds to the constant piece of its equation.
    """
    moved = coefficients.copy()
    for index, one in enumerate(form.pieces):
        constant = one._replace(source=ONE)
        if one.linear and constant in form.pieces:
            moved[:, form.pieces.index(constant)] += coefficients[:, index] * _mean_of(one.source, form.means)
    return moved


def _component_means(form: Form, means: Mapping[str, float]) -> tuple[float, ...]:
    """Return a mean for each of the form's real components. It is zero where none is given."""
    return tuple(0.0 if is_imaginary else means.get(name, 0.0) for name, is_imaginary in form.components)


def _mean_of(factor: Node, means: Sequence[float]) -> float:
    """Return the mean to split off a factor, which is zero unless that is an undifferentiated field."""
    if factor.kind != "field" or any(factor.value.orders) or factor.value.inverse:
        return 0.0
    return means[factor.value.component]


def _needs_centring(one: Piece, means: Sequence[float]) -> bool:
    """Return whether a piece is nonlinear, and has a factor with a mean."""
    if one.linear:
        return False
    return any(_mean_of(factor, means) for monomial in _monomials(one.source) for factor in monomial.factors)


def _monomials(source: Node) -> list[_Monomial]:
    """Return the terms of a source. The conversion to a form has already multiplied its sums out."""
    if source.kind == "number":
        return [_Monomial(source.value, ())]
    if source.kind == "+":
        return [monomial for part in source.parts for monomial in _monomials(part)]
    if source.kind == "-":
        left, right = source.parts
        return _monomials(left) + [_Monomial(-monomial.weight, monomial.factors) for monomial in _monomials(right)]
    if source.kind == "*" and any(leaf.kind == "field" for leaf in source.walk()):
        pairs = itertools.product(*map(_monomials, source.parts))
        return [_Monomial(first.weight * second.weight, first.factors + second.factors) for first, second in pairs]
    return [_Monomial(1.0, (source,))]


def _count_terms(one: Piece, means: Sequence[float]) -> int:
    """Count the terms that the binomial theorem would make of a piece."""
    count = 0
    for monomial in _monomials(one.source):
        powers = Counter(factor for factor in monomial.factors if _mean_of(factor, means))
        count += math.prod(power + 1 for power in powers.values())
    return count


def _expanded(old: Piece, means: Sequence[float]) -> Iterator[Piece]:
    """Yield pieces that add up to ``old``, in which each field with a mean appears as its deviation from that."""
    if not _needs_centring(old, means):
        yield old
        return
    for monomial in _monomials(old.source):
        for term in _binomial_terms(monomial, means):
            multiplier = tuple((term.weight * weight, orders, inverse) for weight, orders, inverse in old.multiplier)
            if not term.factors:
                yield Piece(old.row, multiplier, ONE)
                continue
            new = piece(old.row, multiplier, product(term.factors))
            if new.linear:  # a linear piece acts on the field itself, so its mean is taken off by a constant piece
                yield new
                offset = -means[new.source.value.component]
                if offset:
                    constant = tuple((offset * weight, orders, inverse) for weight, orders, inverse in new.multiplier)
                    yield Piece(old.row, constant, ONE)
            else:
                yield new._replace(source=_of_deviations(new.source, means))


def _binomial_terms(monomial: _Monomial, means: Sequence[float]) -> Iterator[_Monomial]:
    """Yield the terms of a monomial by the binomial theorem. In them, a field with a mean stands for its deviation."""
    others = tuple(factor for factor in monomial.factors if not _mean_of(factor, means))
    fields = sorted({factor for factor in monomial.factors if _mean_of(factor, means)})
    powers = [monomial.factors.count(field) for field in fields]
    for kept_powers in itertools.product(*(range(power + 1) for power in powers)):
        weight = monomial.weight
        deviations: list[Node] = []
        for field, power, kept in zip(fields, powers, kept_powers, strict=True):
            weight *= math.comb(power, kept) * _mean_of(field, means) ** (power - kept)
            deviations += [field] * kept
        yield _Monomial(weight, (*deviations, *others))


def _of_deviations(source: Node, means: Sequence[float]) -> Node:
    """Return a product, with its mean subtracted from each factor."""
    if source.kind == "*":
        return joined("*", *(_of_deviations(part, means) for part in source.parts))
    mean = _mean_of(source, means)
    if mean:
        return joined("-", source, Node("number", mean))
    return source
