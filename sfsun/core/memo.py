"""One cache, under one memory bound, for work that depends on labels alone."""

import functools
import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from sfsun.core.limits import max_memory

_P = ParamSpec("_P")
_T = TypeVar("_T")

_MAX_BYTES = 512 * 2**20
_OBJECT_BYTES = 64
_SAMPLE = 64
_MISSING = object()

_entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_held = 0
_lock = threading.Lock()


def memoized(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Cache on hashable arguments, dropping the least recently used results. Callers must not change a result."""

    @functools.wraps(function)
    def cached(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        key = (function, args, *kwargs.items())
        if (result := recall(key, _MISSING)) is _MISSING:
            result = function(*args, **kwargs)
            keep(key, result, _size(result) + 4 * _OBJECT_BYTES)
        return cast(_T, result)

    return cached


def recall(key: Hashable, default: Any = None) -> Any:
    with _lock:
        if (entry := _entries.get(key)) is None:
            return default
        _entries.move_to_end(key)
        return entry[0]


def keep(key: Hashable, result: object, size: int) -> None:
    """For `recall`, as long as there is room for its `size` in bytes."""
    global _held
    bound = bound_bytes()
    with _lock:
        if size <= bound and key not in _entries:
            _entries[key] = result, size
            _held += size
        while _held > bound:
            _held -= _entries.popitem(last=False)[1][1]


def bound_bytes() -> float:
    return min(_MAX_BYTES, max_memory() / 4)


def clear() -> None:
    global _held
    with _lock:
        _entries.clear()
        _held = 0


def _size(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes + 2 * _OBJECT_BYTES
    if isinstance(value, dict):
        sample = list(itertools.islice(value.items(), _SAMPLE))  # long dicts hold terms of like size
        return _size(sample) * max(len(value), 1) // max(len(sample), 1)
    if isinstance(value, tuple | list):
        return _OBJECT_BYTES + sum(8 if type(item) is int else _size(item) for item in value)
    if hasattr(value, "__dict__"):
        return _size(list(vars(value).values()))
    return _OBJECT_BYTES * (len(value) if hasattr(value, "__len__") else 1)  # a polynomial's length is its terms
