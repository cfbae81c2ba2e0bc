"""Real emitters, one in each input, without a calculation of its own for each way in which they can fire.

A photon that is orthogonal to all others walks alone, and so only brings the factor h_i = H(x)[i, i] to G(x).
`one_permanent` and `principal_minors` are two ways to sum over such second photons, and the cheaper is taken.
`common_state` is for second photons in the state that all emitters share.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.kernels import kernel, split
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.outcome_space import Window
from sfsun.light.emitters import Emitters


def applies(state: Emitters, counting: CountingMatrix) -> bool:
    return not state.is_perfect and max(state.nominal.occupations) == 1


def cost(state: Emitters, counting: CountingMatrix) -> Cost:
    return _cheapest(state, counting)[0]


def probabilities(state: Emitters, counting: CountingMatrix) -> Array:
    if not counting.space.width:  # no photon has anywhere to go
        return np.full(counting.space.size, counting.gain**state.photons * state.probabilities[:, 0].prod())
    return _cheapest(state, counting)[1].probabilities(state, counting)


def _cheapest(state: Emitters, counting: CountingMatrix) -> tuple[Cost, Algorithm[Emitters]]:
    costs = [(method.cost(state, counting), method) for method in METHODS if method.applies(state, counting)]
    return min(costs, key=lambda each: (not each[0].fits, each[0].seconds))


# What the three methods share. Polynomials are arrays [subset of the columns, monomial of a window].


CALL_STEPS = 20_000  # what the Python around one product costs


def gained_probabilities(state: Emitters, counting: CountingMatrix) -> Array:
    """Every term of an emitter must carry the gain once, as one factor of H(x) does."""
    return state.probabilities * counting.gain ** np.array([1, 0, -1])


def emitter_windows(state: Emitters, counting: CountingMatrix) -> list[Sequence[Window]]:
    """For each emitter, the window before it, and that after each photon that it can give."""
    windows = counting.space.windows(int(state.most.sum()), optional=True)
    edges = np.cumsum([0, *state.most]).tolist()
    return [windows[before : after + 1] for before, after in itertools.pairwise(edges)]


def add_column(
    out: Array, weight: complex, polynomials: Array, counts: Counts, size: int, column: int, windows: Sequence[Window]
) -> None:
    """`by_subsets.add_row` for a row that is just a number in one column, from the first window to the last."""
    by_size, places, strides = by_subsets.subsets(counts)
    used = by_size[size] % strides[column + 1] // strides[column]
    has_room = used < counts[column]
    kept = polynomials[has_room, windows[-1][0] - windows[0][0] :]
    weights = weight * np.sqrt(used[has_room] + 1)
    out[places[by_size[size][has_room] + strides[column]], : kept.shape[1]] += weights[:, None] * kept


def times_lone_photon(
    polynomials: Array, absent: float, present: float, emitter: int, counting: CountingMatrix, windows: Sequence[Window]
) -> Array:
    """Times `absent` + `present` · h, from one window to the next."""
    # The last column of `up` leaves a monomial as it is: there is no photon, or it is lost.
    factor = np.zeros(len(counting.space.variables) + 1)
    factor[: counting.space.width] = present * counting.forms[:, emitter, emitter].real
    factor[-1] += absent
    (start, _), (low, high) = windows
    up = counting.space.lattice.tables().up[start:]
    product = np.zeros((len(polynomials), high - low), polynomials.dtype)
    seconds = polynomials.size * len(factor) / by_subsets.STEPS_PER_SECOND
    split(_multiply, len(polynomials), seconds, factor, up, low, polynomials, product)
    return product


@kernel
def _multiply(start: int, stop: int, factor: Array, up: Array, low: int, polynomials: Array, out: Array) -> None:
    """out += (Σ_k factor[k] x_k) · polynomials."""
    for subset in range(start, stop):
        source, target = polynomials[subset], out[subset]
        for t in range(len(source)):
            value = source[t]
            for k in range(len(factor)):
                if up[t, k] >= low:
                    target[np.uint64(up[t, k] - low)] += factor[k] * value


# An emitter that stays dark takes its row and column out of the permanent. So
#
#     G(x) = perm( diag(p₁ + p₂ h) · (S ∘ H(x)) + diag(p₀) ).
#
# Mixed states are a sum of such permanents, one for each choice of the photons' eigenvectors.


def _permanent_applies(state: Emitters, counting: CountingMatrix) -> bool:
    return state.second_is_alone or not state.has_second_photons


def _permanent_cost(state: Emitters, counting: CountingMatrix) -> Cost:
    n, steps, held = state.photons, 0, 0
    for i, windows in enumerate(emitter_windows(state, counting)):
        sizes, targets = [stop - start for start, stop in windows], math.comb(n, i + 1)
        steps += 3 * CALL_STEPS + targets * sizes[0] * by_subsets.row_steps(counting.space.width, n)
        steps += targets * sum(sizes[1:-1]) * (counting.space.width + 1)
        held = max(held, 3 * math.comb(n, i) * sizes[0] + targets * sum(sizes[1:]))
    choices, _ = state.nominal.bracket_shape()
    expansion = Cost.of(choices * steps, by_subsets.STEPS_PER_SECOND, 16 * held + 32 * 2**n)
    return counting.space.lattice.cost + expansion.holding(counting.space.table_bytes)


def _by_one_permanent(state: Emitters, counting: CountingMatrix) -> Array:
    probabilities, windows = gained_probabilities(state, counting), emitter_windows(state, counting)
    total = sum(_permanent(gram, probabilities, counting, windows) for gram in state.nominal.pure_grams())
    return counting.space.placed(np.real(total), int(state.most.sum()), optional=True)


def _permanent(gram: Array, probabilities: Array, counting: CountingMatrix, windows: list[Sequence[Window]]) -> Array:
    n, lattice = len(gram), counting.space.lattice
    columns = (1,) * n
    polynomials = np.ones((1, 1), np.complex128)
    for i in track(range(n), "Emitters", n):
        none, one, two = probabilities[i]
        before, after = windows[i][0], windows[i][-1]
        line = counting.forms[:, i] * gram[i]
        if two:
            fired = by_subsets.add_row(polynomials, line, columns, i, lattice, before, windows[i][1])
            larger = times_lone_photon(fired, one, two, i, counting, windows[i][1:])
            del fired
        elif one:
            larger = by_subsets.add_row(polynomials, one * line, columns, i, lattice, before, after)
        else:
            larger = np.zeros((math.comb(n, i + 1), after[1] - after[0]), np.complex128)
        add_column(larger, none * gram[i, i], polynomials, columns, size=i, column=i, windows=windows[i])
        polynomials = larger
    return polynomials[0]


# The sum over the set A of emitters that fire:
#
#     G(x) = Σ_A  Π_{i∉A} p₀  Π_{i∈A} (p₁ + p₂ h_i)  perm( (S ∘ H(x))[A, A] ).
#
# The sets are the leaves of a tree, in which one emitter after the other fires or stays dark. The permanents grow on
# the way down, and the second photons join on the way back. That makes more polynomials than `one_permanent` does, but
# the many are of half the degree, which pays where there are many detectors.

_MOST_EMITTERS = 16  # beyond, the Python around the 2^N leaves takes longer than the other method saves


def _minors_apply(state: Emitters, counting: CountingMatrix) -> bool:
    # Each level of the tree takes two photons' room in the lattice.
    return state.second_is_alone and bool(state.probabilities[:, 2].all()) and state.photons <= _MOST_EMITTERS


def _minors_cost(state: Emitters, counting: CountingMatrix) -> Cost:
    n, steps, held = state.photons, 0, 0
    sizes = [stop for _, stop in _windows(counting, 2 * n)]
    for i in range(n):
        for fired in range(i + 1):
            columns = n - i + fired
            down = math.comb(columns, fired + 1) * sizes[fired] * by_subsets.row_steps(counting.space.width, columns)
            back = sizes[fired + 2 * (n - i) - 1] * (counting.space.width + 1)
            steps += math.comb(i, fired) * (down + back + 3 * CALL_STEPS)
        held += 16 * math.comb(n, i + 1) * sizes[i + 1] + 8 * sizes[-1]
    choices, _ = state.nominal.bracket_shape()
    tree = Cost.of(choices * steps, by_subsets.STEPS_PER_SECOND, held + 64 * 2**n)
    return counting.space.lattice.cost + tree.holding(counting.space.table_bytes)


def _by_principal_minors(state: Emitters, counting: CountingMatrix) -> Array:
    photons = 2 * state.photons
    probabilities, windows = gained_probabilities(state, counting), _windows(counting, photons)
    trees = (_Tree(gram, probabilities, counting, windows) for gram in state.nominal.pure_grams())
    total = np.asarray(sum(tree.below(0, [], np.ones((1, 1), np.complex128)) for tree in trees))
    start, stop = counting.space.windows(photons, optional=True)[-1]
    return counting.space.placed(total[0, start:stop], photons, optional=True)


def _windows(counting: CountingMatrix, photons: int) -> list[Window]:
    """All monomials up to each degree."""
    return [(0, stop) for _, stop in counting.space.windows(photons, optional=True)]


@dataclass(frozen=True)
class _Tree:
    gram: Array
    probabilities: Array
    counting: CountingMatrix
    windows: Sequence[Window]

    def below(self, i: int, fired: list[int], polynomials: Array) -> Array:
        """The sum over the emitters from i on, as one row of coefficients.

        The rows `fired` have given the `polynomials`. Their columns are those of the emitters that are not dark.
        """
        n, counting, windows, rows = len(self.gram), self.counting, self.windows, len(fired)
        if i == n:
            return np.ascontiguousarray(polynomials.real)
        none, one, two = self.probabilities[i]
        columns = [*fired, *range(i, n)]
        counts = (1,) * len(columns)

        line = counting.forms[:, i, columns] * self.gram[i, columns]
        larger = by_subsets.add_row(
            polynomials, line, counts, rows, counting.space.lattice, windows[rows], windows[rows + 1]
        )
        if_fired = self.below(i + 1, [*fired, i], larger)
        del larger
        degree = rows + 2 * (n - i)
        total = times_lone_photon(if_fired, one, two, i, counting, windows[degree - 1 : degree + 1])

        if none:
            subsets = by_subsets.subsets(counts)[0][rows]
            without_i = subsets & (1 << columns.index(i)) == 0
            if_dark = self.below(i + 1, fired, polynomials[without_i])
            total[:, : if_dark.shape[1]] += none * self.gram[i, i].real * if_dark
        return total


# Second photons in the state that all emitters share, which a first photon is in with the probability v, the overlap.
#
# Emitter i puts c photons into that state, with the weights
#
#     w₀ = p₀ + p₁ (1 − v) h,    w₁ = p₁ v + p₂ (1 − v) h,    w₂ = p₂ v.
#
# Identical photons give the coefficient of Π y_i^c in Π L_i^c, where L_i = Σ_j H(x)[i, j] y_j. So all cases together
# are
#
#     G(x) = the coefficient of Π y_i² in Π (w₀ y_i² + w₁ y_i L_i + w₂ L_i²).
#
# An emitter that never gives two photons has the factor w₀ y_i + w₁ L_i, and y_i in place of y_i².

_ARRAYS_HELD = 6  # of about the size of the largest, while one emitter is added
_PRODUCTS = 8  # for one emitter


def _common_state_applies(state: Emitters, counting: CountingMatrix) -> bool:
    return state.has_second_photons and not state.second_is_alone


def _common_state_cost(state: Emitters, counting: CountingMatrix) -> Cost:
    sets = by_subsets.subset_counts(tuple(state.most.tolist()))
    sizes = [stop - start for start, stop in counting.space.windows(len(sets) - 1, optional=True)]
    products = sum(count * size for count, size in zip(sets[1:], sizes))
    steps = products * (by_subsets.row_steps(counting.space.width, state.photons) + counting.space.width)
    steps += sum(sets) * state.photons * counting.space.width + _PRODUCTS * CALL_STEPS * state.photons
    held = _ARRAYS_HELD * max(count * size for count, size in zip(sets, sizes))
    expansion = Cost.of(steps, by_subsets.STEPS_PER_SECOND, 16 * held + 32 * sum(sets))
    return counting.space.lattice.cost + expansion.holding(counting.space.table_bytes)


def _by_common_state(state: Emitters, counting: CountingMatrix) -> Array:
    counts = tuple(state.most.tolist())
    probabilities, windows = gained_probabilities(state, counting), emitter_windows(state, counting)
    polynomials = np.ones((1, 1), np.complex128)
    for i in track(range(len(counts)), "Emitters", len(counts)):
        polynomials = _with_emitter(
            polynomials, i, probabilities[i], state.common_overlap, counts, counting, windows[i]
        )
    # The polynomials are amplitudes of the normalised y^c / √c!.
    values = polynomials[0].real / math.sqrt(2) ** counts.count(2)
    return counting.space.placed(values, sum(counts), optional=True)


def _with_emitter(
    polynomials: Array,
    i: int,
    probabilities: Array,
    overlap: float,
    counts: Counts,
    counting: CountingMatrix,
    windows: Sequence[Window],
) -> Array:
    none, one, two = probabilities
    size, line, lattice = sum(counts[:i]), counting.forms[:, i], counting.space.lattice
    if not counts[i]:
        return none * polynomials

    shape = len(by_subsets.subsets(counts)[0][size + 1]), polynomials.shape[1]
    times_y = np.zeros(shape, np.complex128)
    add_column(times_y, 1.0, polynomials, counts, size, i, windows[:1])

    def weighted_y(absent: float, present: float) -> Array:
        return times_lone_photon(times_y, absent, present * (1 - overlap), i, counting, windows[:2])

    if counts[i] == 1:  # w₁ L + w₀ y
        result = by_subsets.add_row(polynomials, one * overlap * line, counts, size, lattice, *windows)
        result += weighted_y(none, one)
        return result

    # L (w₂ L + w₁ y) + y (w₀ y)
    inner = by_subsets.add_row(polynomials, two * overlap * line, counts, size, lattice, *windows[:2])
    inner += weighted_y(one * overlap, two)
    result = by_subsets.add_row(inner, line, counts, size + 1, lattice, *windows[1:])
    del inner
    add_column(result, 1.0, weighted_y(none, one), counts, size + 1, i, windows[1:])
    return result


one_permanent = Algorithm("one_permanent", Emitters, _permanent_cost, _by_one_permanent, _permanent_applies)
principal_minors = Algorithm("principal_minors", Emitters, _minors_cost, _by_principal_minors, _minors_apply)
common_state = Algorithm("common_state", Emitters, _common_state_cost, _by_common_state, _common_state_applies)
METHODS = (one_permanent, principal_minors, common_state)

ALGORITHM = Algorithm("by_emitters", Emitters, cost, probabilities, applies)
