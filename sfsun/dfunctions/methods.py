"""The table of methods, and the choice between them."""

import importlib
from functools import cache
from typing import cast

import numpy as np

from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SizeError
from sfsun.core.limits import Cost, show_count
from sfsun.dfunctions import accuracy
from sfsun.dfunctions.request import Method, Request

METHODS = ("polynomial", "permanent", "fock", "exponential", "factorization", "recursion")

_KNOW_THEIR_ERRORS = ("polynomial", "recursion")
_WORTH_EVERY_DIGIT = 0.2  # seconds; about what it takes to load the recursion's kernels
_CLEARLY_QUICKER = 4  # estimates are good to about this factor


@cache
def load(name: str) -> Method:
    """Methods are imported on use, since each brings its own heavy libraries."""
    return cast(Method, importlib.import_module(f"sfsun.dfunctions.{name}"))


def evaluate(method: str, request: Request, matrices: Array) -> Array:
    """The requested entries of D for each matrix, to the promise of `accuracy`."""
    method = arguments.choice("method", method, ("auto", *METHODS))
    name, cost = choose(request) if method == "auto" else (method, _cost(method, request))
    if not cost.fits:
        rows, columns = map(show_count, request.shape)
        ask = "Ask" if method == "auto" else 'Try method="auto", or ask'
        cost.require(
            f"{rows} × {columns} entries of D for partition {show(request.partition)} by the {name} method",
            f"{ask} for less: d_function gives one entry, d_block a block and d_apply the action on a vector.",
        )
    if not len(matrices):
        return np.empty((0, *request.shape), np.complex128)
    if request.lift:
        matrices, factors = accuracy.without_negative_parts(request, matrices, exact=name == "polynomial")
    result, errors = _polynomial_irrep(name, request, matrices, may_improve=method == "auto")
    if request.lift:
        result *= factors[:, None, None]
        errors = None if errors is None else errors * np.abs(factors)
    if errors is not None:
        accuracy.warn_of(errors, 'method="recursion" waits for them, and d_block gives a part.', stacklevel=4)
    return result


def _polynomial_irrep(name: str, request: Request, matrices: Array, may_improve: bool) -> tuple[Array, Array | None]:
    """The entries; and, if any might miss the promise, each matrix's largest error among those."""
    is_single = len(matrices) == 1 and name not in _KNOW_THEIR_ERRORS and not request.lift
    values = accuracy.singular_values(matrices)[0] if is_single else None
    if values is not None and accuracy.is_plain(request.top, values):
        return load(name).block(request, matrices), None
    norm_bound = accuracy.require_range(request.top, matrices)
    if name == "recursion":
        return accuracy.by_recursion(request, matrices), None
    result = load(name).block(request, matrices)
    if name == "polynomial":
        return result, None
    if may_improve and values is not None and accuracy.improve_if_quick(request, matrices[0], values, result[0]):
        return result, None
    return result, accuracy.refine_block(name, request, matrices, norm_bound, result)


def choose(request: Request) -> tuple[str, Cost]:
    """The factorization, unless it is slow or too large and the exact polynomials or the recursion do better."""
    tuned = _cost("factorization", request)
    if tuned.fits and tuned.seconds <= accuracy.QUICK_SECONDS:
        return "factorization", tuned
    name, other = "polynomial", _cost("polynomial", request)
    if not (other.fits and other.seconds < _WORTH_EVERY_DIGIT):
        options = (name, other), ("recursion", _cost("recursion", request))
        name, other = min(options, key=lambda option: (not option[1].fits, option[1].seconds))
    if other.fits:
        is_better = other.seconds < max(tuned.seconds / _CLEARLY_QUICKER, accuracy.QUICK_SECONDS) or not tuned.fits
    else:
        is_better = not tuned.fits and other.seconds < tuned.seconds  # the refusal gives the lower estimate
    return (name, other) if is_better else ("factorization", tuned)


def _cost(name: str, request: Request) -> Cost:
    try:
        return load(name).cost(request)
    except SizeError as reason:
        parts = show(request.partition)
        raise SizeError(f'method={name!r} cannot do partition {parts}: {reason}. Use method="auto".') from None
