"""Moments of the counts in polynomial time: a moment of order m involves only m photons at once.

The formulas hold for independent emitters and for detectors that keep every event.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sfsun.circuits.physical import eigensystem
from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.precision import resolved
from sfsun.core.progress import track
from sfsun.detection.counting_matrix import NO_LOSS
from sfsun.light.emitters import ALONE, COMMON, Emitters
from sfsun.light.number_state import SAME
from sfsun.light.products import MixedProduct, Product, PureProduct

# The light as independent beams. A beam has K photons in one input and one internal state, and L that are alone.

_BEAM_STEPS_PER_SECOND = 1e6  # of Python, with a dict
_BEAM_ENTRY_BYTES = 200


@dataclass(frozen=True)
class Beams:
    """The internal states are given by `gram`, or else as density matrices in `states`."""

    emitters: Emitters
    members: list[Array]  # the emitters of each beam
    overlap: float  # between the first photons of one beam
    gram: Array | None = None
    states: Array | None = None

    @classmethod
    def of(cls, emitters: Emitters) -> "Beams | None":
        """None if photons in one input overlap partly, other than by one overlap for all, or are mixed."""
        state = emitters.nominal
        if isinstance(state, MixedProduct):
            if max(state.occupations) > 1:
                return None
            return cls(emitters, list(np.arange(state.photons)[:, None]), 1.0, states=state.states)
        if state.common_overlap is not None:
            inputs = len(state.occupations)
            return cls(emitters, by_input(state), min(state.common_overlap, 1.0), states=np.ones((inputs, 1, 1)))
        if not all(is_identical_or_orthogonal(state, photons) for photons in by_input(state)):
            return None
        leader_of = ((np.abs(state.gram) > 1 - SAME) & (state.inputs[:, None] == state.inputs)).argmax(axis=1)
        leaders = np.unique(leader_of)
        members = [np.flatnonzero(leader_of == leader) for leader in leaders]
        return cls(emitters, members, 1.0, gram=state.gram[np.ix_(leaders, leaders)])

    @property
    def inputs(self) -> Array:
        return self.emitters.nominal.inputs[[photons[0] for photons in self.members]]

    def cost(self) -> Cost:
        """The cost of `moments`.

        The numbers of first, common and lone photons each take up to n + 1 values, or just one.
        """
        emitters = self.emitters
        varying = (
            bool((emitters.probabilities[:, 1] < 1).any())
            + emitters.has_second_photons
            + (not emitters.second_is_alone)
        )
        sizes = [len(photons) + 1 for photons in self.members]
        steps = sum(n ** (varying + 1) for n in sizes)
        return Cost.of(steps, _BEAM_STEPS_PER_SECOND, _BEAM_ENTRY_BYTES * max(sizes) ** max(varying, 2))

    def moments(self, order: int) -> Array:
        """[beam, m, l]: the mean of C(K, m) · L (L − 1) … (L − l + 1), for m and l up to `order`."""
        moments = np.zeros((len(self.members), order + 1, order + 1))
        for beam, photons in enumerate(self.members):
            for (together, alone), probability in self.numbers(photons).items():
                choices = [float(math.comb(together, m)) for m in range(order + 1)]
                moments[beam] += probability * np.outer(choices, [float(math.perm(alone, m)) for m in range(order + 1)])
        return moments

    def numbers(self, photons: Array) -> dict[tuple[int, int], float]:
        """The probability of each (K, L)."""
        emitted = {(0, 0, 0): 1.0}  # by the numbers of first photons, of common ones, and of those that are alone
        for emitter in photons:
            earlier, emitted = emitted, defaultdict(float)
            for probability, emission in self.emitters.emissions[emitter]:
                for (first, common, alone), before in earlier.items():
                    key = (
                        first + emission.count(emitter),
                        common + emission.count(COMMON),
                        alone + emission.count(ALONE),
                    )
                    emitted[key] += before * probability
        numbers: dict[tuple[int, int], float] = defaultdict(float)
        for (first, common, alone), probability in emitted.items():
            for joining, share in _joining(first, common, self.overlap):
                numbers[common + joining, alone + first - joining] += probability * share
        return numbers


def by_input(state: Product) -> list[Array]:
    """The photons of each input."""
    return np.split(np.arange(state.photons), np.cumsum(state.occupations)[:-1])


def is_identical_or_orthogonal(state: PureProduct, photons: Array) -> bool:
    overlaps = np.abs(state.gram[np.ix_(photons, photons)])
    return bool((np.minimum(overlaps, 1 - overlaps) < SAME).all())


def _joining(n: int, common: int, x: float) -> list[tuple[int, float]]:
    """(k, probability) that k of n photons join the common state, by the weight C(n, k) x^k (1 − x)^(n−k) (common +
    k)!.
    """
    if x in (0, 1):
        return [(n if x else 0, 1.0)]
    log_odds = math.log(x / (1 - x))
    logs = np.array(
        [k * log_odds + math.lgamma(common + k + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) for k in range(n + 1)]
    )
    return list(enumerate(np.exp(logs - np.logaddexp.reduce(logs)).tolist()))


# W[i, j] = tr(ρ_i ρ_j), which weighs the exchange of one photon between two inputs.
#
# ρ_i is the internal state of one photon of input i, with the mean number of photons as its trace. A photon that is
# orthogonal to all others is left out of it, since it overlaps with no other input.

_CALL_SECONDS = 3e-5  # the Python around one permanent
_PAIR_BYTES = 64  # for two photons, in a few complex matrices


def exchange_cost(emitters: Emitters) -> Cost:
    state = emitters.nominal
    if (beams := of_one_overlap(emitters)) is not None:
        return beams.cost()
    total = Cost(0, _PAIR_BYTES * state.photons**2)
    for photons in by_input(state):
        if not _are_independent(state, photons):
            n = len(photons)
            choices = [len(state.ensembles[i]) if isinstance(state, MixedProduct) else 1 for i in photons]
            cases = math.prod(count + bool(emitters.probabilities[i, 0]) for i, count in zip(photons, choices))
            total += Cost.of(cases * n * n, 1 / (_CALL_SECONDS + permanents.cost(n - 1).seconds), 0)
    return total


def exchange_weights(emitters: Emitters) -> Array:
    """With a diagonal of zeros."""
    state = emitters.nominal
    if (beams := of_one_overlap(emitters)) is not None:
        common = beams.moments(1)[:, 1, 0]
        traces = np.outer(common, common)
    elif isinstance(state, PureProduct):
        traces = _pure_traces(state, emitters.probabilities)
    else:
        flat = np.array([_mixed_state(state, photons, emitters.probabilities).ravel() for photons in by_input(state)])
        traces = (flat @ flat.conj().T).real
    return traces - np.diag(traces.diagonal())


def of_one_overlap(emitters: Emitters) -> Beams | None:
    return None if emitters.nominal.common_overlap is None else Beams.of(emitters)


def _are_independent(state: Product, photons: Array) -> bool:
    return len(photons) == 1 or (isinstance(state, PureProduct) and is_identical_or_orthogonal(state, photons))


def _pure_traces(state: PureProduct, probabilities: Array) -> Array:
    """With ρ_i = Σ R[a, b] |φ_a⟩⟨φ_b| over its photons, the trace sums (R S)[a, b] (R S)[b, a] over two inputs."""
    product = probabilities[:, 1:].sum(axis=1, keepdims=True) * state.gram
    for photons in by_input(state):
        if not _are_independent(state, photons):
            block = _one_body(state.gram[np.ix_(photons, photons)], np.arange(len(photons)), probabilities[photons])
            product[photons] = block @ state.gram[photons]
    starts = [photons[0] for photons in by_input(state)]
    return np.add.reduceat(np.add.reduceat((product * product.T).real, starts, axis=0), starts, axis=1)


def _mixed_state(state: MixedProduct, photons: Array, probabilities: Array) -> Array:
    if len(photons) == 1:
        return probabilities[photons[0], 1:].sum() * state.states[photons[0]]
    ensembles = [state.ensembles[i] for i in photons]
    vectors, owners = np.vstack(ensembles), np.repeat(np.arange(len(photons)), list(map(len, ensembles)))
    return vectors.T @ _one_body(vectors.conj() @ vectors.T, owners, probabilities[photons]) @ vectors.conj()


def _one_body(gram: Array, owners: Array, probabilities: Array) -> Array:
    """R for the photons of one input. Each is a mixture of the vectors that it owns, weighted by their norms.

    A product of creation operators has the norm perm(S), and R[a, b] = perm(S without row b and column a).
    """
    total = np.zeros(gram.shape, np.complex128)
    firings = [[(none, False), (one + two, True)] for none, one, two in probabilities.tolist()]
    for firing in itertools.product(*([way for way in ways if way[0] > 0] for ways in firings)):
        present = [np.flatnonzero(owners == photon) for photon, (_, fires) in enumerate(firing) if fires]
        if not present:
            continue
        case, norm = np.zeros_like(total), 0.0
        for chosen in itertools.product(*present):
            block = gram[np.ix_(chosen, chosen)]
            minors = _minors(block)
            case[np.ix_(chosen, chosen)] += minors.T
            norm += (block[0] @ minors[0]).real
        total += math.prod(probability for probability, _ in firing) * case / norm
    return total


def _minors(matrix: Array) -> Array:
    """The permanents without each row and column."""
    others = [np.delete(np.arange(len(matrix)), i) for i in range(len(matrix))]
    return np.array([[permanents.permanent(matrix[np.ix_(rows, columns)]) for columns in others] for rows in others])


# The means and covariances of photon counts.
#
# Input i holds n_i photons on average, with the variance v_i. Detector k has the form H_k, and p[k, i] = H_k[i, i]:
#
#     ⟨n_k⟩ = Σ_i n_i p[k, i]
#     Cov(n_k, n_l) = δ_kl ⟨n_k⟩ + Σ_i (v_i − n_i) p[k, i] p[l, i] + Σ_{i≠j} W[i, j] H_k[i, j] H_l[j, i]
#
# with the weights W of `exchange_weights`. In all functions `matrix` has the occupied inputs as its columns.

_PRODUCTS_PER_SECOND = 4e9  # complex ones, in BLAS
_OUTPUT_PAIR_BYTES = 64  # for two outputs, in a few complex matrices
_NEGLIGIBLE = 1e-14  # an eigenvalue below this share of the largest is rounding


def means(emitters: Emitters, matrix: Array, groups: Sequence[Counts]) -> Array:
    return _probabilities(matrix, groups) @ _numbers(emitters)[0]


def covariance(emitters: Emitters, matrix: Array, groups: Sequence[Counts]) -> Array:
    mean, variance = _numbers(emitters)
    probabilities, weights = _probabilities(matrix, groups), exchange_weights(emitters)
    result = (probabilities * (variance - mean)) @ probabilities.T
    if len(groups) > 1 and weights.any():
        result += _exchange_term(weights, mean, matrix, groups)

    # The variances again, as sums of positive terms, so that a small one keeps its digits.
    bunching = ((probabilities @ weights) * probabilities).sum(axis=1)
    for k, group in enumerate(groups):
        if len(group) > 1:
            rows = matrix[list(group)]
            bunching[k] = (weights * np.abs(rows.conj().T @ rows) ** 2).sum()
    np.fill_diagonal(result, (probabilities * _misses(matrix, groups)) @ mean + probabilities**2 @ variance + bunching)
    return (result + result.T) / 2


def _numbers(emitters: Emitters) -> tuple[Array, Array]:
    """n_i and v_i."""
    none, one, two = emitters.probabilities.T
    inputs = emitters.nominal.inputs
    return np.bincount(inputs, one + 2 * two), np.bincount(inputs, none * one + one * two + 4 * none * two)


def _probabilities(matrix: Array, groups: Sequence[Counts]) -> Array:
    """p[k, i]."""
    return np.array([(np.abs(matrix[list(group)]) ** 2).sum(axis=0) for group in groups])


def _misses(matrix: Array, groups: Sequence[Counts]) -> Array:
    """1 − p[k, i]. Where p is near 1, that is summed from the other outputs."""
    misses, powers = 1 - _probabilities(matrix, groups), np.abs(matrix) ** 2
    for k, i in np.argwhere(misses < 0.5):
        absorbed = 1 - powers[:, i].sum()
        misses[k, i] = np.delete(powers[:, i], groups[k]).sum() + (absorbed if absorbed > NO_LOSS else 0)
    return misses


def _exchange_term(weights: Array, mean: Array, matrix: Array, groups: Sequence[Counts]) -> Array:
    """If W = Σ w wᵀ, it is Σ |T diag(w) T†|², entry by entry.

    W is first given the diagonal that makes it positive. For one overlap that leaves a single w.
    """
    scale = np.where(mean > 0, mean, 1)
    values, vectors = eigensystem(weights / np.outer(scale, scale))
    diagonal, values = -values[0] * scale**2, values - values[0]
    kept = values > _NEGLIGIBLE * values[-1]
    factors = (vectors[:, kept] * np.sqrt(values[kept])).T * scale

    rows = matrix[list(itertools.chain(*groups))]
    one = Cost.of(rows.size * len(rows), _PRODUCTS_PER_SECOND, _OUTPUT_PAIR_BYTES * len(rows) ** 2)
    Cost(len(factors) * one.seconds, one.memory).require(
        f"The covariance of {len(groups)} detectors behind {len(mean)} inputs", "Ask for fewer detectors."
    )

    def term(factor: Array) -> Array:
        return np.abs((rows * factor) @ rows.conj().T) ** 2

    by_rows = np.zeros((len(rows), len(rows)))
    for factor in track(factors, "Covariance", len(factors)):
        by_rows += interruptible(partial(term, factor), one.seconds)
    starts, probabilities = np.cumsum([0, *map(len, groups[:-1])]), _probabilities(matrix, groups)
    by_detectors = np.add.reduceat(np.add.reduceat(by_rows, starts, axis=0), starts, axis=1)
    return by_detectors - (probabilities * diagonal) @ probabilities.T


# ⟨: n_k₁ … n_kₘ :⟩, the mean number of ways to find m different photons in these outputs. For m up to four or so.
#
# Each of the m slots takes a photon from a beam i_t, and a permutation σ exchanges those that are not alone:
#
#     Σ_i Σ_σ J(σ) Π_t conj(T[k_t, i_t]) T[k_t, i_σ(t)] · Π_beams (the beam's moment, for the slots that it fills)
#
# The last product is a sum over the ways to split the slots into blocks, of a cumulant for each block, whose slots have
# one beam. That frees the sums over the beams from each other, so that they are products of matrices.

_SUMS = 1000  # of fourth order: splits, times permutations, times choices of the slots that are alone
_SUM_SECONDS = 3e-4  # NumPy's search for the order of one sum's products
_SUM_PRODUCTS_PER_SECOND = 2e10  # as if every sum had the costliest shape, which few have
_SUM_ENTRY_BYTES = 64


def factorial_moment_cost(beams: Beams) -> Cost:
    """The cost of a moment of fourth order."""
    count = len(beams.members)
    if beams.states is None:
        products, entries = count**3, count**2
    else:
        size = beams.states.shape[1]
        products, entries = count * size**3 * min(count, size), count * size**2 * min(count, size**2)
    sums = Cost.of(_SUMS * products, _SUM_PRODUCTS_PER_SECOND, _SUM_ENTRY_BYTES * entries)
    return beams.cost() + sums + Cost(_SUMS * _SUM_SECONDS, 0)


def factorial_moment(beams: Beams, rows: Array) -> float:
    """`rows[t]` is the row of T for slot t, over the occupied inputs."""
    slots, rows, moments = tuple(range(len(rows))), rows[:, beams.inputs], beams.moments(len(rows))
    total = 0.0
    for size in range(len(slots) + 1):
        for exchanged in itertools.combinations(slots, size):
            for blocks in _splits(slots):
                cumulants = [_cumulant(moments, block, exchanged) for block in blocks]
                if all(map(np.any, cumulants)):
                    for images in itertools.permutations(exchanged):
                        total += _sum_over_beams(beams, rows, dict(zip(exchanged, images)), blocks, cumulants)
    return max(total, 0.0)


def _sum_over_beams(
    beams: Beams, rows: Array, sigma: dict[int, int], blocks: Sequence[Counts], cumulants: Sequence[Array]
) -> float:
    """The indices are the blocks' beams, and after those an internal state for each slot."""
    beam_of = {slot: index for index, block in enumerate(blocks) for slot in block}
    weights = [cumulant.astype(np.complex128) for cumulant in cumulants]
    for slot, row in enumerate(rows):
        weights[beam_of[slot]] *= row.conj()
        weights[beam_of[sigma.get(slot, slot)]] *= row
    operands: list[Array | list[int]] = []
    for index, weight in enumerate(weights):
        operands += [weight, [index]]
    for slot, image in sigma.items():
        if beams.gram is not None:
            operands += [beams.gram, [beam_of[slot], beam_of[image]]]
        elif beams.states is not None:
            operands += [beams.states, [beam_of[slot], len(blocks) + slot, len(blocks) + image]]
    return float(np.einsum(*operands, [], optimize=("greedy", 2**62)).real)  # type: ignore[call-overload]


