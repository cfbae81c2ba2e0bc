"""The exact states behind a request, for the methods that work in the boson realization."""

import math

from sfsun.bosons.canonical import basis_cost, exact_basis
from sfsun.bosons.descent import exact_state, state_cost
from sfsun.bosons.realization import ExactState, term_bound
from sfsun.dfunctions.request import Request, Selection
from sfsun.irreps.partitions import trimmed
from sfsun.irreps.patterns import site_counts
from sfsun.limits import Cost


def states(request: Request, selection: Selection) -> list[ExactState]:
    return exact_basis(request.top) if selection is None else list(map(exact_state, selection))


def cost(request: Request) -> Cost:
    if request.rows is None or request.columns is None:
        return basis_cost(request.top)
    return sum(map(state_cost, {*request.rows, *request.columns}), Cost(0, 0))


def species_sizes(request: Request, selection: Selection) -> list[int]:
    """For each species, at most how many ways its bosons sit in the selected states."""
    sites = occupied(request, selection)
    parts = trimmed(request.top)
    sizes = [math.comb(part + sites - 1, part) for part in parts]
    return sizes if selection is None else [min(size, len(selection) * terms(request, selection)) for size in sizes]


def terms(request: Request, selection: Selection) -> int:
    """At most this many monomials in one selected state."""
    return term_bound(request.top, max(1, min(occupied(request, selection), sum(request.top))))


def occupied(request: Request, selection: Selection) -> int:
    return len(request.top) if selection is None else sum(map(any, zip(*map(site_counts, selection))))
