"""Validators shared by the public functions. Each message gives the argument, what was expected and what came."""

from __future__ import annotations

import math
import numbers
import reprlib
import sys
from collections.abc import Collection, Mapping, Set
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from sfsun.core import external
from sfsun.core.errors import SfsunError

Array = NDArray[Any]
Counts = tuple[int, ...]
Unchecked: TypeAlias = Any  # whatever a user gave
_V = TypeVar("_V")


def show(value: object) -> str:
    """A short `repr` for a message."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist() if value.size <= 100 else f"an array of shape {value.shape}"
    short = reprlib.Repr()
    short.maxtuple = short.maxlist = 24
    short.maxstring = short.maxother = 80
    return short.repr(value)


def plain(value: Unchecked) -> Unchecked:
    """A scalar of NumPy, PyTorch, JAX or SymPy as a Python number, and a tensor as an array. The rest is left as it is.

    >>> import sympy
    >>> plain(np.float32(0.5)), plain(sympy.sqrt(4) / 8), plain("0.5")
    (0.5, 0.25, '0.5')
    """
    if type(value) in (int, float, bool, tuple, list):
        return value
    if external.is_instance(value, "sympy", "Expr") and value.is_number and value.is_finite:
        return int(value) if value.is_Integer else float(value) if value.is_real else complex(value)
    # Which may track gradients, be on a GPU, or be conjugated lazily.
    if external.is_instance(value, "torch", "Tensor"):
        tensor = value.cdouble() if value.is_complex() else value.double() if value.is_floating_point() else value
        value = tensor.numpy(force=True)
    if hasattr(value, "__array__") and getattr(value, "ndim", None) == 0 and not np.ma.is_masked(value):
        return np.asarray(value).item()
    return value


def is_scalar(value: object) -> bool:
    return np.isscalar(plain(value))


def has_symbols(value: Unchecked) -> bool:
    """Whether it is a SymPy formula or matrix with a free symbol, or a list or an array that holds one."""
    if "sympy" not in sys.modules:
        return False
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        return any(map(has_symbols, np.ravel(value) if isinstance(value, np.ndarray) else value))
    return bool(getattr(value, "free_symbols", None))


def key(value: Unchecked) -> Counts | None:
    """An outcome, a partition or a weight as the tuple that results are keyed by; None if it is none of those."""
    try:
        return None if has_tags(value) else integers("key", value, -sys.maxsize, sys.maxsize)
    except SfsunError:
        return None


class ByCounts(dict[Counts, _V]):
    """A dict that finds a key whether it is given as a tuple, a list, an array or a tensor."""

    def _own(self, given: object) -> Unchecked:
        return key(given)

    def _found(self, given: object) -> Unchecked:
        """The key as it was given if there is such a one, and else ours for it."""
        with suppress(TypeError):  # a list has no hash
            if super().__contains__(given):
                return given
        return self._own(given)

    def __getitem__(self, given: object) -> _V:
        if given not in self:
            raise KeyError(given)
        return super().__getitem__(self._found(given))

    def __contains__(self, given: object) -> bool:
        return super().__contains__(self._found(given))

    def get(self, given: object, default: Unchecked = None) -> Unchecked:
        """The value of this key, or `default` if it is none."""
        return super().get(self._found(given), default)

    def pop(self, given: Unchecked, *default: Unchecked) -> Unchecked:
        """Remove this key, and return its value."""
        return super().pop(self._found(given) if given in self else given, *default)


def integer(name: str, value: Unchecked, low: int = 0, high: int | None = None) -> int:
    value = plain(value)
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float | np.floating) and value.is_integer())
    if isinstance(value, bool) or not whole or value < low or (high is not None and value > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise SfsunError(f"{name} must be a whole number {span}, got {show(value)}.")
    return int(value)


def sequence(name: str, values: Unchecked, of: str) -> list[Unchecked]:
    try:
        if not isinstance(values, str | bytes | Mapping | Set):
            return list(plain(values))
    except TypeError:
        pass
    raise SfsunError(f"{name} must be a sequence of {of}, got {show(values)}.")


def integers(name: str, values: Unchecked, low: int = 0, high: int | None = None) -> Counts:
    entries = sequence(name, values, "whole numbers")
    if all(type(v) is int and v >= low and (high is None or v <= high) for v in entries):
        return tuple(entries)
    return tuple(integer(f"Each entry of {name}={show(values)}", v, low, high) for v in entries)


def has_tags(value: object) -> bool:
    """Whether it is a Perceval state whose photons carry tags, which iterating over it would drop."""
    return hasattr(value, "photon2mode") and "{" in str(value)


def untagged(name: str, value: Unchecked, high: int | None = None) -> Counts:
    """Photon counts, which cannot say anything of the photons' internal states."""
    if has_tags(value):
        raise SfsunError(f"{name} is {value}, but detectors do not see tags. Give its counts, {tuple(value)}.")
    return integers(name, value, 0, high)


def flag(name: str, value: object) -> bool:
    if not (is_scalar(value) and plain(value) in (True, False)):
        raise SfsunError(f"{name} must be True or False, got {show(value)}.")
    return bool(value)


def real(name: str, value: Unchecked, low: float = -math.inf, high: float = math.inf) -> float:
    value = plain(value)
    if isinstance(value, complex) and value.imag == 0:
        value = value.real
    if not (isinstance(value, numbers.Real) and abs(cast(float, value)) < 1e300 and low <= float(value) <= high):
        span = f" from {low:g} to {high:g}" if math.isfinite(low) else ""
        raise SfsunError(f"{name} must be a finite real number{span}, got {show(value)}.")
    return float(value)


def choice(name: str, value: Unchecked, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise SfsunError(f"{name} must be one of {', '.join(map(repr, options))}, got {show(value)}.")
    return value


def complex_array(name: str, value: Unchecked) -> Array:
    """A finite complex128 array, which may share memory with `value`."""
    if isinstance(value, np.ndarray) and hasattr(value, "mask") and np.any(value.mask):
        raise SfsunError(f"{name} has masked entries, which have no value. Fill them, as in {name}.filled(0).")
    try:
        array = np.asarray(_without_tensors(value) if "torch" in sys.modules else value)
        if array.dtype.kind not in "biufcO" or value is None:
            raise TypeError
        array = array.astype(np.complex128, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise SfsunError(f"{name} must be a rectangular array of numbers, got {show(value)}.") from None
    if np.count_nonzero(np.isfinite(array)) < array.size:
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise SfsunError(f"{name} must be finite, but its entry {list(where)} is {array[where]}; correct that entry.")
    return array


def _without_tensors(value: Unchecked) -> Unchecked:
    return list(map(_without_tensors, value)) if isinstance(value, list | tuple) else plain(value)


def real_array(name: str, value: Unchecked) -> Array:
    array = complex_array(name, value)
    if array.imag.any():
        raise SfsunError(f"{name} must be real, got {show(value)}.")
    return array.real.copy()


def matrix(name: str, value: Unchecked, *, square: bool = False) -> Array:
    array = complex_array(name, value)
    if array.ndim != 2 or array.size == 0 or (square and array.shape[0] != array.shape[1]):
        raise SfsunError(f"{name} must be a {'square ' * square}matrix, got shape {array.shape}.")
    return array


def partition(name: str, value: Unchecked, low: int = 0) -> Counts:
    parts = integers(name, value, low)
    if list(parts) != sorted(parts, reverse=True):
        raise SfsunError(f"{name} must not increase, got {parts}; did you mean {tuple(sorted(parts, reverse=True))}?")
    return parts


def read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array
