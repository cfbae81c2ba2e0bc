"""The highest-weight vectors in a tensor product, in exact arithmetic, which fixes their gauge beyond doubt.

It works in Gelfand and Tsetlin's unnormalised basis, in which the generators and the squared norms are rational. In
the formulas, l[i] = row[i] − i, and h is the same for the row above.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from flint import fmpq

from sfsun.core.arguments import Array, Counts
from sfsun.core.memo import memoized
from sfsun.irreps.partitions import shifted
from sfsun.irreps.patterns import Pattern

Form = dict[int, fmpq]  # a linear form in the components of a vector

_ZERO = fmpq(0)


def highest_weights(pairs: list[tuple[Pattern, Pattern]]) -> Array:
    """[copy, pair]: orthonormal vectors on these product states, of one weight, that every C(k, k + 1) annihilates.

    They are in echelon form: each starts with a positive component, at a later pair than the one before.
    """
    norms = [_squared_norm(left) * _squared_norm(right) for left, right in pairs]

    def inner(u: list[fmpq], v: list[fmpq]) -> fmpq:
        return sum((x * y * norm for x, y, norm in zip(u, v, norms)), _ZERO)

    # Gram and Schmidt's method keeps the echelon form if it starts from the last vector.
    done: list[tuple[list[fmpq], fmpq]] = []
    for vector in reversed(_null_space(_equations(pairs), len(pairs))):
        for other, square in done:
            overlap = inner(vector, other) / square
            vector = [x - overlap * y for x, y in zip(vector, other)]
        done.append((vector, inner(vector, vector)))
    rows = [[_root(x * abs(x) * norm / square) for x, norm in zip(vector, norms)] for vector, square in reversed(done)]
    return np.array(rows).reshape(len(rows), len(pairs))


def _equations(pairs: list[tuple[Pattern, Pattern]]) -> list[Form]:
    """The components of (C(k, k + 1) ⊗ 1 + 1 ⊗ C(k, k + 1)) v, for every k."""
    forms: dict[tuple[Pattern, Pattern], Form] = defaultdict(dict)
    for place, (left, right) in enumerate(pairs):
        for raised, value in _raisings(left):
            forms[raised, right][place] = value
        for raised, value in _raisings(right):
            forms[left, raised][place] = value
    return sorted(forms.values(), key=max)


def _null_space(equations: list[Form], size: int) -> list[list[fmpq]]:
    """Each equation is solved for its last unknown. So a free unknown's vector starts with the 1 in that place."""
    solved: dict[int, Form] = {}  # in terms of the unknowns that are still free
    for equation in equations:
        form: Form = {}
        for unknown, value in equation.items():
            _add(form, value, solved.get(unknown, {unknown: fmpq(1)}))
        if form:
            last = max(form)
            pivot = form.pop(last)
            solution = {unknown: -value / pivot for unknown, value in form.items()}
            for earlier in solved.values():
                if last in earlier:
                    _add(earlier, earlier.pop(last), solution)
            solved[last] = solution
    forms = [solved.get(unknown, {unknown: fmpq(1)}) for unknown in range(size)]
    return [[form.get(free, _ZERO) for form in forms] for free in range(size) if free not in solved]


def _add(form: Form, factor: fmpq, other: Form) -> None:
    for unknown, value in other.items():
        form[unknown] = form.get(unknown, _ZERO) + factor * value
        if not form[unknown]:
            del form[unknown]


def _raisings(pattern: Pattern) -> Iterator[tuple[Pattern, fmpq]]:
    """The terms of all the C(k, k + 1) on this state. Each raises one entry of one row."""
    for level, (above, row, below) in enumerate(zip(pattern, pattern[1:], (*pattern[2:], ())), start=1):
        for raised, value in _raised_rows(above, row, below):
            yield (*pattern[:level], raised, *pattern[level + 1 :]), value


@memoized
def _raised_rows(above: Counts, row: Counts, below: Counts) -> list[tuple[Counts, fmpq]]:
    """−Π_j (l[i] − h[j]) / Π_(j≠i) (l[i] − l[j]), for each entry i that can rise."""
    terms = []
    for i, entry in enumerate(row):
        if entry < above[i] and (i == 0 or entry < below[i - 1]):
            top = math.prod(entry - i - (other - j) for j, other in enumerate(above))
            bottom = math.prod(entry - i - (other - j) for j, other in enumerate(row) if j != i)
            terms.append((shifted(row, i, 1), fmpq(-top, bottom)))
    return terms


def _squared_norm(pattern: Pattern) -> fmpq:
    return math.prod(itertools.starmap(_norm_factor, itertools.pairwise(pattern)), start=fmpq(1))


@memoized
def _norm_factor(above: Counts, row: Counts) -> fmpq:
    """Π_(i≤j) (h[i] − l[j])! / (l[i] − l[j])! · Π_(i<j) (h[i] − h[j] − 1)! / (l[i] − h[j] − 1)!"""
    product = 1
    for i, entry in enumerate(row):
        if gap := above[i] - entry:
            highest = above[i] - i
            product *= math.prod(math.perm(highest - (row[j] - j), gap) for j in range(i, len(row)))
            product *= math.prod(math.perm(highest - (above[j] - j) - 1, gap) for j in range(i + 1, len(above)))
    return fmpq(product)


def _root(signed_square: fmpq) -> float:
    """Also where the square is below the range of floats."""
    top, bottom = int(signed_square.p), int(signed_square.q)
    halvings = max(bottom.bit_length() - top.bit_length(), 0) // 2
    size = math.ldexp(math.sqrt((abs(top) << 2 * halvings) / bottom), -halvings)
    return -size if top < 0 else size
