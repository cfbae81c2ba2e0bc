"""Hermitian matrices with one block for each sector, and their N! real coordinates.

With one photon in each input, all that counting can see of the photons is J(σ). Its Fourier block for λ, times
d_λ / N!, is a positive matrix ρ_λ whose trace is the weight of λ. Any such blocks of total trace 1 are some state's.
"""

import itertools
import math

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.memo import memoized
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import partitions, tableau_count


class Blocks:
    """The coordinates of X are the entries of Re X + Im X, block by block. So tr(X Y) is the dot product."""

    def __init__(self, photons: int) -> None:
        self.photons, self.sectors = photons, list(partitions(photons))
        dims = [tableau_count(parts) for parts in self.sectors]
        self.side, self.size = sum(dims), math.factorial(photons)
        self._rows = _spans(dims)
        self._coordinates = _spans([dim**2 for dim in dims])
        sector_of_row = np.repeat(range(len(dims)), dims)
        self._inside = np.nonzero(np.equal.outer(sector_of_row, sector_of_row))
        self.identity = self.vector(np.eye(self.side))
        self.projectors = {
            parts: self.vector(np.diag(sector_of_row == k) * 1.0) for k, parts in enumerate(self.sectors)
        }

    def vector(self, matrix: Array) -> Array:
        """Of the matrix's Hermitian part."""
        entries = (matrix + matrix.conj().T)[self._inside] / 2
        return entries.real + entries.imag

    def matrix(self, vector: Array) -> Array:
        entries = np.zeros((self.side, self.side))
        entries[self._inside] = vector
        return (entries + entries.T) / 2 + 1j * (entries - entries.T) / 2

    def lowest(self, vector: Array) -> float:
        """The least eigenvalue: no state gives tr(X ρ) less."""
        return float(np.linalg.eigvalsh(self.matrix(vector))[0])

    def sandwich(self, a: Array, b: Array) -> Array:
        """The map X → (A X B + B X A) / 2 on the coordinates, for Hermitian A and B."""
        result = np.zeros((self.size, self.size))
        for rows, place in zip(self._rows, self._coordinates):
            products = np.multiply.outer(a[rows, rows], b[rows, rows])
            products = (products + products.transpose(2, 3, 0, 1)) / 2
            # Entry (i, j) takes entry (k, l) with the factor Re(A[i, k] B[l, j]) + Im(A[i, l] B[k, j]).
            factors = products.real.transpose(0, 3, 1, 2) + products.imag.transpose(0, 3, 2, 1)
            result[place, place] = factors.reshape(len(factors) ** 2, -1)
        return result

    def overlaps(self, vector: Array) -> Array:
        """J(σ), over `symmetric.permutations`."""
        matrix = self.matrix(vector)
        blocks = {parts: matrix[rows, rows] for parts, rows in zip(self.sectors, self._rows)}
        spectrum = {parts: block * (self.size / len(block)) for parts, block in blocks.items() if block.any()}
        return symmetric.inverse_transform(spectrum, self.photons)


@memoized
def basis_overlaps(photons: int) -> Array:
    """[coordinate, σ]: J for each unit vector."""
    blocks = Blocks(photons)
    return np.array([blocks.overlaps(unit) for unit in np.eye(blocks.size)])


def _spans(lengths: list[int]) -> list[slice]:
    return [slice(stop - length, stop) for length, stop in zip(lengths, itertools.accumulate(lengths))]
