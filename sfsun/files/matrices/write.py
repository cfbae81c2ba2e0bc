"""Writing a matrix with all its digits."""

import io
from collections.abc import Iterator

import numpy as np

from sfsun.core.arguments import Array
from sfsun.files import output
from sfsun.files.text import FilePath

SUFFIXES = (".npy", ".json", ".csv")


def write_matrix(path: FilePath, matrix: Array, **details: object) -> None:
    """The suffix tells the format. Only JSON has room for `details`."""
    suffix = output.suffix_of(path, SUFFIXES)
    with output.whole_file(path) as file:
        if suffix == ".npy":
            buffer = io.BytesIO()  # NumPy's own writing to a file would hide the reason for a failure
            np.save(buffer, matrix)
            file.write(buffer.getbuffer())
        elif suffix == ".json":
            file.write(matrix_json(matrix, **details).encode())
        else:
            file.writelines(_csv_lines(matrix))


def matrix_json(matrix: Array, **details: object) -> str:
    return output.to_json("matrix", **details, real=matrix.real, imag=matrix.imag)


def _csv_lines(matrix: Array) -> Iterator[bytes]:
    for row in matrix:
        cells = [f"{z.real!r}{z.imag:+}j" for z in row.tolist()]
        yield (",".join(cells) + "\n").encode()
