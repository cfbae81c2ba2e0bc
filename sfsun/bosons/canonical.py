"""The paper's Algorithms 1 and 2: all canonical states of an irrep, and one of them without the rest."""

import itertools
import math
from collections import deque
from collections.abc import Iterator

from flint import fmpz_mat

from sfsun.bosons.realization import (
    ExactState,
    Polynomial,
    Realization,
    mean_terms,
    primitive,
    state_terms,
    states_cost,
)
from sfsun.core.arguments import Counts, show
from sfsun.core.limits import Cost, show_count
from sfsun.core.memo import memoized
from sfsun.core.progress import track
from sfsun.irreps.partitions import dimension, trimmed
from sfsun.irreps.patterns import Pattern

# The paper's Algorithm 1: a basis at every vertex of the irrep graph, by breadth-first search.

BasisSets = dict[Counts, list[Polynomial]]
_Vertex = dict[Counts, Polynomial]  # by the exponents of the leading monomial


def basis_sets(bosons: Realization, m: int, highest: Polynomial) -> BasisSets:
    """BasisSet(m, hws). Vertices are keyed by occupations, which fix the weight."""
    vertices: dict[Counts, _Vertex] = {bosons.occupations(highest): {highest.monomial(0): highest}}
    queue = deque([highest])
    while queue:
        current = queue.popleft()
        for j, present in enumerate(bosons.occupations(current)[:m]):
            for i in range(j + 1, m if present else 0):
                new = bosons.hop(i, j, current)
                if new.is_zero():
                    continue
                vertex = vertices.setdefault(bosons.occupations(new), {})
                new = _independent_part(new, vertex)
                if not new.is_zero():
                    vertex[new.monomial(0)] = new = primitive(new)
                    queue.append(new)
    return {occupations: list(vertex.values()) for occupations, vertex in vertices.items()}


def _independent_part(state: Polynomial, vertex: _Vertex) -> Polynomial:
    """Zero if `state` depends on the vertex's states. Those have distinct leading monomials, which are their keys."""
    while not state.is_zero() and (known := vertex.get(state.monomial(0))) is not None:
        state = known.leading_coefficient() * state - state.leading_coefficient() * known
    return state


# The paper's Algorithm 2: all canonical states of an irrep, by splitting su(m) irreps into su(m − 1) irreps.

_HOPS_PER_SECOND = 2e5  # measured: Python's share in one species of one hop


def basis_cost(top: Counts) -> Cost:
    n, dim, species = len(top), dimension(top, len(top)), max(1, len(trimmed(top)))
    searches = n * n * min(n, sum(top)) // 3  # hops on a state in Algorithm 1, over the whole chain
    raisings = n * sum(top) // 2  # and on its way back to the highest weight, for the phase
    hops = searches + raisings + 1
    in_python = Cost.of(dim * hops * species, _HOPS_PER_SECOND, dim * (1000 + 10 * n * n))
    return in_python + states_cost(top, dim * mean_terms(top), hops)


@memoized
def exact_basis(top: Counts) -> list[ExactState]:
    """In basis order."""
    basis_cost(top).require(
        f"Building all {show_count(dimension(top, len(top)))} boson states of partition {top}",
        "boson_state builds one at a time.",
    )
    bosons = Realization(top)
    states = canonical_states(bosons)
    return [bosons.exact(states[pattern]) for pattern in sorted(states, reverse=True)]


def canonical_states(bosons: Realization) -> dict[Pattern, Polynomial]:
    """CanonicalBasisStates(n, K). The rows of a state's pattern are the labels of the irreps it was found in."""
    highest = bosons.highest_weight()
    found = _split(bosons, (bosons.top,), basis_sets(bosons, bosons.n, highest))
    return {
        pattern: _with_phase(bosons, state, highest)
        for pattern, state in track(found, "Canonical states", dimension(bosons.top, bosons.n))
    }


