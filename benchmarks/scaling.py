"""Growth with the dimension. A column needs dimension × block size, or in the series dimension × partition[0]."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

import sfsun
from benchmarks.timing import duration, haar, measure

HEADER = ("Work", "Partitions", "Dimensions", "Times", "Time grew", "Arithmetic grew")


def column(irrep: sfsun.Irrep) -> int:
    """Multiplications to take one column through all rotations: the sum of the squared block sizes."""
    sizes = (np.bincount(connected_components(irrep.generator(k, k + 1))[1]) for k in range(irrep.n - 1))
    return sum(int(size @ size) for size in sizes)


def whole(irrep: sfsun.Irrep) -> int:
    return irrep.dim * column(irrep)


def series(irrep: sfsun.Irrep) -> int:
    return irrep.dim * irrep.partition[0]


def pair(
    work: str, partitions: list[tuple[int, ...]], run: Callable[..., np.ndarray], need: Callable[..., int]
) -> tuple[str, ...]:
    small, large = irreps = [sfsun.Irrep(partition=partition) for partition in partitions]
    times = [measure(partial(run, irrep), partial(haar, irrep.n), 5).warm for irrep in irreps]
    cells = (map(str, partitions), (f"{irrep.dim:,}" for irrep in irreps), map(duration, times))
    return work, *map(" → ".join, cells), f"{times[1] / times[0]:.0f}×", f"{need(large) / need(small):.0f}×"


def apply(irrep: sfsun.Irrep, U: np.ndarray) -> np.ndarray:
    return sfsun.d_apply(irrep, U, np.ones(irrep.dim))


def rows() -> Iterator[tuple[str, ...]]:
    yield pair("Whole D", [(14, 7, 0), (32, 16, 0)], sfsun.d_matrix, whole)
    yield pair("Whole D", [(6, 4, 2, 0), (10, 6, 3, 0)], sfsun.d_matrix, whole)
    yield pair("D on a vector", [(6, 4, 2, 1, 0), (9, 6, 4, 2, 0)], apply, column)
    yield pair("D on a vector, by series", [(90, 45, 0), (198, 99, 0)], apply, series)
