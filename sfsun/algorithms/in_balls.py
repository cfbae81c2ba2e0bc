"""G(x) in FLINT's ball arithmetic, for the rare events in which floats cancel. Slow, but right to every digit.

It takes the matrix as exact. Totals are permanents, expanded row by row; sectors are sums over pairs of permutations.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.precision import resolved
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import Depth, hook_product, leading_partitions
from sfsun.light.number_state import Bracket, NumberState
from sfsun.light.overlaps import inner_product

_PRODUCTS_PER_SECOND = 1.5e6  # a product and a sum of two balls, called from NumPy
_CALL_PRODUCTS = 15  # what one call of NumPy costs beside its products
_BALL_BYTES = 250
_PAIRS_PER_SECOND = 3e6  # of permutations, to find their class and add one ball


def cost(state: NumberState, counting: CountingMatrix) -> Cost:
    brackets, counts = state.bracket_shape()
    subsets, sizes = by_subsets.subset_counts(counts), counting.space.sizes(state.photons)
    held = [count * size for count, size in zip(subsets, sizes)]
    steps = (sum(held) // 2 + _CALL_PRODUCTS * state.photons) * len(counts) * (counting.space.width + 1)
    return counting.space.lattice.cost + Cost.of(brackets * steps, _PRODUCTS_PER_SECOND, 3 * _BALL_BYTES * max(held))


def sector_cost(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> Cost:
    brackets, _ = state.bracket_shape()
    order, sizes = math.factorial(state.photons), counting.space.sizes(state.photons)
    paths = Cost.of(
        brackets * order * sum(sizes) * counting.space.width, _PRODUCTS_PER_SECOND, 3 * _BALL_BYTES * order * max(sizes)
    )
    return cost(state, counting) + paths + Cost.of(brackets * order**2, _PAIRS_PER_SECOND, 0)


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    return _evaluate(state, counting, _permanent)[0]


def sectors(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    names = leading_partitions(state.photons, counting.matrix.shape[1], depth)
    return dict(zip(names, _evaluate(state, counting, lambda *term: _by_sector(names, *term))))


class _Algebra:
    """Polynomials on the windows of a counting matrix, as arrays [any, monomial] of balls."""

    def __init__(self, forms: Array, up: Array, windows: Sequence[tuple[int, int]]) -> None:
        self.forms, self.up, self.windows = forms, up, windows

    def zeros(self, count: int, step: int) -> Array:
        from flint import acb

        low, high = self.windows[step]
        return np.full((count, high - low), acb(0), object)

    def add_times_variable(self, out: Array, polynomials: Array, k: int, step: int) -> None:
        """out += x_k · polynomials, where those are on window `step` and `out` is on the next."""
        places = self.up[slice(*self.windows[step]), k] - self.windows[step + 1][0]
        kept = places >= 0
        np.add.at(out.T, places[kept], polynomials.T[kept])


def _evaluate(state: NumberState, counting: CountingMatrix, term: Callable[[Bracket, _Algebra], Array]) -> list[Array]:
    """Σ weight · term over the state's brackets, divided by G(1)."""
    from flint import acb

    n, inputs = state.photons, counting.matrix.shape[1]
    counted_up, windows = counting.space.lattice.tables().up, counting.space.windows(n)

    def attempt() -> Array:
        identity = _form(np.eye(inputs, dtype=np.complex128))
        forms = [_form(rows) for rows in counting.rows]
        if counting.loss is not None:
            absorption = 0 if counting.absorption is None else identity - _form(counting.matrix)
            forms.append(_form(counting.unwatched) + absorption)
        counted = _Algebra(np.array(forms), counted_up, windows)
        unobserved = _Algebra(identity[None], np.zeros((1, 1), int), [(0, 1)] * (n + 1))
        total, norm = 0, 0
        for bracket in state.brackets():
            total = total + term(bracket, counted) * bracket.weight
            norm = norm + _permanent(bracket, unobserved)[0, 0] * bracket.weight
        placed = [counting.space.placed(row, n) for row in np.divide(total, norm)]  # with plain zeros for other totals
        return np.array([[value if isinstance(value, acb) else acb(0) for value in row] for row in placed], object)

    return list(resolved(attempt, each=False))


def _form(rows: Array) -> Array:
    return np.array([[inner_product(left, right) for right in rows.T] for left in rows.T], object)


def _permanent(bracket: Bracket, algebra: _Algebra) -> Array:
    """perm(S ∘ H(x)), with one polynomial for each set of columns used so far."""
    counts = tuple(count for _, count in bracket.ket)
    by_size, places, strides = by_subsets.subsets(counts)
    rows = [(group, mode) for group, (mode, count) in enumerate(bracket.bra) for _ in range(count)]
    polynomials = algebra.zeros(1, 0) + 1
    for step, (group, mode) in enumerate(rows):
        targets = by_size[step + 1]
        larger = algebra.zeros(len(targets), step + 1)
        for k, form in enumerate(algebra.forms):
            summed = algebra.zeros(len(targets), step)
            for j, (other_mode, count) in enumerate(bracket.ket):
                entry = form[mode, other_mode] * bracket.overlaps[group, j]
                if entry.is_zero():
                    continue
                used = targets % strides[j + 1] // strides[j]
                has_j = used > 0
                choices = (count - used[has_j] + 1).astype(object)  # the group's columns that were still free
                summed[has_j] += polynomials[places[targets[has_j] - strides[j]]] * (choices * entry)[:, None]
            algebra.add_times_variable(larger, summed, k, step)
        polynomials = larger
    return polynomials


def _by_sector(names: list[Counts], bracket: Bracket, algebra: _Algebra) -> Array:
    """(d_λ / N!) Σ_σ,τ χ_λ(τ⁻¹σ) J(τ) W(σ), with W(σ) = Π_i H(x)[a_i, a_σ(i)]."""
    from flint import acb

    def photons(side: list[tuple[int, int]]) -> tuple[Array, Array]:
        modes, counts = np.transpose(side)
        return np.repeat(np.arange(len(side)), counts), np.repeat(modes, counts)

    (bra_groups, bra_modes), (ket_groups, ket_modes) = photons(bracket.bra), photons(bracket.ket)
    n = len(bra_groups)
    permutations = symmetric.permutations(n)
    overlaps = bracket.overlaps[bra_groups, ket_groups[permutations]].prod(axis=1)

    paths = algebra.zeros(len(permutations), 0) + 1
    for i in range(n):
        larger = algebra.zeros(len(permutations), i + 1)
        for k, form in enumerate(algebra.forms):
            entries = form[bra_modes[i], ket_modes[permutations[:, i]]]
            algebra.add_times_variable(larger, paths * entries[:, None], k, i)
        paths = larger

    # For each cycle type, the sum of J(σπ) over the π of that type.
    digits = n ** np.arange(n)
    codes = permutations @ digits  # rising, by the order of `permutations`
    by_type: dict[Counts, Array] = {}
    for pi in permutations:
        cycle_type = symmetric.cycle_type(pi.tolist())
        shifted = overlaps[np.searchsorted(codes, permutations[:, pi] @ digits)]
        by_type[cycle_type] = by_type.get(cycle_type, 0) + shifted
    paired = np.array(list(by_type.values())) @ paths
    characters = [
        [acb(symmetric.symmetric_character(parts, cycle_type)) / hook_product(parts) for cycle_type in by_type]
        for parts in names
    ]
    return np.array(characters, object) @ paired


ALGORITHM = Algorithm("in_balls", NumberState, cost, probabilities, sector_cost=sector_cost, sectors=sectors)
