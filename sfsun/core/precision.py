"""FLINT's ball arithmetic at rising precision. FLINT is imported only on use."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from sfsun.core.arguments import Array

_lock = threading.RLock()  # FLINT's precision is one setting for all of Python's threads


@contextmanager
def precision(bits: int) -> Iterator[None]:
    from flint import ctx

    with _lock, ctx.workprec(bits):
        yield


SMALLEST = 1e-290  # a probability below this is too near the end of the floats to keep its digits

_FIRST_BITS = 192  # three machine words cost hardly more than two
_CERTAIN = 1e-16  # a radius this small, relative to the value, does not show in a float


def resolved(attempt: Callable[[], Array], *, each: bool) -> Array:
    """The real parts of an array of balls, as floats: `each` right relative to itself, or else to their sum."""
    bits = _FIRST_BITS
    while True:
        with precision(bits):
            balls = attempt()
            values = np.array([float(ball.real.mid()) for ball in balls.flat]).reshape(balls.shape)
            radii = np.array([float(ball.real.rad()) for ball in balls.flat]).reshape(balls.shape)
        scale = np.abs(values) if each else np.abs(values).sum()
        if np.isfinite(values).all() and (radii <= _CERTAIN * np.maximum(scale, SMALLEST)).all():
            return np.where(np.abs(values) > radii, values, 0.0)
        bits *= 2
