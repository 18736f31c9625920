"""A source that works one block ahead of its reader, on another core."""

from concurrent.futures import Future, wait
from typing import NamedTuple

from ksepl_cli.experiment.sources.base import Observations, Source
from ksepl_cli.support import threads
from ksepl_cli.support.arrays import Arrays


class _Block(NamedTuple):
    """A block of observations, with the position and saved state of its source just after it was read."""

    observations: Observations
    position: int
    saved: Arrays


class Ahead(Source):
    """A wrapper that reads a source's next block in a thread, while the caller works on the present one.

    Every read must ask for the same number of observations, since a block is begun before it is asked for.
    """

    def __init__(self, source: Source) -> None:
        """Wrap ``source`` at its present position. Nothing is read ahead until the first read."""
        self.source = source
        self.total = source.total
        self.position = source.position
        self._saved = source.save()
        self._pending: Future[_Block] | None = None

    def _read_block(self, most: int) -> _Block:
        """Read from the wrapped source, and note its state before it can move on."""
        observations = self.source.read(most)
        return _Block(observations, self.source.position, self.source.save())

    def read(self, most: int) -> Observations:
        """Return the next block, and start on the one after it unless this one is empty or the last."""
        block = self._pending.result() if self._pending else self._read_block(most)
        self.position = block.position
        self._saved = block.saved
        if len(block.observations.times) > 0 and self.position < self.total:
            self._pending = threads.start(self._read_block, most)
        else:
            self._pending = None
        return block.observations

    def save(self) -> Arrays:
        """Return the state after the last block that was handed out, although the wrapped source is further on."""
        return self._saved

    def restore(self, saved: Arrays) -> None:
        """Discard any block that was read ahead, and restore the wrapped source."""
        if self._pending:
            wait([self._pending])  # its thread would go on changing the source
        self.source.restore(saved)
        self.position = self.source.position
        self._saved = saved
        self._pending = None
