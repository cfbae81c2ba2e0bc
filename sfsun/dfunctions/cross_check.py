"""Runs every method that fits, and compares each with every other."""

from __future__ import annotations

import itertools
import math
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from sfsun.circuits.load import CircuitLike, square_matrices
from sfsun.core import arguments
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import Cost, max_memory, show_count
from sfsun.core.tables import Table, Tabular, frame
from sfsun.dfunctions import accuracy, methods
from sfsun.dfunctions.api import along
from sfsun.dfunctions.request import Request, Selection
from sfsun.irreps.irrep import BasisState, Irrep, as_irrep
from sfsun.irreps.partitions import lifted

if TYPE_CHECKING:
    from pandas import DataFrame

_FROM_GENERATORS = {"exponential", "factorization", "recursion"}
_FEW_BOSONS = 10  # up to which the tolerance holds as it is given
_COPIES = 16  # of the result: one for each method, and NumPy's for their median


@dataclass(frozen=True)
class MethodCheck:
    """One method's row of a `CrossCheck`.

    `method` is its name. If it ran, `error` is its distance from the median of all and `seconds` the time it took.
    Otherwise `skipped` says why it did not.
    """

    method: str
    error: float | None = None
    seconds: float | None = None
    skipped: str | None = None


@dataclass(frozen=True, repr=False)
class CrossCheck(Tabular):
    """The verdict of `cross_check` on so many `entries` of D for `irrep`, with one of `rows` for each method.

    `max_error` is the largest difference between two methods, over the size that their rounding is relative to: 1 for
    a unitary, and between ‖D‖ and ‖U‖^N otherwise. It is NaN if nothing could be checked, and `ok` up to `tolerance`.
    A row's error is its distance from the entrywise median of all that ran, which singles out the odd one.
    """

    irrep: Irrep
    rows: tuple[MethodCheck, ...]
    max_error: float
    tolerance: float
    entries: int

    @property
    def ok(self) -> bool:
        """Whether at least two methods ran, on entries large enough to tell them apart, and all agree."""
        return self.max_error <= self.tolerance

    def to_frame(self) -> DataFrame:
        """A pandas row for each method, with the attributes of its `MethodCheck`."""
        table = frame({field.name: [getattr(row, field.name) for row in self.rows] for field in fields(MethodCheck)})
        return table.astype({"error": float, "seconds": float})

    def _table(self) -> Table:
        title = f"{self.irrep}, dimension {show_count(self.irrep.dim)}"
        if self.entries != self.irrep.dim**2:
            title += f", {self.entries} entries only"
        return Table(title, ["method", "deviation", "time"], list(map(_cells, self.rows)), self._verdict())

    def _verdict(self) -> str:
        ran = sum(row.skipped is None for row in self.rows)
        if ran < 2:
            return f"NOT CHECKED: {ran} of the methods fit, and it takes two."
        if math.isnan(self.max_error):
            return "NOT CHECKED: these entries are so small that a wrong method would agree too. Choose other states."
        word = "ok" if self.ok else "DISAGREEMENT"
        verdict = f"{word}: {ran} methods differ by at most {self.max_error:.1e} (tolerance {self.tolerance:g})."
        if self.irrep.partition[-1] < 0:
            verdict += " They share the power of 1 / det U, which is not checked."
        return verdict


@dataclass(frozen=True)
class _Run:
    """A method's entries [matrix, row, column] as it gave them, and the size of its rounding's reference [matrix]."""

    values: Array
    scale: Array
    seconds: float


