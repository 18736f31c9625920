"""Records of a simulated truth, for the smoother and for `ksepl simulate`."""

from collections.abc import Callable, Iterator

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.records import as_record, common_period
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

# Called with the work done so far, and the work in all.
Progress = Callable[[int, int], None]

# Solver steps between two blocks of output. Progress is reported, and a block can be written, this often.
STEPS_PER_BLOCK = 256


def require_small(spec: Experiment) -> None:
    """Raise InputError if all the observations of a simulation would be too many to hold in one array."""
    assert spec.t_final and spec.observer.interval
    positions = spec.sensors or int(np.prod(spec.shape))
    snapshots = spec.t_final / spec.observer.interval + 1
    count = positions * snapshots
    if count > limits.ARRAY_VALUES:
        raise InputError(f"{count:.3g} values are past the limit of {limits.ARRAY_VALUES}. Raise observer.interval.")


def simulated_blocks(spec: Experiment, progress: Progress | None = None) -> Iterator[Record]:
    """Simulate the truth, and yield its observations as records of consecutive times.

    A periodic truth is solved as the blocks are asked for. One with boundary conditions comes as a single block.
    """
    if spec.walls:
        # Imported here because it loads sympy and the smoother, which a periodic truth does without.
        from ksepl_cli.experiment.bounded_truth import simulate_bounded

        require_small(spec)
        yield simulate_bounded(spec)
    else:
        yield from _periodic_blocks(spec, progress)


def _periodic_blocks(spec: Experiment, progress: Progress | None) -> Iterator[Record]:
    """Yield the observations of a periodic truth as the spectral solver produces them."""
    # Imported here because it loads numba, which a fit by shooting does without.
    from ksepl_cli.experiment.build import simulation

    source = simulation(spec)
    components = [spec.form.components[index] for index in spec.observed]
    period = common_period(spec.lengths)
    block_size = max(1, STEPS_PER_BLOCK // spec.steps_per_observation)
    while source.position < source.total:
        observations = source.read(block_size)
        if len(observations.times) > 0:  # there are none during the spin-up
            axes, values = source.observer.as_samples(observations.values)
            yield as_record(observations.times, axes, components, values, period)
        if progress:
            progress(source.position, source.total)
