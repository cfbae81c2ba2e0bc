"""Computes one setup after another, and gathers the results in a `Scan`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.outcomes import as_tuples
from sfsun.experiments.setup import Setup
from sfsun.limits import Cost
from sfsun.progress import track
from sfsun.results.distribution import Distribution
from sfsun.results.scan import Scan
from sfsun.routes.choice import TOTAL, Parts
from sfsun.sampling.cluster import Client, on_cluster

_ENTRY_BYTES = 24  # a number at its point, in the table, and in the sum over sectors


class _Point(NamedTuple):
    outcomes: Array
    parts: Parts


def run_scan(
    values: Array,
    setups: Iterable[Setup],
    detectors: tuple[Counts, ...],
    outcomes: list[Counts] | None,
    by_sector: bool,
    client: Client | None,
) -> Scan:
    """`setups` has one for each value. `outcomes` may be None, for all."""
    tasks = ((setup, outcomes, by_sector) for setup in setups)
    points = (_point(*task) for task in tasks) if client is None else on_cluster(client, _point, tasks)
    listed, parts = _gathered(track(points, "Scan", len(values)), len(values))
    total = sum(parts.values(), np.zeros((len(values), len(listed))))
    return Scan(values, listed, total, parts if by_sector else {}, detectors)


def _point(setup: Setup, outcomes: list[Counts] | None, by_sector: bool) -> _Point:
    if outcomes is None:
        found: Mapping[Counts, Distribution] = setup.decompose() if by_sector else {TOTAL: setup.distribution()}
        listed = next(iter(found.values())).outcomes
        return _Point(listed, {name: part.probabilities for name, part in found.items()})
    rows = [setup.sectors(outcome) if by_sector else {TOTAL: setup.probability(outcome)} for outcome in outcomes]
    return _Point(np.array(outcomes, np.int64), {name: np.array([row[name] for row in rows]) for name in rows[0]})


def _gathered(points: Iterator[_Point], count: int) -> tuple[Array, Parts]:
    """Points may list different outcomes (a loss scan starts lossless), so each is placed in the union."""
    first = next(points)
    entries = count * len(first.outcomes) * (len(first.parts) + first.outcomes.shape[-1])
    Cost.of(0, 1, _ENTRY_BYTES * entries).require(f"A scan of {count:,} points", "Choose a few with outcomes=[...].")
    every = [first, *points]

    places: dict[Counts, int] = {}
    columns = [[places.setdefault(row, len(places)) for row in as_tuples(point.outcomes)] for point in every]
    names = dict.fromkeys(name for point in every for name in point.parts)
    tables = {name: np.zeros((count, len(places))) for name in names}
    for row, (point, where) in enumerate(zip(every, columns)):
        for name, values in point.parts.items():
            tables[name][row, where] = values
    return np.array(list(places), np.int64), tables