def cross_check(
    irrep: Irrep,
    U: CircuitLike,
    *,
    states: Sequence[BasisState] | None = None,
    tolerance: float = 1e-12,
    seconds: float = 10.0,
) -> CrossCheck:
    """Compute D(U) by every method that is quick enough, and compare the results.

    No method's entries are corrected by another here, as they are in `d_matrix` for a matrix with gain. With negative
    parts, the power of det U is common to all methods, and so is not checked.

    Args:
        irrep, U: As for `d_matrix`.
        states: Compare only the entries among these states, which reaches far larger irreps.
        tolerance: How far the methods may differ for up to 10 bosons. Beyond, it grows in proportion, as rounding does.
        seconds: Skip a method whose estimated time, compilation aside, is longer than this.

    >>> report = cross_check(Irrep(dynkin=(40,)), [[0.6, -0.8], [0.8, 0.6]])
    >>> report.ok, [row.method for row in report.rows if row.skipped]
    (True, ['permanent', 'fock'])
    """
    stack = along(square_matrices(U, as_irrep(irrep).n), irrep.chain, irrep.chain)
    tolerance = arguments.real("tolerance", tolerance, 0) * max(1, sum(lifted(irrep.partition)) / _FEW_BOSONS)
    seconds = arguments.real("seconds", seconds, 0)
    selection = _selection(irrep, states)
    count = arguments.integer("The number of matrices", len(stack), 1)
    request = Request.of(irrep.partition, selection, selection, count)
    Cost.of(0, 1, _COPIES * request.result_bytes).require(
        f"Comparing matrices of dimension {show_count(irrep.dim)}", "Compare a few entries with states=[...]."
    )
    if request.lift:
        stack, _ = accuracy.without_negative_parts(request, stack)
    accuracy.require_range(request.top, stack)

    obstacles = {name: _obstacle(name, request, seconds) for name in methods.METHODS}
    runs = {name: _run(name, request, stack) for name, obstacle in obstacles.items() if obstacle is None}
    rows = {name: MethodCheck(name, skipped=obstacle) for name, obstacle in obstacles.items()}
    if runs:
        median = _median(list(runs.values()))
        rows |= {name: MethodCheck(name, _distance(run, median), run.seconds) for name, run in runs.items()}
    worst = max((_distance(a, b) for a, b in itertools.combinations(runs.values(), 2)), default=math.nan)
    if worst <= tolerance and selection is not None and _too_small(list(runs.values()), tolerance):
        worst = math.nan
    return CrossCheck(irrep, tuple(rows.values()), worst, tolerance, request.shape[0] ** 2)


def best_checks(irrep: Irrep, U: Array, tolerance: float, seconds: float) -> list[CrossCheck]:
    """All of D if two methods can do it; and a few entries unless one of those works from the boson states."""
    able = {name for name in methods.METHODS if not _obstacle(name, Request.of(irrep.partition), seconds)}
    whole = [cross_check(irrep, U, tolerance=tolerance, seconds=seconds)] if len(able) > 1 else []
    if whole and not able <= _FROM_GENERATORS:
        return whole
    spread = [irrep.states[irrep.dim * k // 5] for k in range(1, 5)]
    part = cross_check(irrep, U, states=spread, tolerance=tolerance, seconds=seconds)
    if whole and math.isnan(part.max_error):
        return whole
    return [*whole, part]


def _selection(irrep: Irrep, states: Sequence[BasisState] | None) -> Selection:
    if states is None:
        return None
    chosen = arguments.sequence("states", states, "basis states")
    if not chosen or not all(state in irrep.states for state in chosen):
        raise SfsunError(f"states must hold one or more states of {irrep}, got {arguments.show(states)}.")
    return tuple(dict.fromkeys(state.pattern for state in chosen))


def _obstacle(name: str, request: Request, seconds: float) -> str | None:
    try:
        cost = methods.load(name).cost(request)
    except SizeError as reason:
        return str(reason)
    if cost.fits and cost.seconds <= seconds:
        return None
    return f"would take {cost}, over the budget of {seconds:g} s and {max_memory() / 1e9:.2g} GB"


def _run(name: str, request: Request, stack: Array) -> _Run:
    started = time.perf_counter()
    values = methods.load(name).block(request, stack)
    seconds = time.perf_counter() - started
    scale = np.exp(accuracy.log_scale(name, request, accuracy.singular_values(stack)))
    return _Run(values, np.maximum(scale, sys.float_info.min), seconds)


def _median(runs: list[_Run]) -> _Run:
    finite = [run.values for run in runs if np.isfinite(run.values).all()] or [np.zeros(1)]
    values = np.median(np.real(finite), axis=0) + 1j * np.median(np.imag(finite), axis=0)
    return _Run(values, np.max([run.scale for run in runs], axis=0), 0.0)


def _distance(a: _Run, b: _Run) -> float:
    """Each matrix of a stack is held to its own scale."""
    with np.errstate(all="ignore"):
        relative = np.abs(a.values - b.values).max(axis=(1, 2)) / np.maximum(a.scale, b.scale)
    return float(np.nan_to_num(relative.max(), nan=sys.float_info.max))


def _too_small(runs: list[_Run], tolerance: float) -> bool:
    """Whether, for every matrix, even the two most accurate methods would agree with zeros in place of the entries."""
    second_best = np.sort([run.scale for run in runs], axis=0)[1]
    largest = np.abs(runs[0].values).max(axis=(1, 2))
    return bool((largest <= tolerance * second_best).all())


def _cells(row: MethodCheck) -> list[str]:
    if row.skipped:
        return [row.method, "", f"skipped: {row.skipped}"]
    return [row.method, f"{row.error:.1e}", f"{row.seconds:.3f} s"]
