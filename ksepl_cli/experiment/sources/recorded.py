"""Observations that were made earlier."""

import hashlib

import numpy as np

from ksepl_cli.experiment.sources.base import Observations, Source
from ksepl_cli.support.arrays import Arrays, Real
from ksepl_cli.support.errors import InputError


class RecordedSource(Source):
    def __init__(self, times: Real, values: Real) -> None:
        self.times, self.values, self.total = times, values, len(times)
        self._digest = hashlib.sha256()  # of what has been read, so that a file may grow but not change

    def read(self, most: int) -> Observations:
        rows = slice(self.position, min(self.position + most, self.total))
        for time, values in zip(self.times[rows], self.values[rows], strict=True):
            self._digest.update(time.tobytes() + values.tobytes())
        self.position = rows.stop
        return Observations(self.times[rows], self.values[rows])

    def save(self) -> Arrays:
        return {"position": np.array(self.position), "digest": np.frombuffer(self._digest.digest(), np.uint8)}

    def restore(self, saved: Arrays) -> None:
        self.read(int(saved["position"]))
        if self._digest.digest() != saved["digest"].tobytes():
            raise InputError("the data has changed since this run was stored. Start again with --force.")
