"""`Calibration`: what `characterize` found of a chip, and its file."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.tables import Table, Tabular, frame
from sfsun.files import output, text
from sfsun.files.text import FilePath

if TYPE_CHECKING:
    from pandas import DataFrame

KIND = "calibration"

_MOST_PRINTED = 8  # inputs, of a matrix that is printed
_SEARCHED = 2**22  # bytes of a file, for the name of its format; a tool that sorts the keys moves it back
_UNITARY = 1e-9  # the defect of a stored matrix, which has all its digits


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Tabular):
    """A chip as `characterize` measured it. `Experiment` takes it as a circuit, with the efficiencies and all errors.

    Counts cannot show the phase of an input or an output, nor tell the matrix from its conjugate. So the errors are
    those that remain once such phases are matched. What the data do not determine has an infinite error, and its value
    is one of many that fit. If the model is rejected, the errors are NaN.

    Attributes:
        ok: Whether the model of a unitary chip between uneven losses was tested against the data, and passed.
        diagnosis: That verdict in words.
        p_value: Of the test; None if the fit leaves nothing to test.
        matrix: U[output, input], with orthonormal columns. The column of an input that was not measured is NaN.
        efficiency: Of each output with its detector, as a ratio to the best.
        visibility: That of the photon pairs with which the chip was measured.
        matrix_error: The root mean square of each |ΔU[i, j]|.
        efficiency_error, visibility_error: Standard errors.
        undetermined: The names of what the data cannot determine.
        notes: Those in words, and what was assumed or set aside.
        residuals: (observed − expected) / standard error, for each number that was fitted.
    """

    ok: bool
    diagnosis: str
    p_value: float | None
    matrix: Array
    efficiency: Array
    visibility: float
    matrix_error: Array
    efficiency_error: Array
    visibility_error: float
    undetermined: tuple[str, ...]
    notes: tuple[str, ...]
    residuals: Array
    _deviations: Array  # [independent error, number]: what one standard error of each does to the numbers
    _unrelated: Array  # [input, input]: whether the data leave open how their photons interfere

    @property
    def covariance(self) -> Array:
        """Of the row (matrix.real.ravel(), matrix.imag.ravel(), efficiency, visibility); NaN for an unknown error."""
        errors = np.concatenate([self.matrix_error.ravel(), self.matrix_error.ravel(), self.efficiency_error])
        is_known = np.isfinite(np.append(errors, self.visibility_error))
        return np.where(np.outer(is_known, is_known), self._deviations.T @ self._deviations, np.nan)

    def to_frame(self) -> DataFrame:
        """A pandas row for each entry of the matrix: output, input, entry, error, and that output's efficiency."""
        outputs, inputs = np.indices(self.matrix.shape).reshape(2, -1)
        entries = {"output": outputs, "input": inputs, "entry": self.matrix.ravel(), "error": self.matrix_error.ravel()}
        return frame(entries | {"efficiency": self.efficiency[outputs]})

    def save(self, path: FilePath) -> None:
        """Write all of it to a file, which `load` opens and `Experiment` takes in place of a circuit.

        Args:
            path: A .json file.
        """
        output.suffix_of(path, (".json",))
        with output.whole_file(path) as file:
            file.write(self._document().encode())

    @classmethod
    def load(cls, path: FilePath) -> Calibration:
        """The calibration that `save` or `sfsun characterize` wrote.

        Args:
            path: As for `save`.
        """
        document = text.parse_json(text.decode(text.read_bytes(path), path), path)
        if text.format_of(document) != KIND:
            raise SfsunError(f"{path} holds no calibration. Write one with Calibration.save or sfsun characterize.")
        try:
            return _from_document(document)
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise SfsunError(f"{path} is damaged ({error}). Run the calibration again.") from None

    def _document(self) -> str:
        members = {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)}
        members["matrix"] = {"real": _listed(self.matrix.real), "imag": _listed(self.matrix.imag)}
        members |= {name: _listed(members[name]) for name in _ERRORS}
        return output.to_json(KIND, **members)

    def _directions(self) -> tuple[Array, Array]:
        """The `_deviations` of the matrix and of the efficiencies."""
        real, imaginary, efficiency = np.split(self._deviations[:, :-1], [self.matrix.size, 2 * self.matrix.size], 1)
        return (real + 1j * imaginary).reshape(-1, *self.matrix.shape), efficiency

    def _require_known(self, inputs: Sequence[int]) -> None:
        """Refuses photons in inputs of which too little was measured."""
        if np.isnan(self.visibility_error):
            raise SfsunError(
                "The calibration does not fit its own data, so it has no errors to carry. Find the cause, or give "
                "Experiment its matrix and efficiency with an uncertainty= of your own."
            )
        if unmeasured := [k for k in inputs if np.isnan(self.matrix[0, k])]:
            raise SfsunError(f"Photons enter input {unmeasured[0]}, which the calibration lacks. Measure its singles.")
        if open_pairs := [pair for pair in itertools.combinations(inputs, 2) if self._unrelated[pair]]:
            raise SfsunError(
                f"Photons enter the inputs {open_pairs[0]}, whose phases the calibration does not determine. Measure "
                "that pair, or more events of it."
            )

    def _table(self) -> Table:
        inputs = np.flatnonzero(~np.isnan(self.matrix[0])).tolist()
        printed = inputs if len(inputs) <= _MOST_PRINTED else []
        rows = []
        for k, (entries, errors) in enumerate(zip(self.matrix, self.matrix_error)):
            cells = ["?" if np.isinf(errors[i]) else f"{np.round(entries[i], 3) + 0:.3f}" for i in printed]
            rows.append([str(k), _with_error(self.efficiency[k], self.efficiency_error[k]), *cells])
        footer = [f"The pairs' visibility is {_with_error(self.visibility, self.visibility_error)}."]
        if (known := self.matrix_error[np.isfinite(self.matrix_error)]).size:
            typical = math.sqrt(np.mean(known**2))
            footer.append(f"An entry of the matrix is uncertain by about {typical:.2g}, and {known.max():.2g} at most.")
        header = ["output", "efficiency", *(f"input {i}" for i in printed)]
        return Table(self.diagnosis, header, rows, "\n".join([*footer, *self.notes]))


