"""The exact states behind a request, for the methods that work in the boson realization."""

import math
from dataclasses import dataclass

import numpy as np

from sfsun.bosons.canonical import basis_cost, exact_basis, exact_state, state_cost
from sfsun.bosons.realization import ExactState, mean_terms, state_terms
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.dfunctions.request import Request, Selection
from sfsun.irreps.partitions import trimmed
from sfsun.irreps.patterns import site_counts

_HUGE = 1e40  # counts stop here, past any limit, so that products of a few stay floats
_MAX_DEGREE = 100_000  # more bosons of one species are past any limit too


def states(request: Request, selection: Selection) -> list[ExactState]:
    return exact_basis(request.top) if selection is None else list(map(exact_state, selection))


def cost(request: Request) -> Cost:
    """The cost of making the states, which are then held together."""
    selections = request.rows, request.columns
    costs = [state_cost(pattern) for pattern in {*(request.rows or ()), *(request.columns or ())}]
    if None in selections:
        costs.append(basis_cost(request.top))
    return Cost(sum(each.seconds for each in costs), sum(each.memory for each in costs))


@dataclass(frozen=True)
class Sizes:
    """How large the selected states are, for the estimates of cost."""

    states: float
    terms: float  # in all the states together
    sites: int  # that any of them occupies
    arrangements: Array  # [d]: the ways to put d bosons of one species on the sites, as full as the states have them
    per_species: list[float]  # how many of those each species takes


def sizes(request: Request, selection: Selection) -> Sizes:
    top = request.top
    if selection is None:
        terms, most = request.dim * mean_terms(top), (top[0],) * len(top)
    else:
        terms = sum(map(state_terms, selection))
        most = trimmed([max(counts) for counts in zip(*map(site_counts, selection))])
    ways = arrangements(most, min(top[0], _MAX_DEGREE))
    per_species = [min(float(ways[min(part, _MAX_DEGREE)]), terms) for part in trimmed(top)]
    return Sizes(min(request.length(selection), _HUGE), min(terms, _HUGE), len(most), ways, per_species)


def product(counts: list[float]) -> float:
    return min(math.prod(counts), _HUGE)


def arrangements(most: Counts, degree: int) -> Array:
    """The coefficients of Π_site (1 + t + … + t^most[site]), up to t^degree."""
    ways = np.zeros(degree + 1)
    ways[0] = 1
    for cap in most:
        running = np.cumsum(ways)
        running[cap + 1 :] -= running[: max(degree - cap, 0)].copy()
        ways = np.clip(running, 0, _HUGE)
    return np.maximum(ways, 1)
