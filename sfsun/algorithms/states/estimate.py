"""What a `Contraction` will take, found by counting its balances without listing them."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np

from sfsun.algorithms.by_subsets import subset_counts
from sfsun.algorithms.states.heralds import Heralds
from sfsun.algorithms.states.registers import Register
from sfsun.algorithms.states.sources import StateFactor
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost

# Measured rates, and bytes.
_MOVES_PER_SECOND = 1e6  # in Python, from one balance to the next
_MATRICES_PER_SECOND = 2e4  # to make a sparse matrix of moves, or take one block through a step
_SPARSE_PRODUCTS_PER_SECOND = 1.5e9
_DENSE_PRODUCTS_PER_SECOND = 6e9
_PASSES = 6  # over an array, for each product with a sparse matrix; in units of its products
_TABLES_HELD = 5  # the sum over the kets, twice while it grows, a table before and after a photon, and their parent
_BALANCE_BYTES = 250  # besides 8 for each kind
_MANY = 1e100  # more than any limit allows, yet a float


def contraction_cost(sources: Sequence[StateFactor], heralds: Heralds, register: Register) -> Cost:
    kinds = sum(len(source.kinds) for source in sources)
    balance_bytes, tallies = _BALANCE_BYTES + 8 * kinds, min(heralds.tallies, _MANY)
    terms = [[_interfering(source, term) for ket in source.kets for term in ket] for source in sources]
    parts = list(map(_part_counts, terms))
    completions = sum(min(math.prod(count + 1 for count in term), _MANY) for term in itertools.chain(*terms))
    photons = [source.most_photons for source in sources]
    size = cache(register.size)

    seconds, memory = 0.0, 0.0
    for s, source in enumerate(sources):
        left_over, open_to_take = _product(parts[:s]), _product(parts[s:])
        later = sum(photons[s + 1 :])
        lengths = Counter(sum(term) for ket in source.kets for term in ket)
        for done in range(1, photons[s] + 1):
            rows = min(sum(count for length, count in lengths.items() if length >= done), len(source.kinds) ** done)
            # Each photon of the bra takes one of the ket, which was left over or is taken early.
            taken = min(done, len(parts[s]) - 1)
            balances = min(sum(a * b for a, b in zip(left_over, open_to_take[taken:])), _MANY)
            partners = max(kinds / 2, 1)
            least = max(register.wanted.start - (later + photons[s] - done), 0)
            most = min(register.wanted.stop - 1, sum(photons[:s]) + done)

            row, values = balances * kinds / _MOVES_PER_SECOND, 0.0
            for blocks, entries, couplings in map(size, range(least, most + 1)):
                held = balances * tallies * min(entries, _MANY)
                products = 1 + len(heralds.firing) + (couplings if most > least else 0)
                row += (1 + min(blocks, _MANY)) * products / _MATRICES_PER_SECOND
                row += held * products * (partners + _PASSES) / _SPARSE_PRODUCTS_PER_SECOND
                row += held * couplings * math.isqrt(entries // max(blocks, 1)) / _DENSE_PRODUCTS_PER_SECOND
                values += held * (_TABLES_HELD + 2 * couplings / max(min(blocks, _MANY), 1))
            seconds += rows * row
            memory = max(memory, 16 * values + balances * (_TABLES_HELD * balance_bytes + 100 * partners))
    listing = Cost.of(completions, _MOVES_PER_SECOND, 2 * balance_bytes * completions)
    chances = 8 * max((count + 1) ** 2 for count in [0, *heralds.firing.values()])
    return (Cost(seconds, memory) + listing).holding(listing.memory + chances)


def _interfering(source: StateFactor, term: Counts) -> Counts:
    """A photon that is alone pairs only with itself, and so never shows in a balance."""
    return tuple(0 if kind.is_alone else count for kind, count in zip(source.kinds, term))


def _part_counts(terms: Sequence[Counts]) -> Array:
    """[d]: at most so many different parts of d photons are in the terms."""
    photons = max(map(sum, terms))
    of_each = np.zeros(photons + 1)
    for term, repeats in Counter(tuple(sorted(term)) for term in set(terms)).items():
        of_each[: sum(term) + 1] += [repeats * min(count, _MANY) for count in subset_counts(term)]
    of_all = subset_counts(tuple(map(max, zip(*terms))))[: photons + 1]
    return np.minimum(of_each, [float(min(count, _MANY)) for count in of_all])


def _product(polynomials: Sequence[Array]) -> list[float]:
    product = np.ones(1)
    for polynomial in polynomials:
        product = np.convolve(product, polynomial).clip(max=_MANY)
    return product.tolist()
