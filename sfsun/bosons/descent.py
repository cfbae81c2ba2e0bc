"""One canonical state without the rest of its irrep.

Algorithm 2 finds each su(m − 1) highest weight by search. For one state we go straight to it, row by row, with Nagel
and Moshinsky's lowering operators: polynomials in the c(i, j) that turn one su(m − 1) highest weight into another.
"""

import itertools
import math

from sfsun.bosons.realization import ExactState, Polynomial, Realization, primitive, state_terms, states_cost
from sfsun.core.arguments import show
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.irreps.partitions import trimmed
from sfsun.irreps.patterns import Pattern

_HOPS_PER_SECOND = 2e5  # measured: Python's share in one species of one hop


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
