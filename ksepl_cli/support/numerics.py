"""The conditions under which a fit's arithmetic runs."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ksepl_cli.support.errors import NotFinite
from ksepl_cli.support.threads import one_thread


@contextmanager
def searching() -> Iterator[None]:
    """A search tries values that overflow. That is no news unless it ends the search, and then the user is told."""
    try:
        with one_thread(), np.errstate(all="ignore"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError):
        raise NotFinite from None
