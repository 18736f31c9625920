"""A sample of an endless table, in constant memory."""

import numpy as np

from ksepl_cli.support.arrays import Arrays, Real


class Thinned:
    """Keeps evenly spaced rows of a growing table, and its last row. How the rows arrive makes no difference."""

    def __init__(self, capacity: int, width: int) -> None:
        self.capacity = capacity
        self.seen = 0  # rows so far
        self.stride = 1  # from one kept row to the next
        self.kept: Real = np.zeros((0, width))
        self.last: Real = np.zeros((0, width))

    def add(self, rows: Real) -> None:
        """Take in further rows. When there are too many, every second one is dropped."""
        first_on_stride = -self.seen % self.stride
        new = rows[first_on_stride :: self.stride]
        if len(new):
            self.kept = np.vstack([self.kept, new])
        while len(self.kept) > self.capacity:
            self.kept = self.kept[::2]
            self.stride *= 2
        self.last = rows[-1:].copy()
        self.seen += len(rows)

    def table(self) -> Real:
        """Return the kept rows, which end with the last row of all."""
        last_is_kept = (self.seen - 1) % self.stride == 0
        if last_is_kept:
            return self.kept
        return np.vstack([self.kept, self.last])

    def save(self, name: str) -> Arrays:
        """Return all that changes, under keys that start with ``name``."""
        return {name: self.kept, f"{name}_last": self.last, f"{name}_at": np.array([self.seen, self.stride])}

    def restore(self, name: str, saved: Arrays) -> None:
        """Go back to what ``save`` returned."""
        self.kept = saved[name]
        self.last = saved[f"{name}_last"]
        self.seen, self.stride = saved[f"{name}_at"].tolist()
