"""The table of methods, and the choice between them."""

import importlib
from functools import cache
from typing import cast

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array
from sfsun.dfunctions import accuracy
from sfsun.dfunctions.request import Method, Request
from sfsun.errors import SizeError
from sfsun.limits import Cost, show_count

METHODS = ("polynomial", "permanent", "fock", "exponential", "factorization")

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
            f"{rows} × {columns} entries of D for partition {request.top} by the {name} method",
            f"{ask} for less: d_function gives one entry, d_block a block and d_apply the action on a vector.",
        )
    if not len(matrices):
        return np.empty((0, *request.shape), np.complex128)
    is_single = len(matrices) == 1 and name != "polynomial"
    values = accuracy.singular_values(matrices)[0] if is_single else None
    if values is not None and accuracy.is_plain(request.top, values):
        return load(name).block(request, matrices)
    norm_bound = accuracy.require_range(request.top, matrices)
    result = load(name).block(request, matrices)
    if name == "polynomial":
        return result
    if method == "auto" and values is not None and accuracy.improve_if_quick(request, matrices[0], values, result[0]):
        return result
    accuracy.mend_block(name, request, matrices, norm_bound, result)
    return result


def choose(request: Request) -> tuple[str, Cost]:
    """The factorization, unless it is slow or too large and the exact polynomials do better."""
    tuned = _cost("factorization", request)
    if tuned.fits and tuned.seconds <= accuracy.QUICK_SECONDS:
        return "factorization", tuned
    exact = _cost("polynomial", request)
    quicker = exact.seconds < max(tuned.seconds / _CLEARLY_QUICKER, accuracy.QUICK_SECONDS)
    if exact.fits and (quicker or not tuned.fits):
        return "polynomial", exact
    return "factorization", tuned


def _cost(name: str, request: Request) -> Cost:
    try:
        return load(name).cost(request)
    except SizeError as reason:
        raise SizeError(f'method={name!r} cannot do partition {request.top}: {reason}. Use method="auto".') from None
