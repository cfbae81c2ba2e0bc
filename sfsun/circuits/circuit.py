"""A circuit as one matrix from where photons are made to where they end.

Measurements are deferred: a measured mode's row is set aside and the mode goes on empty, as in SF. Preparing a mode
that is in use discards its row, which is loss, and opens a new input column.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.circuits import operations
from sfsun.circuits.operations import Operation
from sfsun.errors import SfsunError
from sfsun.limits import MAX_MODES


@dataclass(frozen=True)
class Preparation:
    name: str
    parameters: dict[str, Any]
    columns: Counts
    where: str


@dataclass(frozen=True)
class Detection:
    mode: int
    row: Array
    threshold: bool
    result: int | None  # post-selected, or already seen


@dataclass
class Circuit:
    matrix: Array
    preparations: list[Preparation] = field(default_factory=list)
    detections: list[Detection] = field(default_factory=list)
    operations: list[Operation] = field(default_factory=list)
    nearest: bool = False
    reuse: str | None = None  # where a mode is first used again, after which no n × n matrix describes the circuit
    _used: set[int] = field(default_factory=set)
    _measured: set[int] = field(default_factory=set)

    @classmethod
    def empty(cls, modes: int, nearest: bool = False) -> "Circuit":
        count = arguments.integer("The number of modes", modes, 1, MAX_MODES)
        return cls(np.eye(count, dtype=np.complex128), nearest=nearest)

    def apply(self, operation: Operation) -> None:
        with operations.located(operation.where):
            name = operations.supported(operation.name)
            bound = operations.bind(name, operation)
            modes = arguments.integers("modes", operation.modes, 0, len(self.matrix) - 1)
            if len(set(modes)) < len(modes):
                raise SfsunError(f"{name} needs distinct modes, got {list(modes)}.")
            if self._measured.intersection(modes):
                self.reuse = self.reuse or operation.where
            if name in operations.GATES:
                gate = operations.gate_matrix(name, bound, self.nearest)
                self._transform(name, gate.conj().T if operation.dagger else gate, list(modes))
            elif name in operations.PREPARATIONS:
                self._prepare(name, bound, modes, operation.where)
            else:
                self._measure(name, bound, modes)
        self.operations.append(operation)

    def detected_rows(self) -> Array:
        """One row for each detection, over all input columns."""
        rows = np.zeros((len(self.detections), self.matrix.shape[1]), np.complex128)
        for row, detection in zip(rows, self.detections):
            row[: len(detection.row)] = detection.row
        return rows

    def transfer_matrix(self) -> Array:
        if self.reuse:
            raise SfsunError(
                f"{self.reuse}: a mode is prepared after a gate or used after its measurement, so no one transfer "
                'matrix describes this circuit. Use Experiment(circuit) or sf.Engine("sun"), or take a new mode.'
            )
        matrix = self.matrix.copy()
        for detection in self.detections:
            matrix[detection.mode] = detection.row
        return matrix

    def _transform(self, name: str, gate: Array, modes: list[int]) -> None:
        if len(gate) != len(modes):
            raise SfsunError(f"This {name} acts on {len(gate)} modes, got {modes}.")
        self.matrix[modes] = gate @ self.matrix[modes]
        self._used.update(modes)

    def _prepare(self, name: str, bound: dict[str, Any], modes: Counts, where: str) -> None:
        if name in ("Fock", "Photon", "Vacuum") and len(modes) > 1:
            raise SfsunError(f"{name} acts on one mode, got {list(modes)}. Write it once for each.")
        columns = []
        for mode in modes:
            if mode in self._used:
                self.reuse = self.reuse or where
                self.matrix = np.pad(self.matrix, ((0, 0), (0, 1)))
                self.matrix[mode] = 0
                self.matrix[mode, -1] = 1
            columns.append(self.matrix.shape[1] - 1 if mode in self._used else mode)
        self.preparations = [old for old in self.preparations if not set(old.columns) <= set(columns)]
        self.preparations.append(Preparation(name, bound, tuple(columns), where))
        if len(modes) > 1:  # entangled modes cannot be replaced one by one
            self._used.update(modes)

    def _measure(self, name: str, bound: dict[str, Any], modes: Counts) -> None:
        if np.any(bound.get("dark_counts")):
            raise SfsunError(f"dark_counts={show(bound['dark_counts'])} is not supported; add them to the samples.")
        threshold = name == "MeasureThreshold"
        results: tuple[int | None, ...] = (None,) * len(modes)
        if bound["select"] is not None:
            results = arguments.integers("select", np.ravel(bound["select"]), 0, 1 if threshold else None)
            if len(results) != len(modes):
                raise SfsunError(f"select must give a count for each of the modes {list(modes)}, got {results}.")
        for mode, result in zip(modes, results):
            self.detections.append(Detection(mode, self.matrix[mode].copy(), threshold, result))
            self.matrix[mode] = 0
        self._used.update(modes)
        self._measured.update(modes)
