"""Chooses how to sample a setup: photon by photon, or from its listed distribution."""

from collections.abc import Iterator, Sequence

from sfsun import arguments
from sfsun.arguments import Array, Counts, show
from sfsun.errors import SfsunError
from sfsun.experiments.setup import Setup
from sfsun.irreps.partitions import trimmed
from sfsun.limits import Cost
from sfsun.results.distribution import outcome_table
from sfsun.sampling import clifford
from sfsun.sampling.chunks import Seed, entropy, from_sampler, from_table
from sfsun.sampling.cluster import Client, checked_client, on_cluster

_SLOW_SHOT = 1e-3  # seconds; a quicker shot is not worth the estimate of a listing
_QUICK_LISTING = 2.0  # seconds
_TYPICAL_SHOTS = 100
# The sums over permutations round a probability by 1e-15, and the D-functions its amplitude.
_FAINT_SECTOR = 1e-6
_EMPTY_SECTOR = 1e-16


def chunks(
    setup: Setup, shots: int, seed: Seed, sector: Sequence[int] | None, client: Client | None
) -> Iterator[Array]:
    stream = entropy(seed)
    client = None if client is None else checked_client(client)
    state = setup.light.product
    if sector is None and state is not None and state.photons and not setup.detectors.has_noise:
        shot, preparation = clifford.shot_cost(state, len(setup.matrix)), clifford.preparation_cost(state)
        if not _listing_is_better(setup, shot, preparation):
            (shot + preparation).require(f"One shot of {state.photons} photons", "Use fewer photons.")
            _require_kept_shots(setup, shot)
            sampler = clifford.Sampler.of(state, setup.matrix[:, setup.light.inputs], setup.detectors.groups)
            return from_sampler(sampler, setup.detectors, shot.seconds, shots, stream, client)
    parts = None if sector is None else _checked_sector(setup, sector)
    # Listing is all the work, and drawing from the list is quicker than sending the shots.
    outcomes, chances = _listed(setup, parts) if client is None else next(on_cluster(client, _listed, [(setup, parts)]))
    return from_table(outcomes, chances, shots, stream)


def _listing_is_better(setup: Setup, shot: Cost, preparation: Cost) -> bool:
    """Decided without the number of shots, so that a short run is the start of a long one."""
    budget = _TYPICAL_SHOTS * shot.seconds + preparation.seconds
    if setup.detectors.conditioned:
        budget += _QUICK_LISTING  # most drawn events may be dropped
    elif (shot + preparation).seconds < _SLOW_SHOT:
        return False
    listing = setup.listing_cost()
    return listing.fits and listing.seconds < budget


def _require_kept_shots(setup: Setup, shot: Cost) -> None:
    """Where the chance of keeping an event is quick to find, refuse at once if it is too small."""
    if not setup.detectors.conditioned:
        return
    if setup.with_detectors(setup.detectors.for_success()).listing_cost().seconds < _QUICK_LISTING:
        Cost(shot.seconds / setup.require_possible(), 0).require("One kept shot", "Herald on less.")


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
    decomposition = setup.decompose()
    if 0 < decomposition.weights.get(sector, 0) < _FAINT_SECTOR:
        decomposition = setup.decompose("dfunctions")
    weights = decomposition.weights
    if weights.get(sector, 0) <= _EMPTY_SECTOR:
        filled = [name for name, weight in weights.items() if weight > _FAINT_SECTOR]
        raise SfsunError(f"sector={sector} holds none of this state, up to rounding. Choose among {show(filled)}.")
    return outcome_table(decomposition[sector]).counts, decomposition[sector].probabilities
