"""The one place that sets FLINT's working precision. It imports FLINT only on use."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.RLock()  # FLINT's precision is one setting for all of Python's threads


@contextmanager
def precision(bits: int) -> Iterator[None]:
    from flint import ctx

    with _lock, ctx.workprec(bits):
        yield
