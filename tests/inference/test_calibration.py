"""A slice of `make calibrate`."""

import pytest

from benchmarks.calibrate import score

SOLITONS = [151, 291, 3211, 3231, 300041, 301341]
BAD_STARTS = [3226, 3328, 3398, 6059]
EASILY_MISJUDGED = [573, 581, 761, 1151, 1331, 1386, 1551, 1941, 2351, 410711, 430173]


@pytest.mark.parametrize("seed", [*range(16), *SOLITONS, *BAD_STARTS, *EASILY_MISJUDGED])
def test_a_generated_problem_gets_an_honest_answer(seed):
    found = score(seed)
    assert found.verdict != "traceback", found.reason
    assert not found.fault
    assert found.trusted or found.kind != "right"
