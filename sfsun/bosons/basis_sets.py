"""The paper's Algorithm 1: a basis at every vertex of the irrep graph, by breadth-first search."""

from collections import deque

from sfsun.bosons.realization import Polynomial, Realization, primitive
from sfsun.core.arguments import Counts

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
