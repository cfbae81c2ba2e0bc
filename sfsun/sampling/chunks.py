"""Shots in chunks. A chunk's size and random stream depend on the job and the seed alone, not on who runs it."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array
from sfsun.compiled.threads import threaded
from sfsun.detection.detectors import Detectors
from sfsun.errors import SizeError
from sfsun.limits import max_seconds
from sfsun.sampling.clifford import Sampler, pick
from sfsun.sampling.cluster import on_cluster

_CHUNK_SECONDS = 0.03
_CHUNK_ENTRIES = 1 << 20


def entropy(seed: Any) -> int:
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return int(np.random.SeedSequence(None if seed is None else arguments.integer("seed", seed)).entropy)  # type: ignore[arg-type]


def from_table(outcomes: Array, probabilities: Array, shots: int, seed: int) -> Iterator[Array]:
    random, cumulative = np.random.default_rng(seed), np.cumsum(probabilities)
    size = max(1, _CHUNK_ENTRIES // max(outcomes.shape[1], 1))
    for done in range(0, shots, size):
        yield outcomes[pick(cumulative, random.random(min(size, shots - done)))]


def from_sampler(
    sampler: Sampler, detectors: Detectors, shot_seconds: float, shots: int, seed: int, client: Any
) -> Iterator[Array]:
    """Events that fail a herald are drawn and dropped, as in the lab."""
    size = max(1, min(int(_CHUNK_SECONDS / shot_seconds), _CHUNK_ENTRIES // sampler.detectors))
    sizes = (
        itertools.repeat(size) if detectors.conditioned else (min(size, shots - done) for done in range(0, shots, size))
    )
    tasks = ((sampler, count, seed, number) for number, count in enumerate(sizes))
    chunks = threaded(lambda task: _chunk(*task), tasks) if client is None else on_cluster(client, _chunk, tasks)
    clicks, fruitless, wanted = list(detectors.clicks), 0, shots
    with closing(chunks):  # type: ignore[type-var]
        for counts in chunks:
            counts = np.where(clicks, np.minimum(counts, 1), counts) if any(clicks) else counts
            counts = counts[detectors.keeps(counts)][:wanted] if detectors.conditioned else counts
            fruitless = 0 if len(counts) else fruitless + size
            if fruitless * shot_seconds > max_seconds() / 10:
                raise SizeError(
                    f"None of {fruitless:,} events in a row passed the herald or post-selection, so sampling "
                    "would take too long. Herald on less, or raise SFSUN_MAX_SECONDS."
                )
            yield counts[:, : detectors.shown]
            if not (wanted := wanted - len(counts)):
                return


def _chunk(sampler: Sampler, shots: int, seed: int, number: int) -> Array:
    return sampler.draw(shots, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))))
