"""Growth with the dimension. The method needs columns × dimension × the size of a rotation's block."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

import sfsun
from benchmarks.timing import duration, haar, measure

HEADER = ("Work", "Partitions", "Dimensions", "Times", "Time grew", "Arithmetic grew")


def arithmetic(irrep: sfsun.Irrep) -> int:
    """Multiplications to take one column through all rotations: the sum of the squared block sizes."""
    sizes = (np.bincount(connected_components(irrep.generator(k, k + 1))[1]) for k in range(irrep.n - 1))
    return sum(int(size @ size) for size in sizes)


def pair(
    work: str, partitions: list[tuple[int, ...]], run: Callable[[sfsun.Irrep, Any], Any], whole: bool
) -> tuple[str, ...]:
    irreps = [sfsun.Irrep(partition=partition) for partition in partitions]
    times = [
        measure(lambda U, irrep=irrep: run(irrep, U), lambda irrep=irrep: haar(irrep.n), 5).warm for irrep in irreps
    ]
    needs = [arithmetic(irrep) * (irrep.dim if whole else 1) for irrep in irreps]
    columns = (map(str, partitions), (f"{irrep.dim:,}" for irrep in irreps), map(duration, times))
    return (
        work,
        *(" → ".join(column) for column in columns),
        f"{times[1] / times[0]:.0f}×",
        f"{needs[1] / needs[0]:.0f}×",
    )


def apply(irrep: sfsun.Irrep, U: np.ndarray) -> np.ndarray:
    return sfsun.d_apply(irrep, U, np.ones(irrep.dim))


def rows() -> Iterator[tuple[str, ...]]:
    yield pair("Whole D", [(14, 7, 0), (32, 16, 0)], sfsun.d_matrix, True)
    yield pair("Whole D", [(6, 4, 2, 0), (10, 6, 3, 0)], sfsun.d_matrix, True)
    yield pair("D on a vector", [(6, 4, 2, 1, 0), (9, 6, 4, 2, 0)], apply, False)
    yield pair("D on a vector", [(90, 45, 0), (198, 99, 0)], apply, False)
