"""The table of methods, and the choice between them."""

import importlib
from functools import cache
from typing import cast

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts
from sfsun.dfunctions.request import Method, Request
from sfsun.errors import SfsunError, SizeError
from sfsun.limits import Cost, show_count

METHODS = ("polynomial", "permanent", "fock", "exponential", "factorization")

_AMPLIFIED = 100.0  # ‖D‖ from which the factorization's rounding could reach 1e-13 in a small entry
_QUICK_SECONDS = 1.0


@cache
def load(name: str) -> Method:
    """Methods are imported on use, since each brings its own heavy libraries."""
    return cast(Method, importlib.import_module(f"sfsun.dfunctions.{name}"))


def evaluate(method: str, request: Request, matrices: Array) -> Array:
    name = arguments.choice("method", method, ("auto", *METHODS))
    name, cost = _choose(request, matrices) if name == "auto" else (name, _cost(name, request))
    if not cost.fits:
        rows, columns = map(show_count, request.shape)
        cost.require(
            f"{rows} × {columns} entries of D for partition {request.top} by the {name} method",
            ('Try method="auto", or ask' if method != "auto" else "Ask")
            + " for less: d_function gives one entry, d_block a block and d_apply the action on a vector.",
        )
    if not len(matrices):
        return np.empty((0, *request.shape), np.complex128)
    require_range(request.top, matrices)
    return load(name).block(request, matrices)


def log_norm(top: Counts, matrices: Array) -> float:
    """log ‖D‖ = Σ top[k] log σ[k], at its largest over the stack."""
    return float((np.log(np.linalg.svd(matrices, compute_uv=False) + 1e-300) @ np.array(top, float)).max())


def require_range(top: Counts, matrices: Array) -> None:
    """Refuse matrices whose powers could overflow, which is cheaper than searching D for infinities."""
    flat = np.ascontiguousarray(matrices).view(np.float64)
    bound = 2 * len(top) * max(flat.max(initial=0), -flat.min(initial=0), 1)
    if sum(top) * np.log(bound) > 690:
        largest = np.linalg.svd(matrices, compute_uv=False).max()
        if largest > 1 and sum(top) * np.log(largest) > 690:
            raise SfsunError(
                f"U has the singular value {largest:.3g}, whose power {sum(top)} overflows a float. Divide U by it: "
                f"D(cU) = c^{sum(top)} D(U)."
            )


def _cost(name: str, request: Request) -> Cost:
    try:
        return load(name).cost(request)
    except SizeError as reason:
        raise SizeError(f'method={name!r} cannot do partition {request.top}: {reason}. Use method="auto".') from None


def _choose(request: Request, matrices: Array) -> tuple[str, Cost]:
    """The factorization, unless the exact polynomials are far quicker, or are quick and U amplifies rounding."""
    tuned = _cost("factorization", request)
    slow = tuned.seconds > _QUICK_SECONDS or not tuned.fits
    if slow or (len(matrices) == 1 and _amplifies(request.top, matrices)):
        exact = _cost("polynomial", request)
        if exact.fits and (not tuned.fits or exact.seconds < max(tuned.seconds / 10, _QUICK_SECONDS)):
            return "polynomial", exact
    return "factorization", tuned


def _amplifies(top: Counts, matrices: Array) -> bool:
    with np.errstate(all="ignore"):
        gram = np.abs(matrices[0] @ matrices[0].conj().T)
    return not gram.sum(axis=1).max() < 1 + 1e-9 and log_norm(top, matrices) > np.log(_AMPLIFIED)
