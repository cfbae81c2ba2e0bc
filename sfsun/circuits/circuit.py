"""A circuit as one matrix from where photons are made to where they end.

Measurements are deferred: a measured mode's row is set aside and the mode goes on empty, as in SF. Preparing a mode
that is in use discards its row, which is loss, and opens a new input column.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits import operations
from sfsun.circuits.factors import MatrixFunction
from sfsun.circuits.operations import Bound, Operation
from sfsun.circuits.physical import triangular
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_MODES

# A sum this small beside its terms is their rounding. Left standing, it would pass for a rare path.
_CANCELLED = 2 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Preparation:
    """Light put into `modes`, which enters by these `columns` of the matrix."""

    name: str
    parameters: Bound
    modes: Counts
    columns: Counts
    where: str
    entries: Counts | None = None  # each photon's entry in the engine's per-photon options, once that is settled
    carried: bool = False  # over from an earlier program of the same engine
    may_double: bool = False  # whether the engine's g2 lets each of its photons bring a second one


@dataclass(frozen=True)
class Detection:
    """One measurement of one mode; `row` holds the amplitudes with which the inputs reach it."""

    mode: int
    row: Array
    threshold: bool
    result: int | None  # post-selected, or already seen
    shots: Array | None = None  # the result of each shot, where they differ; `result` is then the last
    dark: float = 0.0  # the Poisson mean of its dark counts; results are what it shows, with those
    pixels: int | None = None  # of a detector that counts by click pixels


@dataclass(frozen=True)
class Unbound:
    """How to make a circuit again with other values of its named parameters, and the values that it has."""

    values: Mapping[str, ArrayLike]
    load: Callable[..., "Circuit"]  # takes `parameters=`
    # For some of the names, a quick way to the matrix; or None, if they do more than to set gates.
    matrix_function: Callable[[Sequence[str]], MatrixFunction | None]


@dataclass
class Circuit:
    """`matrix` leads from the inputs to what the modes now hold. `detections` and `lost` hold the rest of the light."""

    matrix: Array
    preparations: list[Preparation] = field(default_factory=list)
    detections: list[Detection] = field(default_factory=list)
    lost: list[Array] = field(default_factory=list)  # rows to the environment; 1 − T†T would round a slight loss away
    operations: list[Operation] = field(default_factory=list)
    nearest: bool = False
    reuse: str | None = None  # where a mode is first used again, after which no n × n matrix describes the circuit
    unbound: Unbound | None = None
    is_polarising: bool = False  # then the matrix has a mode for H and one for V, for each of the circuit's
    _used: set[int] = field(default_factory=set)
    _measured: set[int] = field(default_factory=set)

    @classmethod
    def empty(cls, modes: int, nearest: bool = False) -> "Circuit":
        count = arguments.integer("The number of modes", modes, 1, MAX_MODES)
        return cls(np.eye(count, dtype=np.complex128), nearest=nearest)

    def copy(self) -> "Circuit":
        """One that can go on by itself."""
        return replace(
            self,
            matrix=self.matrix.copy(),
            preparations=list(self.preparations),
            detections=list(self.detections),
            lost=list(self.lost),
            operations=list(self.operations),
            _used=set(self._used),
            _measured=set(self._measured),
        )

    def apply(self, operation: Operation) -> None:
        with operations.located(operation.where):
            name = operations.supported(operation.name)
            bound = operations.bind(name, operation)
            modes = arguments.integers("modes", operation.modes, 0, len(self.matrix) - 1)
            if not modes or len(set(modes)) < len(modes):
                raise SfsunError(f"{name} needs distinct modes, got {list(modes)}.")
            if self._measured.intersection(modes):
                self.reuse = self.reuse or operation.where
            if name in operations.GATES:
                gate = operations.gate_matrix(name, bound, self.nearest)
                self._transform(name, gate.conj().T if operation.dagger else gate, list(modes))
            elif name in operations.SOURCE_GATES:
                self._require_vacuum(name, modes)
                size = arguments.real(f"r of {name}", bound["r"])
                self._prepare(name, {**bound, "r": -size if operation.dagger else size}, modes, operation.where)
            elif name in operations.PREPARATIONS:
                self._prepare(name, bound, modes, operation.where)
            else:
                self._measure(name, bound, modes)
        self.operations.append(operation)

    def detected_rows(self) -> Array:
        """One row for each detection, over all input columns."""
        return self._stacked([detection.row for detection in self.detections])

    def lost_rows(self) -> Array:
        """Rows L over all input columns, such that L†L is the part of the light that is lost."""
        rows = self._stacked(self.lost)
        return rows[rows.any(axis=1)]

    def transfer_matrix(self) -> Array:
        if gates := [operation for operation in self.operations if operation.name in operations.SOURCE_GATES]:
            raise SfsunError(
                f"{gates[0].where}: {gates[0].name} makes photons, so no transfer matrix describes this circuit. Take "
                "that gate out, or use the circuit as a whole experiment."
            )
        return self.passive_matrix()

    def passive_matrix(self) -> Array:
        """That of all gates but those that make light."""
        if self.reuse:
            raise SfsunError(
                f"{self.reuse}: a mode is prepared after a gate or used after its measurement, so no one transfer "
                'matrix describes this circuit. Use Experiment(circuit) or sf.Engine("sun"), or take a new mode.'
            )
        matrix = self.matrix.copy()
        for detection in self.detections:
            matrix[detection.mode] = detection.row
        return matrix

    def _stacked(self, rows: Sequence[Array]) -> Array:
        """A row that was set aside lacks the columns that were opened later."""
        stack = np.zeros((len(rows), self.matrix.shape[1]), np.complex128)
        for padded, row in zip(stack, rows):
            padded[: len(row)] = row
        return stack

    def _transform(self, name: str, gate: Array, modes: list[int]) -> None:
        if len(gate) != len(modes):
            raise SfsunError(f"This {name} acts on {len(gate)} modes, got {modes}.")
        before = self.matrix[modes]
        after = gate @ before
        if len(modes) > 1:
            after[np.abs(after) < _CANCELLED * (np.abs(gate) @ np.abs(before))] = 0
        if name in operations.CHANNELS:
            self._lose(operations.leak(gate) @ before)
        self.matrix[modes] = after
        self._used.update(modes)

    def _lose(self, rows: Array) -> None:
        self.lost.extend(rows)
        if len(self.lost) > 4 * self.matrix.shape[1]:  # only L†L matters, and it needs no more rows than columns
            self.lost = list(triangular(self.lost_rows()))

    def _require_vacuum(self, name: str, modes: Counts) -> None:
        for preparation in self.preparations:
            is_empty = preparation.name in ("Vacuum", "Fock") and not np.any(preparation.parameters.get("n", 0))
            if not is_empty and self.matrix[np.ix_(modes, preparation.columns)].any():
                raise SfsunError(
                    f"{name} can act only on the vacuum here, but the light of {preparation.name} reaches "
                    f"{'its modes' if modes[1:] else 'its mode'} first. Begin each mode with one source, and call "
                    "reset() between runs."
                )

    def _prepare(self, name: str, bound: Bound, modes: Counts, where: str) -> None:
        if name == "S2gate" and len(modes) != 2:
            raise SfsunError(f"S2gate acts on two modes, got {list(modes)}.")
        if name in ("Fock", "Photon", "Vacuum", *operations.SOURCES) and name != "S2gate" and len(modes) > 1:
            raise SfsunError(f"{name} acts on one mode, got {list(modes)}. Write it once for each.")
        columns = []
        for mode in modes:
            column = mode
            if mode in self._used:
                self.reuse = self.reuse or where
                column = self.matrix.shape[1]
                self.matrix = np.pad(self.matrix, ((0, 0), (0, 1)))
            discarded = self.matrix[[mode]]
            discarded[0, column] = 0  # what an unused mode got from its own input is replaced, and never enters
            if discarded.any():
                self._lose(discarded)
            self.matrix[mode] = 0
            self.matrix[mode, column] = 1
            columns.append(column)
        # The state is worked out later, by which time the caller may have reused an array.
        parameters = {key: value.copy() if isinstance(value, np.ndarray) else value for key, value in bound.items()}
        self.preparations = [old for old in self.preparations if not set(old.columns) <= set(columns)]
        self.preparations.append(Preparation(name, parameters, modes, tuple(columns), where))
        if len(modes) > 1:  # entangled modes cannot be replaced one by one
            self._used.update(modes)

    def _measure(self, name: str, bound: Bound, modes: Counts) -> None:
        threshold = name == "MeasureThreshold"
        results: tuple[int | None, ...] = (None,) * len(modes)
        if bound["select"] is not None:
            results = arguments.integers("select", np.ravel(bound["select"]), 0, 1 if threshold else None)
            if len(results) != len(modes):
                raise SfsunError(f"select must give a count for each of the modes {list(modes)}, got {results}.")
        means = [0.0] * len(modes)
        if (given := bound.get("dark_counts")) is not None and arguments.real_array("dark_counts", given).any():
            means = operations.dark_means(np.squeeze(arguments.real_array("dark_counts", given))).ravel().tolist()
            if len(means) != len(modes):
                raise SfsunError(
                    f"dark_counts must give a mean for each of the modes {list(modes)}, got {show(means)}."
                )
        for mode, result, mean in zip(modes, results, means):
            self.detections.append(Detection(mode, self.matrix[mode].copy(), threshold, result, dark=mean))
            self.matrix[mode] = 0
        self._used.update(modes)
        self._measured.update(modes)
