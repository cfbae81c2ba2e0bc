"""Values in mpmath's long floats, by formulas that sfsun does not use. Doubles enter as the exact numbers they are."""

import itertools
import math
from functools import cache

import mpmath
import numpy as np

from tests import references as ref

mp = mpmath.mp.clone()
mp.dps = 400  # enough to see a value at the smallest float beside terms of 1e80


def su2_entry(A, partition, i, j):
    """Wigner's sum, times the power of the determinant."""
    (a, b), (c, d) = mp.matrix(np.asarray(A, complex).tolist()).tolist()
    N = partition[0] - partition[1]
    terms = (
        math.comb(N - j, k) * math.comb(j, i - k) * a ** (N - j - k) * c**k * b ** (j - i + k) * d ** (i - k)
        for k in range(max(0, i - j), min(i, N - j) + 1)
    )
    return mp.fsum(terms) * mp.sqrt(mp.mpf(math.comb(N, j)) / math.comb(N, i)) * (a * d - b * c) ** partition[1]


def weyl_character(roots, partition):
    """Weyl's ratio of two alternants, for distinct eigenvalues."""
    n, roots = len(roots), list(map(mp.mpmathify, roots))
    upper = mp.det(mp.matrix([[x ** (part + n - 1 - i) for x in roots] for i, part in enumerate(partition)]))
    return upper / mp.fprod(x - y for x, y in itertools.combinations(roots, 2))


def eigenvalues(A):
    return mp.eig(mp.matrix(np.asarray(A, complex).tolist()), left=False, right=False)


def immanant(A, parts):
    n, rows = len(A), mp.matrix(np.asarray(A, complex).tolist()).tolist()
    return mp.fsum(
        _character(parts, sigma) * mp.fprod(rows[i][sigma[i]] for i in range(n))
        for sigma in itertools.permutations(range(n))
    )


_character = cache(ref.plain_character)


def immanant_of_two_values(diagonal, elsewhere, parts):
    """For b J + c 1: over the permutations of k indices, χ sums to k! times the tableaux that start with k in a row."""
    n, b, c = sum(parts), mp.mpmathify(elsewhere), mp.mpmathify(diagonal) - mp.mpmathify(elsewhere)
    return mp.fsum(math.perm(n, k) * b**k * c ** (n - k) * _tableaux_from_a_row(parts, k) for k in range(n + 1))


@cache
def _tableaux_from_a_row(parts, k):
    if sum(parts) == k:
        return int(parts[0] == k)
    corners = (i for i, (part, below) in enumerate(zip(parts, (*parts[1:], 0))) if part > below)
    return sum(_tableaux_from_a_row((*parts[:i], parts[i] - 1, *parts[i + 1 :]), k) for i in corners)


def assert_right(found, expected, floor=0, accuracy=1e-10):
    assert abs(mp.mpmathify(complex(found)) - expected) <= accuracy * max(abs(expected), floor), (
        found,
        complex(expected),
    )