def _with_error(value: float, error: float) -> str:
    if math.isinf(error):
        return "undetermined"
    if not error > 0:
        return f"{value:.4g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


# JSON has neither NaN nor infinity, so null and "inf" stand for them.

_ERRORS = ("matrix_error", "efficiency_error", "visibility_error")


def _listed(numbers: Array | float) -> object:
    if np.ndim(numbers):
        return list(map(_listed, np.asarray(numbers)))
    return None if math.isnan(numbers) else "inf" if math.isinf(numbers) else float(numbers)


def _from_document(members: dict[str, Any]) -> Calibration:
    def array(name: str, *shape: int, is_finite: bool = True) -> Array:
        numbers = np.array(members[name], float)
        if numbers.ndim != len(shape) or any(size not in (-1, own) for size, own in zip(shape, numbers.shape)):
            raise ValueError(f"{name} has the shape {numbers.shape}")
        if is_finite and not np.isfinite(numbers).all():
            raise ValueError(f"{name} is not finite")
        return numbers

    matrix = np.array(members["matrix"]["real"], float) + 1j * np.array(members["matrix"]["imag"], float)
    (outputs, inputs), measured = matrix.shape, matrix[:, ~np.isnan(matrix).all(axis=0)]
    if not np.abs(measured.conj().T @ measured - np.eye(measured.shape[1])).max() < _UNITARY:
        raise ValueError("the columns of its matrix are not orthonormal")
    if (efficiency := array("efficiency", outputs)).max() != 1 or efficiency.min() < 0:
        raise ValueError("its efficiencies are no ratios to the best")
    return Calibration(
        ok=members["ok"] is True,
        diagnosis=str(members["diagnosis"]),
        p_value=None if members["p_value"] is None else float(members["p_value"]),
        matrix=matrix,
        efficiency=efficiency,
        visibility=float(members["visibility"]),
        matrix_error=array("matrix_error", outputs, inputs, is_finite=False),
        efficiency_error=array("efficiency_error", outputs, is_finite=False),
        visibility_error=float(np.array(members["visibility_error"], float)),
        undetermined=tuple(map(str, members["undetermined"])),
        notes=tuple(map(str, members["notes"])),
        residuals=array("residuals", -1),
        _deviations=array("deviations", -1, 2 * matrix.size + outputs + 1),
        _unrelated=array("unrelated", inputs, inputs).astype(bool),
    )


def stored_in(circuit: object) -> Calibration | None:
    """The calibration that was given in place of a circuit, as it is or as its file."""
    if isinstance(circuit, Calibration):
        return circuit
    if not text.is_path(circuit) or not os.path.isfile(path := cast(FilePath, circuit)):
        return None
    with text.opened(path) as file:
        return Calibration.load(path) if f'"sfsun.{KIND}"'.encode() in file.read(_SEARCHED) else None