def _split(bosons: Realization, rows: Pattern, whole: BasisSets) -> Iterator[tuple[Pattern, Polynomial]]:
    pending = [(rows, whole)]
    while pending:
        rows, whole = pending.pop()
        m = len(rows[-1])
        if m == 1:
            [[state]] = whole.values()
            yield rows, state
            continue
        taken: BasisSets = {occupations: [] for occupations in whole}
        while True:
            vertex = max(whole, key=lambda occupations: len(whole[occupations]) - len(taken[occupations]))
            if len(taken[vertex]) == len(whole[vertex]):
                break
            highest = _raised(bosons, m - 1, _orthogonal(bosons, whole[vertex], taken[vertex]))
            part = basis_sets(bosons, m - 1, highest)
            for occupations, states in part.items():
                taken[occupations] += states
            pending.append(((*rows, bosons.occupations(highest)[: m - 1]), part))


def _orthogonal(bosons: Realization, span: list[Polynomial], taken: list[Polynomial]) -> Polynomial:
    """The paper's "subtract": a state in `span` orthogonal to those taken, in the Fock inner product."""
    if not taken:
        return span[0]
    span = span[: len(taken) + 1]
    kets, bras = ([bosons.packed(state) for state in states] for states in (span, taken))
    monomials = list({monomial for bra in bras for monomial in bra})
    weights = [bosons.unpacked(monomial)[1] for monomial in monomials]
    left = fmpz_mat([[bra.get(monomial, 0) * weight for monomial, weight in zip(monomials, weights)] for bra in bras])
    right = fmpz_mat([[ket.get(monomial, 0) for ket in kets] for monomial in monomials])
    kernel, _ = (left * right).nullspace()
    return primitive(sum(kernel[k, 0] * state for k, state in enumerate(span)))


def _raised(bosons: Realization, m: int, state: Polynomial) -> Polynomial:
    """Apply simple raising operators of su(m) until all of them annihilate the state."""
    occupations = list(bosons.occupations(state))
    k = failures = 0
    while failures < m - 1:
        if occupations[k + 1] and not (raised := bosons.hop(k, k + 1, state)).is_zero():
            occupations[k] += 1
            occupations[k + 1] -= 1
            state, failures = raised, 0
        else:
            k, failures = (k - 1) % (m - 1), failures + 1
    return primitive(state)


def _with_phase(bosons: Realization, state: Polynomial, highest: Polynomial) -> Polynomial:
    """Any path of simple raisings must lead to a positive multiple of the highest weight."""
    top = _raised(bosons, bosons.n, state)
    return state if top.leading_coefficient() * highest.leading_coefficient() > 0 else -state


# One canonical state without the rest of its irrep.
#
# Algorithm 2 finds each su(m − 1) highest weight by search. For one state we go straight to it, row by row, with Nagel
# and Moshinsky's lowering operators: polynomials in the c(i, j) that turn one su(m − 1) highest weight into another.


def state_cost(pattern: Pattern) -> Cost:
    top = pattern[0]
    species = max(1, len(trimmed(top)))
    lowerings = sum(top) - pattern[-1][0]
    hops = 1 + lowerings * species * (species + 1) // 4
    in_python = Cost.of(hops * species + (lowerings + 2) * len(top) * species // 10 + 20, _HOPS_PER_SECOND, 0)
    return in_python + states_cost(top, state_terms(pattern), hops // 3 + 1)  # the state grows on the way down


@memoized
def exact_state(pattern: Pattern) -> ExactState:
    state_cost(pattern).require(
        f"The boson state of partition {show(trimmed(pattern[0]))} on {len(pattern)} sites",
        'Its D-functions do not need it with method="auto".',
    )
    bosons = Realization(pattern[0])
    state = bosons.highest_weight()
    for above, row in itertools.pairwise(pattern):
        for i in reversed(range(len(row))):
            for _ in range(above[i] - row[i]):
                state = _lowered(bosons, len(row), i, state)
    return bosons.exact(state)


def _lowered(bosons: Realization, site: int, i: int, state: Polynomial) -> Polynomial:
    """Move a boson from site i to `site`: a sum over the rising paths between them, each skipped site a factor."""
    shifted = [count - k for k, count in enumerate(bosons.occupations(state))]
    last = min(site, bosons.species)  # sites from here on are empty, and give every path the same positive factor
    paths = {site: state}
    for j in range(last - 1, i - 1, -1):
        paths[j] = sum(
            math.prod(shifted[i] - shifted[t] for t in range(j + 1, min(k, last))) * bosons.hop(k, j, partial)
            for k, partial in paths.items()
        )
    return primitive(paths[i])
