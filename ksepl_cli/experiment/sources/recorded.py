"""A source of observations that were made earlier."""

import hashlib

import numpy as np

from ksepl_cli.experiment.sources.base import Observations, Source
from ksepl_cli.support.arrays import Arrays, Real
from ksepl_cli.support.errors import InputError


class RecordedSource(Source):
    """Observations that are held in arrays.

    It keeps a hash of the rows read so far. So a run can be resumed on data that has grown, but not on data that has
    changed.
    """

    def __init__(self, times: Real, values: Real) -> None:
        """Start at the first row of ``times (rows,)`` and ``values (rows, values)``."""
        self.times = times
        self.values = values
        self.total = len(times)
        self._hash = hashlib.sha256()

    def read(self, most: int) -> Observations:
        """Return the next rows, at most ``most`` of them, and add them to the hash."""
        stop = min(self.position + most, self.total)
        times = self.times[self.position : stop]
        values = self.values[self.position : stop]
        # Row by row, so that the hash does not depend on how the rows are grouped into blocks.
        for time, row in zip(times, values, strict=True):
            self._hash.update(time.tobytes() + row.tobytes())
        self.position = stop
        return Observations(times, values)

    def save(self) -> Arrays:
        """Return the number of rows read, and their hash."""
        digest = np.frombuffer(self._hash.digest(), np.uint8)
        return {"position": np.array(self.position), "digest": digest}

    def restore(self, saved: Arrays) -> None:
        """Read up to the saved position again, and raise InputError if those rows have changed."""
        self.read(int(saved["position"]))
        if self._hash.digest() != saved["digest"].tobytes():
            raise InputError("the data has changed since this run was stored. Start again with --force.")
