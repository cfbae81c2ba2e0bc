"""Runs every method that fits, and compares each with every other."""

import math
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array
from sfsun.circuits.load import square_matrices
from sfsun.dfunctions import methods
from sfsun.dfunctions.api import d_block, d_matrix
from sfsun.dfunctions.request import Request
from sfsun.errors import SfsunError, SizeError
from sfsun.irreps.irrep import BasisState, Irrep, as_irrep
from sfsun.limits import Cost, max_memory, show_count
from sfsun.tables import Table, Tabular

_FROM_GENERATORS = {"exponential", "factorization"}


@dataclass(frozen=True)
class MethodCheck:
    """One method's row of a `CrossCheck`: its `error` and `seconds`, or why it was `skipped`."""

    method: str
    error: float | None = None
    seconds: float | None = None
    skipped: str | None = None


@dataclass(frozen=True, repr=False)
class CrossCheck(Tabular):
    """`max_error` is the largest difference between any two methods, over ‖D‖ where that exceeds 1.

    A row's error is its distance from the entrywise median of all that ran, which singles out the odd one.
    """

    irrep: Irrep
    rows: tuple[MethodCheck, ...]
    max_error: float
    tolerance: float
    entries: int

    @property
    def ok(self) -> bool:
        """Whether at least two methods ran, and all agree."""
        return self.max_error <= self.tolerance

    def _table(self) -> Table:
        ran = sum(row.skipped is None for row in self.rows)
        if ran < 2:
            verdict = f"NOT CHECKED: {ran} of the methods fit, and it takes two."
        else:
            verdict = f"{'ok' if self.ok else 'DISAGREEMENT'}: {ran} methods differ by at most {self.max_error:.1e}"
            verdict += f" (tolerance {self.tolerance:g})."
        part = f", {self.entries} entries only" if self.entries != self.irrep.dim**2 else ""
        cells = [
            [row.method, "", f"skipped: {row.skipped}"]
            if row.skipped
            else [row.method, f"{row.error:.1e}", f"{row.seconds:.3f} s"]
            for row in self.rows
        ]
        return Table(
            f"{self.irrep}, dimension {show_count(self.irrep.dim)}{part}",
            ["method", "deviation", "time"],
            cells,
            verdict,
        )


def cross_check(
    irrep: Irrep, U: Any, *, states: Sequence[BasisState] | None = None, tolerance: float = 1e-12, seconds: float = 10.0
) -> CrossCheck:
    """Compute D(U) by each method whose estimated time is under `seconds`, compilation aside, and compare.

    With `states`, only the entries among those are compared, which reaches far larger irreps. The tolerance holds up
    to 10 bosons and grows in proportion beyond, as rounding does.
    """
    U = square_matrices(U, as_irrep(irrep).n)
    tolerance = arguments.real("tolerance", tolerance, 0) * max(1, sum(irrep.partition) / 10)
    seconds = arguments.real("seconds", seconds, 0)
    chosen = None if states is None else arguments.sequence("states", states, "basis states")
    if chosen is not None and not (chosen and all(state in irrep.states for state in chosen)):
        raise SfsunError(f"states must hold one or more states of {irrep}, got {arguments.show(states)}.")
    selection = None if chosen is None else tuple(state.pattern for state in chosen)
    count = arguments.integer("The number of matrices in U", U.size // irrep.n**2, 1)
    request = Request(irrep.partition, selection, selection, count)
    Cost.of(0, 1, 4 * request.result_bytes).require(
        f"Comparing matrices of dimension {show_count(irrep.dim)}", "Compare a few entries with states=[...]."
    )
    results, times, skipped = {}, {}, {}
    for name in methods.METHODS:
        if reason := _obstacle(name, request, seconds):
            skipped[name] = reason
            continue
        started = time.perf_counter()
        results[name] = d_matrix(irrep, U, name) if chosen is None else d_block(chosen, chosen, U, name)
        times[name] = time.perf_counter() - started
    scale = math.exp(max(0, methods.log_norm(irrep.partition, U))) if results else 1

    def distance(a: Array, b: Array) -> float:
        return float(np.nan_to_num(np.abs(a - b).max() / scale, nan=sys.float_info.max))

    stack = list(results.values())
    finite = [values for values in stack if np.isfinite(values).all()] or [np.zeros(1)]
    median = np.median(np.real(finite), axis=0) + 1j * np.median(np.imag(finite), axis=0)
    rows = tuple(
        MethodCheck(name, distance(results[name], median), times[name])
        if name in results
        else MethodCheck(name, skipped=skipped[name])
        for name in methods.METHODS
    )
    worst = max((distance(a, b) for k, a in enumerate(stack) for b in stack[:k]), default=math.nan)
    return CrossCheck(irrep, rows, worst, tolerance, request.shape[0] ** 2)


def best_checks(irrep: Irrep, U: Array, tolerance: float, seconds: float) -> list[CrossCheck]:
    """All of D if two methods can do it; and a few entries unless one of those works from the boson states."""
    able = {name for name in methods.METHODS if not _obstacle(name, Request(irrep.partition), seconds)}
    reports = [cross_check(irrep, U, tolerance=tolerance, seconds=seconds)] if len(able) > 1 else []
    if not reports or able <= _FROM_GENERATORS:
        spread = [irrep.states[irrep.dim * k // 5] for k in range(1, 5)]
        part = cross_check(irrep, U, states=spread, tolerance=tolerance, seconds=seconds)
        reports += [] if reports and math.isnan(part.max_error) else [part]
    return reports


def _obstacle(name: str, request: Request, seconds: float) -> str | None:
    try:
        cost = methods.load(name).cost(request)
    except SizeError as reason:
        return str(reason)
    if cost.fits and cost.seconds <= seconds:
        return None
    return f"would take {cost}, over the budget of {seconds:g} s and {max_memory() / 1e9:.2g} GB"
