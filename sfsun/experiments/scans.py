"""Computes one setup after another, and gathers the results in a `Scan`."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.outcomes import as_tuples
from sfsun.experiments.setup import Setup
from sfsun.light.depth import Depth
from sfsun.limits import Cost
from sfsun.progress import track
from sfsun.results.scan import Scan
from sfsun.routes.choice import TOTAL, Parts
from sfsun.sampling.cluster import Client, on_cluster

_ENTRY_BYTES = 24  # a number at its point, in the table, and in the sum over sectors


class _Point(NamedTuple):
    outcomes: Array
    parts: Parts
    left_out: float = 0.0


def run_scan(
    values: Array,
    setups: Iterable[Setup],
    detectors: tuple[Counts, ...],
    outcomes: list[Counts] | None,
    by_sector: bool,
    depth: Depth,
    client: Client | None,
) -> Scan:
    """`setups` has one for each value. `outcomes` may be None, for all."""
    tasks = ((setup, outcomes, by_sector, depth) for setup in setups)
    points = (_point(*task) for task in tasks) if client is None else on_cluster(client, _point, tasks)
    every = _collected(track(points, "Scan", len(values)), len(values))
    listed, parts = _gathered(every)
    total = sum(parts.values(), np.zeros((len(values), len(listed))))
    left_out = np.array([point.left_out for point in every])
    return Scan(values, listed, total, parts if by_sector else {}, detectors, depth, left_out)


def _point(setup: Setup, outcomes: list[Counts] | None, by_sector: bool, depth: Depth) -> _Point:
    if outcomes is None and by_sector:
        found = setup.decompose(depth=depth)
        parts = {name: part.probabilities for name, part in found.items()}
        return _Point(next(iter(found.values())).outcomes, parts, found.left_out)
    if outcomes is None:
        total = setup.distribution()
        return _Point(total.outcomes, {TOTAL: total.probabilities})
    listed = np.array(outcomes, np.int64)
    if by_sector:
        rows = [setup.sectors(outcome, depth=depth) for outcome in outcomes]
        return _Point(listed, {name: np.array([row[name] for row in rows]) for name in rows[0]}, rows[0].left_out)
    return _Point(listed, {TOTAL: np.array([setup.probability(outcome) for outcome in outcomes])})


def _collected(points: Iterator[_Point], count: int) -> list[_Point]:
    """The first point tells whether they all fit."""
    first = next(points)
    entries = count * len(first.outcomes) * (len(first.parts) + first.outcomes.shape[-1])
    Cost.of(0, 1, _ENTRY_BYTES * entries).require(f"A scan of {count:,} points", "Choose a few with outcomes=[...].")
    return [first, *points]


def _gathered(every: list[_Point]) -> tuple[Array, Parts]:
    """Points may list different outcomes (a loss scan starts lossless), so each is placed in the union."""
    places: dict[Counts, int] = {}
    columns = [[places.setdefault(row, len(places)) for row in as_tuples(point.outcomes)] for point in every]
    names = dict.fromkeys(name for point in every for name in point.parts)
    tables = {name: np.zeros((len(every), len(places))) for name in names}
    for row, (point, where) in enumerate(zip(every, columns)):
        for name, values in point.parts.items():
            tables[name][row, where] = values
    return np.array(list(places), np.int64), tables
