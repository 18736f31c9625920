"""A source that works one block ahead of its reader, on another core."""

from concurrent.futures import Future, wait

from ksepl_cli.experiment.sources.base import Observations, Source
from ksepl_cli.support import threads
from ksepl_cli.support.arrays import Arrays


class Ahead(Source):
    """Every read must ask for as many. What is saved is the state after the last block that was handed out."""

    def __init__(self, source: Source) -> None:
        self.source, self.total = source, source.total
        self.position, self._saved = source.position, source.save()
        self._next: Future[tuple[Observations, int, Arrays]] | None = None

    def _block(self, most: int) -> tuple[Observations, int, Arrays]:
        return self.source.read(most), self.source.position, self.source.save()

    def read(self, most: int) -> Observations:
        seen, self.position, self._saved = self._next.result() if self._next else self._block(most)
        self._next = threads.start(self._block, most) if len(seen.times) and self.position < self.total else None
        return seen

    def save(self) -> Arrays:
        return self._saved

    def restore(self, saved: Arrays) -> None:
        wait([self._next] if self._next else [])
        self.source.restore(saved)
        self.position, self._saved, self._next = self.source.position, saved, None
