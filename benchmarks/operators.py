"""Operators split by irrep, with nothing cached. No Python peer does this, and coupling coefficients would not fit."""

from collections.abc import Iterator

import sfsun
from benchmarks.timing import RANDOM, aim, alone, measure
from sfsun.core import memo


def rows() -> Iterator[tuple[str, ...]]:
    for text, partition, n, axes in (
        ("A whole operator of 4 photons in 8 modes", (4,), 8, 2),
        ("A diagonal of 9 photons in 9 modes", (9,), 9, 1),
        ("A whole operator on (3, 2, 1, 0)", (3, 2, 1), 4, 2),
    ):
        irrep = sfsun.Irrep(partition=partition, n=n)

        def split(X, irrep=irrep):
            memo.clear()
            return irrep.operator_components(X)

        timing = measure(split, lambda shape=(irrep.dim,) * axes: RANDOM.normal(size=(*shape, 2)) @ [1, 1j], 3)
        aim(text, "2 s", timing.warm < 2)
        yield alone(text, timing)