def _cumulant(moments: Array, block: Counts, exchanged: Counts) -> Array:
    """Σ (−1)^(r − 1) (r − 1)! Π moments, over the splits of the block into r parts."""
    cumulant = np.zeros(len(moments))
    for parts in _splits(block):
        together = [sum(slot in exchanged for slot in part) for part in parts]
        product = np.prod([moments[:, m, len(part) - m] for m, part in zip(together, parts)], axis=0)
        cumulant += (-1) ** (len(parts) - 1) * math.factorial(len(parts) - 1) * product
    return cumulant


def _splits(slots: Counts) -> Iterator[list[Counts]]:
    """Every partition of a set."""
    if not slots:
        yield []
        return
    for blocks in _splits(slots[1:]):
        yield [slots[:1], *blocks]
        for k, block in enumerate(blocks):
            yield [*blocks[:k], slots[:1] + block, *blocks[k + 1 :]]


# The probability that a detector on one output sees any photon, in polynomial time, for photons of one overlap.
#
# Let beam i reach the detector with probability w_i, and hold K photons in the common state and L that are alone. Then
#
#     P(no photon) = Σ_k k! [t^k] Π_i E[(1 − w_i)^L Σ_m C(K, m) (−w_i t)^m / m!].
#
# The k! is the bunching of k photons in one mode. The sum alternates, so it is taken in ball arithmetic.

