"""A matrix file of any kind enters, and one complex matrix leaves.

`read` tells the kind by the content, and has the matrices that the file holds listed: by `printed` and `cells` for text
and sheets, by `documents` for JSON. `choice` picks one, `labels` heeds its labels and `layouts` arranges it. Where
there are two readings, the error says how to name one. `write` saves a matrix in a form that is read back exactly.
"""

from sfsun.files.matrices.read import is_binary, parse_matrix, read_matrix
from sfsun.files.matrices.write import SUFFIXES, matrix_json, write_matrix

__all__ = ["SUFFIXES", "is_binary", "matrix_json", "parse_matrix", "read_matrix", "write_matrix"]
