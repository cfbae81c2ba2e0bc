"""Chooses how to sample a setup: photon by photon, or from its listed distribution."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from sfsun.algorithms import moments
from sfsun.algorithms.sampling.chain import Chain
from sfsun.algorithms.sampling.sampler import Design, Sampler
from sfsun.algorithms.setup import NeverKept, Setup
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.cluster import Client, checked_client, on_cluster
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.interrupts import PROMPT_SECONDS, interruptible, stop_flag
from sfsun.core.kernels import threaded
from sfsun.core.limits import Cost, max_seconds
from sfsun.detection.detectors import Detectors, Rule
from sfsun.detection.outcomes import as_tuples
from sfsun.irreps.partitions import trimmed
from sfsun.light.emitters import Emitters
from sfsun.light.light import Light
from sfsun.light.mixture import given_photons
from sfsun.light.products import PureProduct

# Shots in chunks. A chunk's size and random stream depend on the job and the seed alone, not on who runs it.

Seed = int | np.random.Generator | np.random.SeedSequence | None
Test = Callable[[Counts], bool] | None  # a function or `Rule` that post-selects

_NOT_WORTH_A_THREAD = 0.005  # seconds, for a whole run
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


def trial(sampler: Sampler | Chain, test: Test, event_seconds: float) -> Pace:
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
    sampler: Sampler | Chain, test: Test, pace: Pace, shots: int, seed: int, client: Client | None
) -> Iterator[Array]:
    size = max(1, min(int(sampler.chunk_seconds / pace.row), _CHUNK_ENTRIES // max(sampler.shown, 1)))
    sizes = (min(size, shots - done) for done in range(0, shots, size)) if test is None else itertools.repeat(size)
    patience = max(_FRUITLESS_SHARE * max_seconds(), _FRUITLESS_SHOTS * pace.shot if pace.shot < math.inf else 0)
    tasks = ((sampler, count, seed, number, patience) for number, count in enumerate(sizes))
    wanted, fruitless = shots, 0.0
    with stop_flag() as stopped:
        if client is None and sampler.keeps_all and test is None and shots * pace.row < _NOT_WORTH_A_THREAD:
            chunks = (_chunk(*task, stopped) for task in tasks)
        elif client is None:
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
    sampler: Sampler | Chain, shots: int, seed: int, number: int, patience: float, stopped: Array | None = None
) -> tuple[Array, float, bool]:
    """The rows, their work in seconds, and whether they are all that were asked for."""
    flag = np.zeros(1, np.uint8) if stopped is None else stopped
    rows, seconds = sampler.draw(shots, _stream(seed, number), patience, flag)
    return rows, seconds, len(rows) == shots


# The choice between the sampler and a list of the outcomes.

# Times in seconds. No choice looks at the number of shots, so that a short run is the start of a long one.
_SLOW_SHOT = 1e-3  # a quicker shot is not worth the estimate of a listing
_SLOW_TABLES = 0.5  # nor are the sampler's tables, if they are quicker than this
_INSTANT_LISTING = 0.01  # quicker than a trial of the sampler
_SHORT_LISTING, _QUICK_LISTING = 0.2, 2.0
_FEW_PHOTONS = 12  # for more, no listing is instant, and even its estimate takes time
_SHORT_RUN, _LONG_RUN = 100, 100_000  # shots

# The sums over permutations round a probability by 1e-15, and the D-functions its amplitude.
_FAINT_SECTOR = 1e-6
_EMPTY_SECTOR = 1e-16


def shot_chunks(
    setup: Setup, shots: int, seed: Seed, sector: Sequence[int] | None = None, client: Client | None = None
) -> Iterator[Array]:
    """Samples, some rows at a time. A job too large is refused by this call, before the first is asked for."""
    stream = entropy(seed)
    client = None if client is None else checked_client(client)
    parts = None if sector is None else _checked_sector(setup, sector)
    if parts is not None and (identical := _as_identical(setup.light, parts)) is not None:
        setup, parts = setup.with_light(identical), None

    if parts is None and (direct := _without_a_list(setup)) is not None:
        sampler, pace = direct
        return from_sampler(sampler, _test(setup), pace, shots, stream, client)

    # Listing is all the work, and drawing from the list is quicker than sending the shots.
    detectors, dark = setup.detectors.without_added_dark()
    task = setup.with_detectors(detectors), parts
    outcomes, probabilities = _listed(*task) if client is None else next(on_cluster(client, _listed, [task]))
    return from_table(outcomes, probabilities, dark, shots, stream)


def shot_seconds(setup: Setup) -> float:
    """About what one kept shot takes; infinite where shots come from a list of outcomes, or are too rare to tell."""
    emitters = setup.light.emitters
    direct = None if emitters is None else _direct(setup, emitters)
    return math.inf if direct is None else direct[1].shot


def _test(setup: Setup) -> Test:
    return setup.detectors.postselect if callable(setup.detectors.postselect) else None


def _as_identical(light: Light, sector: Counts) -> Light | None:
    """The sector (N) has one state for each occupation of the inputs: that of identical photons. It is never empty."""
    emitters = light.emitters
    if emitters is None or sector != (emitters.photons,) or emitters.has_second_photons:
        return None
    return Emitters.perfect(light.occupations, PureProduct.of_overlap(emitters.nominal.occupations, 1.0))


def _without_a_list(setup: Setup) -> tuple[Sampler | Chain, Pace] | None:
    if setup.light.gaussian is not None:
        return _by_chain(setup)
    return None if setup.light.emitters is None else _direct(setup, setup.light.emitters)


def _by_chain(setup: Setup) -> tuple[Chain, Pace] | None:
    """As `_direct`, for Gaussian light."""
    detectors = setup.detectors
    if _is_listed_within(setup, _QUICK_LISTING if detectors.postselect is not None else _SHORT_LISTING):
        return None
    chain = Chain(setup)
    plain = Detectors.on(list(detectors.groups), set(), {})
    event = chain.event_cost(moments.mean_counts(setup.with_detectors(plain)))
    (chain.cost + event).require("The average shot", "Use fainter light, or fewer detectors.")
    pace = Pace(event.seconds, event.seconds)
    if detectors.postselect is not None or (detectors.has_noise and detectors.conditioned):
        pace = trial(chain, _test(setup), min(event.seconds, _TRIAL_SECONDS / 2))
        if _is_listed_within(setup, _SHORT_RUN * pace.shot):
            return None
    return chain, pace


def _direct(setup: Setup, emitters: Emitters) -> tuple[Sampler, Pace] | None:
    """The sampler and its pace, or None where a list of the outcomes serves better."""
    detectors = setup.detectors
    if detectors.conditioned and emitters.photons <= _FEW_PHOTONS and _is_listed_within(setup, _INSTANT_LISTING):
        return None
    design = Design(emitters, setup.matrix[:, setup.light.inputs], detectors)
    if design.is_impossible:
        raise _never_kept()
    if (design.cost.seconds > _SLOW_TABLES or not design.cost.fits) and _is_listed_within(setup, design.cost.seconds):
        return None
    design.cost.require("Listing the states of the photons that share an input", "Use fewer photons in each input.")

    sampler = design.sampler()
    event = sampler.event_seconds()
    if sampler.arriving.log_start == -math.inf:
        if _is_listed_within(setup, _QUICK_LISTING):
            return None  # the list also sees a loss too faint for the sampler
        raise _never_kept()
    if sampler.keeps_all and _test(setup) is None:
        pace, budget = Pace(event, event), _SHORT_RUN * event if event > _SLOW_SHOT else 0
    else:
        pace = trial(sampler, _test(setup), event)
        known = pace.shot if pace.shot < math.inf else event
        budget = _SHORT_RUN * known + min(_LONG_RUN * pace.shot, _QUICK_LISTING)
    if budget and _is_listed_within(setup, budget):
        return None

    Cost(event, 0).require(f"The average shot of {emitters.photons} photons", "Use fewer photons.")
    if pace.shot == math.inf:
        pace = replace(pace, shot=_kept_shot_seconds(setup, sampler, event))
        if pace.shot < math.inf and _is_listed_within(setup, _SHORT_RUN * pace.shot):
            return None
        Cost(pace.shot if pace.shot < math.inf else 0, 0).require("One kept shot", "Herald on less.")
    return sampler, pace


def _is_listed_within(setup: Setup, seconds: float) -> bool:
    try:
        listing = setup.with_detectors(setup.detectors.without_added_dark()[0]).listing_cost()
    except SizeError:  # so bright that even the estimate is refused
        return False
    return listing.fits and listing.seconds < seconds


def _kept_shot_seconds(setup: Setup, sampler: Sampler, event_seconds: float) -> float:
    """Infinite unless the probability of keeping an event is quick to find."""
    if not _is_listed_within(setup.with_detectors(setup.detectors.for_success()), _QUICK_LISTING):
        return math.inf
    return event_seconds * math.exp(sampler.arriving.log_start - math.log(setup.require_possible()))


def _never_kept() -> SfsunError:
    return SfsunError(
        "The heralded or post-selected event never happens: the photons cannot add up to it. Select other counts."
    )


def _checked_sector(setup: Setup, sector: Sequence[int]) -> Counts:
    parts = trimmed(arguments.partition("sector", sector))
    if sum(parts) not in setup.light.photon_numbers and not setup.light.omitted:
        raise SfsunError(f"sector must be a partition of {setup.light.photon_numbers[-1]}, got {show(sector)}.")
    return parts


def _listed(setup: Setup, sector: Counts | None) -> tuple[Array, Array]:
    """The outcomes, and numbers in proportion to their probabilities."""
    if sector is None:
        distribution = setup.distribution()
        return distribution._outcomes.counts, distribution.probabilities
    if setup.light.gaussian is not None:
        decomposition = setup.up_to(sum(sector)).decompose()
        weights = {name: weight for name, weight in decomposition.weights.items() if sum(name) == sum(sector)}
        if weights.get(sector, 0) <= _FAINT_SECTOR * sum(weights.values()):
            filled = [name for name, weight in weights.items() if weight > _FAINT_SECTOR * sum(weights.values())]
            raise SfsunError(
                f"sector={sector} holds too little of this light. Of as many photons, it has {show(filled)}."
            )
        return decomposition[sector]._outcomes.counts, decomposition[sector].probabilities

    # The weight of a sector is judged among those with as many photons, however seldom the emitters give so many.
    depth, empty = sum(sector[1:]), f"sector={sector} holds none of this state, up to rounding."
    if len(setup.light.photon_numbers) > 1:
        setup.job(method="auto", depth=depth).require_fit()  # before the cases are listed
        setup.require_possible()
        setup = setup.with_light(given_photons(setup.light, sum(sector)))
    try:
        decomposition = setup.decompose(depth=depth)
    except NeverKept as error:
        raise NeverKept(f"{empty} With {sum(sector)} photons: {error}") from None
    if decomposition.weights.get(sector, 0) < _FAINT_SECTOR:
        decomposition = setup.decompose()
    if 0 < decomposition.weights.get(sector, 0) < _FAINT_SECTOR:
        decomposition = setup.decompose("dfunctions")
    weights = decomposition.weights
    if weights.get(sector, 0) <= _EMPTY_SECTOR:
        filled = [name for name, weight in weights.items() if weight > _FAINT_SECTOR]
        raise SfsunError(f"{empty} Choose among {show(filled)}.")
    return decomposition[sector]._outcomes.counts, decomposition[sector].probabilities
