"""Chooses how to sample a setup: photon by photon, or from its listed distribution."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sfsun.algorithms.choice import Plan
from sfsun.algorithms.sampling.chunks import Pace, Seed, Test, entropy, from_sampler, from_table, trial
from sfsun.algorithms.sampling.sampler import Design, Sampler
from sfsun.algorithms.setup import NeverKept, Setup
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.cluster import Client, checked_client, on_cluster
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.irreps.partitions import trimmed
from sfsun.light.emitters import Emitters
from sfsun.light.input_light import InputLight
from sfsun.light.overlaps import OneOverlap
from sfsun.light.pure_product import PureProduct
from sfsun.results.distribution import outcome_table

# Times in seconds. No choice looks at the number of shots, so that a short run is the start of a long one.
_SLOW_SHOT = 1e-3  # a quicker shot is not worth the estimate of a listing
_SLOW_TABLES = 0.5  # nor are the sampler's tables, if they are quicker than this
_INSTANT_LISTING = 0.01  # quicker than a trial of the sampler
_QUICK_LISTING = 2.0
_FEW_PHOTONS = 12  # for more, no listing is instant, and even its estimate takes time
_SHORT_RUN, _LONG_RUN = 100, 100_000  # shots

# The sums over permutations round a probability by 1e-15, and the D-functions its amplitude.
_FAINT_SECTOR = 1e-6
_EMPTY_SECTOR = 1e-16


def chunks(
    setup: Setup, shots: int, seed: Seed, sector: Sequence[int] | None, client: Client | None
) -> Iterator[Array]:
    stream = entropy(seed)
    client = None if client is None else checked_client(client)
    parts = None if sector is None else _checked_sector(setup, sector)
    if parts is not None and (identical := _as_identical(setup.light, parts)) is not None:
        setup, parts = setup.with_light(identical), None

    emitters = setup.light.as_emitters()
    if parts is None and emitters is not None and (direct := _direct(setup, emitters)) is not None:
        sampler, pace = direct
        return from_sampler(sampler, _test(setup), pace, shots, stream, client)

    # Listing is all the work, and drawing from the list is quicker than sending the shots.
    detectors, dark = setup.detectors.without_added_dark()
    task = setup.with_detectors(detectors), parts
    outcomes, chances = _listed(*task) if client is None else next(on_cluster(client, _listed, [task]))
    return from_table(outcomes, chances, dark, shots, stream)


def shot_seconds(setup: Setup) -> float:
    """About what one kept shot takes; infinite where shots come from a list of outcomes, or are too rare to tell."""
    emitters = setup.light.as_emitters()
    direct = None if emitters is None else _direct(setup, emitters)
    return math.inf if direct is None else direct[1].shot


def _test(setup: Setup) -> Test:
    return setup.detectors.postselect if callable(setup.detectors.postselect) else None


def _as_identical(light: InputLight, sector: Counts) -> InputLight | None:
    """The sector (N) has one state for each occupation of the inputs: that of identical photons. It is never empty."""
    emitters = light.as_emitters()
    if emitters is None or sector != (emitters.photons,) or emitters.has_second_photons:
        return None
    identical = PureProduct(emitters.nominal.occupations, OneOverlap(emitters.photons, 1.0))
    return InputLight(light.occupations, ((1.0, identical),))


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
    if sampler.log_start == -math.inf:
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
    listing = setup.with_detectors(setup.detectors.without_added_dark()[0]).listing_cost()
    return listing.fits and listing.seconds < seconds


def _kept_shot_seconds(setup: Setup, sampler: Sampler, event_seconds: float) -> float:
    """Infinite unless the chance of keeping an event is quick to find."""
    if not _is_listed_within(setup.with_detectors(setup.detectors.for_success()), _QUICK_LISTING):
        return math.inf
    return event_seconds * math.exp(sampler.log_start - math.log(setup.require_possible()))


def _never_kept() -> SfsunError:
    return SfsunError(
        "The heralded or post-selected event never happens: the photons cannot add up to it. Select other counts."
    )


def _checked_sector(setup: Setup, sector: Sequence[int]) -> Counts:
    parts = trimmed(arguments.partition("sector", sector))
    if sum(parts) not in setup.light.photon_numbers:
        raise SfsunError(f"sector must be a partition of {setup.light.photon_numbers[-1]}, got {show(sector)}.")
    return parts


def _listed(setup: Setup, sector: Counts | None) -> tuple[Array, Array]:
    """The outcomes, and numbers in proportion to their chances."""
    if sector is None:
        distribution = setup.distribution()
        return outcome_table(distribution).counts, distribution.probabilities
    # The weight of a sector is judged among those with as many photons, however seldom the emitters give so many.
    depth, empty = sum(sector[1:]), f"sector={sector} holds none of this state, up to rounding."
    if len(setup.light.photon_numbers) > 1:
        Plan.of(setup.light, setup.counting_matrix(), "auto", depth).require_fit()  # before the cases are listed
        setup.require_possible()
        setup = setup.with_light(setup.light.with_photons(sum(sector)))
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
    return outcome_table(decomposition[sector]).counts, decomposition[sector].probabilities
