"""The first guesses from which a periodic fit is tried."""

from collections.abc import Iterator

from ksepl_cli.spectral.planner import Planner


def starts(planner: Planner, names: list[str]) -> Iterator[dict[str, float]]:
    """Yield first guesses for the unknowns ``names``, the likeliest first. Each keeps the guesses that the user gave.

    They are the weak form's estimates, and then those with the linear terms taken from the modes' rates, which hold
    where waves move too far between snapshots for the weak form. Each is worked out only when it is asked for.
    """
    given = {name: value for name, value in planner.options.guess.items() if name in names}
    free = [name for name in names if name not in given]
    yield _well_posed_estimates(planner, names, given, from_rates={})

    from_rates = planner.weak.from_rates(free, given)
    if from_rates:
        yield _well_posed_estimates(planner, names, given, from_rates)


def _well_posed_estimates(
    planner: Planner, names: list[str], given: dict[str, float], from_rates: dict[str, float]
) -> dict[str, float]:
    """Return the weak form's estimates, with terms set to zero one by one while they make short waves explode.

    The values ``given`` are kept. Those ``from_rates`` are kept as centred parameters, since a mode's rate includes
    the linear part of each product.
    """
    modes = 2 * planner.first_modes  # the grid is not chosen yet, and may be refined
    known = given | from_rates
    free = [name for name in names if name not in known]
    while True:
        regression = planner.weak.solve(free, known, offsetting=list(from_rates))
        guesses = dict.fromkeys(names, 0.0) | known | regression.estimates
        if not planner.is_ill_posed(guesses, modes):
            return guesses

        growth = planner.growth(guesses, modes)[-1]
        culprit = None
        for name in free:
            if planner.form.nonlinear([name]):  # zero does not remove its term
                continue
            growth_without = planner.growth(guesses | {name: 0.0}, modes)[-1]
            if growth_without < growth:
                culprit = name
                growth = growth_without
        if culprit is None:
            return guesses
        free.remove(culprit)
