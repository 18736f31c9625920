"""Records of a simulated truth, for the smoother and for `ksepl simulate`."""

from collections.abc import Callable, Iterator

import numpy as np

from ksepl_cli.data.record import Record
from ksepl_cli.experiment.build import simulation
from ksepl_cli.experiment.records import as_record
from ksepl_cli.spec.experiment import Experiment
from ksepl_cli.support import limits
from ksepl_cli.support.errors import InputError

Progress = Callable[[int, int], None]  # work done, of how much

STEPS_IN_A_BLOCK = 256


def require_small(spec: Experiment) -> None:
    assert spec.t_final and spec.observer.interval
    count = (spec.sensors or int(np.prod(spec.shape))) * (spec.t_final / spec.observer.interval + 1)
    if count > limits.ARRAY_VALUES:
        raise InputError(f"{count:.3g} values are past the limit of {limits.ARRAY_VALUES}. Raise observer.interval.")


def simulated_blocks(spec: Experiment, progress: Progress | None = None) -> Iterator[Record]:
    if spec.walls:
        from ksepl_cli.experiment.bounded_truth import simulate_bounded

        require_small(spec)
        yield simulate_bounded(spec)
        return
    source, components = simulation(spec), [spec.form.components[index] for index in spec.observed]
    while source.position < source.total:
        if len((seen := source.read(max(1, STEPS_IN_A_BLOCK // spec.steps_per_observation))).times):
            axes, values = source.observer.as_samples(seen.values)
            yield as_record(
                seen.times, axes, components, values, spec.lengths[0] if len(set(spec.lengths)) == 1 else None
            )
        if progress:
            progress(source.position, source.total)
