"""FLINT's ball arithmetic at rising precision. FLINT is imported only on use."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from sfsun.core.arguments import Array

_T = TypeVar("_T")

_lock = threading.RLock()  # FLINT's precision is one setting for all of Python's threads


@contextmanager
def precision(bits: int) -> Iterator[None]:
    from flint import ctx

    with _lock, ctx.workprec(bits):
        yield


def until_settled(attempt: Callable[[int], _T | None], bits: int, growth: int) -> _T:
    """The first result of `attempt(bits)` that is not None, at a precision that rises by the factor `growth`."""
    while True:
        with precision(bits):
            if (result := attempt(bits)) is not None:
                return result
        bits *= growth


SMALLEST = 1e-290  # a probability below this is too near the end of the floats to keep its digits

_FIRST_BITS = 192  # three machine words cost hardly more than two
_CERTAIN = 1e-16  # a radius this small, relative to the value, does not show in a float


def resolved(attempt: Callable[[], Array], *, each: bool) -> Array:
    """The real parts of an array of balls, as floats: `each` right relative to itself, or else to their sum."""

    def as_floats(bits: int) -> Array | None:
        balls = attempt()
        values = np.array([float(ball.real.mid()) for ball in balls.flat]).reshape(balls.shape)
        radii = np.array([float(ball.real.rad()) for ball in balls.flat]).reshape(balls.shape)
        scale = np.abs(values) if each else np.abs(values).sum()
        is_settled = np.isfinite(values).all() and (radii <= _CERTAIN * np.maximum(scale, SMALLEST)).all()
        return np.where(np.abs(values) > radii, values, 0.0) if is_settled else None

    return until_settled(as_floats, _FIRST_BITS, growth=2)
