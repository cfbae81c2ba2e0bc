"""Shots in chunks. A chunk's size and random stream depend on the job and the seed alone, not on who runs it."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from sfsun.algorithms.sampling.sampler import Sampler
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts
from sfsun.core.cluster import Client, on_cluster
from sfsun.core.errors import SizeError
from sfsun.core.interrupts import PROMPT_SECONDS, interruptible, stop_flag
from sfsun.core.limits import max_seconds
from sfsun.core.threads import threaded
from sfsun.detection.outcomes import as_tuples
from sfsun.detection.rules import Rule

Seed = int | np.random.Generator | np.random.SeedSequence | None
Test = Callable[[Counts], bool] | None  # a function or `Rule` that post-selects

_CHUNK_SECONDS = 0.03  # long against handing a task to a thread, short against a user's patience
_CHUNK_ENTRIES = 1 << 20
_FRUITLESS_SHARE = 0.1  # of the time limit, that may pass without a kept event
_FRUITLESS_SHOTS = 100  # or the time of so many shots, where that is known and longer
_TRIAL_SECONDS = 0.1
_TRIAL_SHOTS = 8  # give the time of one to a third or so
_TEST_SECONDS = 1e-6  # to call a function on one event


@dataclass(frozen=True)
class Pace:
    """Mean times, in seconds. They are reckoned and not read from a clock, so they are the same on every run."""

    row: float  # of an event that meets the heralds and the total
    shot: float  # of one that also passes the `Test`; infinite where it is not known


def entropy(seed: Seed) -> int:
    """The integer from which all of a run's random streams derive."""
    if isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    if seed is None:
        return cast(int, np.random.SeedSequence().entropy)
    return arguments.integer("seed", seed)


def from_table(outcomes: Array, probabilities: Array, dark: Array, shots: int, seed: int) -> Iterator[Array]:
    """Adds to the listed outcomes Poisson counts with the means `dark`."""
    random, noise, cumulative = np.random.default_rng(seed), _stream(seed, 0), np.cumsum(probabilities)
    size = max(1, _CHUNK_ENTRIES // max(outcomes.shape[1], 1))
    for done in range(0, shots, size):
        goals = random.random(min(size, shots - done)) * cumulative[-1]
        rows = outcomes[np.searchsorted(cumulative, goals, side="right").clip(max=len(cumulative) - 1)]
        yield rows + noise.poisson(dark, rows.shape) if dark.any() else rows


def trial(sampler: Sampler, test: Test, event_seconds: float) -> Pace:
    """The pace of a sampler that gives up some events, from a short run with a seed of its own."""
    random = np.random.default_rng(0)
    rows, shots, seconds = 0, 0, 0.0
    with stop_flag() as stopped:
        while shots < _TRIAL_SHOTS and seconds + event_seconds < _TRIAL_SECONDS:
            wanted, left = max(rows // 2, 1), _TRIAL_SECONDS - seconds
            # One unlucky event can take any time, so the caller waits on another thread.
            drawn, taken = interruptible(partial(sampler.draw, wanted, random, left, stopped), PROMPT_SECONDS)
            rows, shots = rows + len(drawn), shots + len(_passing(drawn, test))
            seconds += taken + (0 if test is None else _TEST_SECONDS * len(drawn))
    return Pace(seconds / rows if rows else math.inf, seconds / shots if shots else math.inf)


def from_sampler(
    sampler: Sampler, test: Test, pace: Pace, shots: int, seed: int, client: Client | None
) -> Iterator[Array]:
    size = max(1, min(int(_CHUNK_SECONDS / pace.row), _CHUNK_ENTRIES // max(sampler.shown, 1)))
    sizes = (min(size, shots - done) for done in range(0, shots, size)) if test is None else itertools.repeat(size)
    patience = max(_FRUITLESS_SHARE * max_seconds(), _FRUITLESS_SHOTS * pace.shot if pace.shot < math.inf else 0)
    tasks = ((sampler, count, seed, number, patience) for number, count in enumerate(sizes))
    wanted, fruitless = shots, 0.0
    with stop_flag() as stopped:
        if client is None:
            chunks = threaded(lambda task: _chunk(*task, stopped), tasks)
        else:
            chunks = on_cluster(client, _chunk, tasks)
        with closing(chunks):
            for rows, seconds, is_whole in chunks:
                kept = _passing(rows, test)[:wanted]
                wanted -= len(kept)
                yield kept
                if not wanted:
                    return
                fruitless = 0 if len(kept) else fruitless + seconds + _TEST_SECONDS * len(rows)
                if fruitless > patience or not is_whole:
                    raise SizeError(
                        f"None of the events drawn in about {patience:.3g} s passed the herald or post-selection, so "
                        "sampling would take too long. Herald on less, or raise SFSUN_MAX_SECONDS."
                    )


def _passing(rows: Array, test: Test) -> Array:
    if test is None:
        return rows
    if isinstance(test, Rule):
        return rows[test.keeps(rows)]
    return rows[np.array([bool(test(row)) for row in as_tuples(rows)], bool)]


def _stream(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


def _chunk(
    sampler: Sampler, shots: int, seed: int, number: int, patience: float, stopped: Array | None = None
) -> tuple[Array, float, bool]:
    """The rows, their work in seconds, and whether they are all that were asked for."""
    flag = np.zeros(1, np.uint8) if stopped is None else stopped
    rows, seconds = sampler.draw(shots, _stream(seed, number), patience, flag)
    return rows, seconds, len(rows) == shots
