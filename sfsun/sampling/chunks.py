"""Shots in chunks. A chunk's size and random stream depend on the job and the seed alone, not on who runs it."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from typing import cast

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array
from sfsun.compiled.threads import threaded
from sfsun.detection.detectors import Detectors
from sfsun.errors import SizeError
from sfsun.interrupts import stop_flag
from sfsun.limits import max_seconds
from sfsun.sampling.clifford import Sampler, pick
from sfsun.sampling.cluster import Client, on_cluster

Seed = int | np.random.Generator | None

_CHUNK_SECONDS = 0.03  # long against handing a task to a thread, short against a user's patience
_CHUNK_ENTRIES = 1 << 20
_FRUITLESS_SHARE = 0.1  # of the time limit, that may pass without a kept event


def entropy(seed: Seed) -> int:
    """The integer from which all of a run's random streams derive."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if seed is None:
        return cast(int, np.random.SeedSequence().entropy)
    return arguments.integer("seed", seed)


def from_table(outcomes: Array, probabilities: Array, shots: int, seed: int) -> Iterator[Array]:
    random, cumulative = np.random.default_rng(seed), np.cumsum(probabilities)
    size = max(1, _CHUNK_ENTRIES // max(outcomes.shape[1], 1))
    for done in range(0, shots, size):
        yield outcomes[pick(cumulative, random.random(min(size, shots - done)))]


def from_sampler(
    sampler: Sampler, detectors: Detectors, shot_seconds: float, shots: int, seed: int, client: Client | None
) -> Iterator[Array]:
    """Events that fail a herald are drawn and dropped, as in the lab."""
    size = max(1, min(int(_CHUNK_SECONDS / shot_seconds), _CHUNK_ENTRIES // sampler.detectors))
    sizes: Iterator[int] = (min(size, shots - done) for done in range(0, shots, size))
    if detectors.conditioned:
        sizes = itertools.repeat(size)
    tasks = ((sampler, count, seed, number) for number, count in enumerate(sizes))
    wanted, fruitless = shots, 0
    with stop_flag() as stopped:
        if client is None:
            chunks = threaded(lambda task: _chunk(*task, stopped), tasks)
        else:
            chunks = on_cluster(client, _chunk, tasks)
        with closing(chunks):
            for counts in chunks:
                kept = _recorded(counts, detectors)[:wanted]
                fruitless = 0 if len(kept) else fruitless + size
                if fruitless * shot_seconds > _FRUITLESS_SHARE * max_seconds():
                    raise SizeError(
                        f"None of {fruitless:,} events in a row passed the herald or post-selection, so sampling "
                        "would take too long. Herald on less, or raise SFSUN_MAX_SECONDS."
                    )
                yield kept
                wanted -= len(kept)
                if not wanted:
                    return


def _recorded(counts: Array, detectors: Detectors) -> Array:
    """The outcomes of the events that are kept, from the photons on every detector."""
    if any(detectors.clicks):
        counts = np.where(detectors.clicks, np.minimum(counts, 1), counts)
    if detectors.conditioned:
        counts = counts[detectors.keeps(counts)]
    return counts[:, : detectors.shown]


def _chunk(sampler: Sampler, shots: int, seed: int, number: int, stopped: Array | None = None) -> Array:
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
    return sampler.draw(shots, random, np.zeros(1, np.uint8) if stopped is None else stopped)