_BALL_PRODUCTS_PER_SECOND = 5e6  # of balls with a few words, in FLINT's products of polynomials
_BALL_STEPS_PER_SECOND = 3e5  # of balls, in Python


def clicks_cost(beams: Beams, detectors: int) -> Cost:
    photons = int(beams.emitters.most.sum())
    steps = sum(int(beams.emitters.most[members].sum() + 1) ** 3 for members in beams.members)
    products = photons**2 * (1 + photons / 100)  # more photons need longer numbers
    each = steps / _BALL_STEPS_PER_SECOND + products / _BALL_PRODUCTS_PER_SECOND
    return beams.cost() + Cost(detectors * each, 0)


def click_probabilities(beams: Beams, reach: Array) -> Array:
    """1 − P(no photon) for each row of `reach`, which has the w of each occupied input."""
    from flint import arb, arb_poly

    numbers = [beams.numbers(members) for members in beams.members]

    def factor(probabilities: dict[tuple[int, int], float], w: arb) -> arb_poly:
        total = arb_poly()
        for (together, alone), probability in probabilities.items():
            terms = [math.comb(together, m) * (-w) ** m / math.factorial(m) for m in range(together + 1)]
            total += arb_poly(terms) * (probability * (1 - w) ** alone)
        return total * (1 / sum(map(arb, probabilities.values())))  # they add up to 1 only as floats

    def probability(row: Array) -> arb:
        product = math.prod(map(factor, numbers, map(arb, row[beams.inputs].tolist())), start=arb_poly([1]))
        return 1 - sum(math.factorial(k) * term for k, term in enumerate(product.coeffs()))

    return resolved(lambda: np.array([probability(row) if row.any() else arb(0) for row in reach]), each=True)
