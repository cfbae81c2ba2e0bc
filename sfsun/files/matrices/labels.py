"""What the labels of rows and columns say about the numbers: which are parts of one, their order and direction."""

import re

import numpy as np

from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.files.matrices.layouts import Table
from sfsun.files.text import counts_up, is_numbering

KET = re.compile(r"\|.*[>⟩]")
_PART = re.compile(r"(?<![a-z])(?:(?P<real>re|real)|im|imag)(?![a-z])")
_MODULUS = re.compile(r"(?<![a-z])(abs|amp|amplitude|mag|magnitude|modulus)(?![a-z])")
_PHASE = re.compile(r"(?<![a-z])(phase|arg|angle)(?![a-z])")
INPUT = re.compile(r"(in|input)s?(?![a-z])")
_OUTPUT = re.compile(r"(out|output)s?(?![a-z])")


def labelled(values: Array, row_labels: list[str], column_labels: list[str], where: str) -> Table:
    """Labels that do not fit the table in number are taken for a title."""
    down = [label.lower() for label in row_labels] if len(row_labels) == values.shape[0] else []
    across = [label.lower() for label in column_labels] if len(column_labels) == values.shape[1] else []
    values, across = _paired_columns(values, across, where)
    transposed, down = _paired_columns(values.T, down, where)
    values = transposed.T
    doubt = _doubt_of_meaning(down) or _doubt_of_meaning(across) or _doubt_of_direction(values, down, across)
    return Table(values, doubt)


def _paired_columns(values: Array, labels: list[str], where: str) -> tuple[Array, list[str]]:
    """Columns named re… and im… as complex columns, with the labels that they share."""
    parts = [_PART.search(label) for label in labels]
    real = [k for k, part in enumerate(parts) if part and part["real"]]
    imaginary = [k for k, part in enumerate(parts) if part and not part["real"]]
    if not (real and imaginary):
        return values, labels
    if not len(real) == len(imaginary) == len(labels) / 2:
        raise SfsunError(
            f"{where}: the labels {show(labels)} are not all real and imaginary parts. Delete the others, or start a "
            "title with #."
        )
    stems = [_PART.sub("", label).strip(" _") for label in labels]
    imaginary_of = {stems[k]: k for k in imaginary}
    if len(imaginary_of) == len(real) and imaginary_of.keys() == {stems[k] for k in real}:
        imaginary = [imaginary_of[stems[k]] for k in real]
    with np.errstate(invalid="ignore"):  # an infinite entry is named later
        return values[:, real] + 1j * values[:, imaginary], [stems[k] for k in real]


def _doubt_of_meaning(labels: list[str]) -> str | None:
    if any(map(_MODULUS.search, labels)) and any(map(_PHASE.search, labels)):
        return f"the labels {show(labels)} speak of phases. Save complex numbers, or real and imaginary parts."
    numbers = [re.sub(r"\D", "", label) for label in labels]
    is_one_series = len({re.sub(r"\d", "", label) for label in labels}) == 1
    if is_one_series and is_numbering(numbers) and not counts_up(numbers):
        return f"the labels {show(labels)} are out of order. Sort the table by them."
    return None


def _doubt_of_direction(values: Array, down: list[str], across: list[str]) -> str | None:
    if np.array_equal(values, values.T):
        return None
    way_out = "sfsun takes rows as outputs and columns as inputs; to swap them, end the path in :transposed."
    if _all_match(INPUT, down) or _all_match(_OUTPUT, across):
        return f"its labels make the rows inputs, or the columns outputs. {way_out}"
    if _all_match(KET, down) and _all_match(KET, across):
        return f"its labels are kets, and lightworks makes the rows inputs. {way_out}"
    return None


def _all_match(pattern: re.Pattern[str], labels: list[str]) -> bool:
    return len(labels) > 1 and all(map(pattern.match, labels))
