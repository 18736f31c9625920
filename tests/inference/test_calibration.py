"""A slice of `make calibrate`."""

import pytest

from benchmarks.calibrate import score
from benchmarks.problems import instrumented, stepped
from benchmarks.textbook import textbook

SOLITONS = [71, 111, 151, 171, 181, 291, 3211, 3231, 300041, 301341]
BAD_STARTS = [3226, 3328, 3398, 6059]
EASILY_MISJUDGED = [573, 581, 761, 1151, 1331, 1386, 1551, 1941, 2351, 410711, 430173]


@pytest.mark.parametrize("seed", [*range(16), *SOLITONS, *BAD_STARTS, *EASILY_MISJUDGED])
def test_a_generated_problem_gets_an_honest_answer(seed):
    found = score(seed)
    assert found.verdict != "traceback", found.reason
    assert not found.fault
    assert found.trusted or found.kind != "right"


FAMILIES = {
    instrumented: [1, 2, 12, 24, 1038, 1251, 1461, 460071, 470061],
    stepped: [0, 2, 13, 17],
    textbook: [*range(8), 28, 460059],
}


@pytest.mark.parametrize(("family", "seed"), [(family, seed) for family, seeds in FAMILIES.items() for seed in seeds])
def test_so_does_one_with_offsets_steps_or_known_conditions(family, seed):
    found = score(seed, family)
    assert found.verdict != "traceback", found.reason
    assert not found.fault
    assert found.trusted_in_the_end or found.kind != "right"
