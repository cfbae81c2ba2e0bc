"""One event after another, from the sources to the detectors. The cheap steps come first.

1. How many dark counts there are, and how many photons of each source survive the loss that commutes with the circuit.
2. Which photons those are. The ones that interfere with no other walk to their detectors like classical particles.
3. Each group of the others goes through `clifford.interfere`.
"""

from typing import NamedTuple

import numpy as np

from sfsun.algorithms.sampling.clifford import (
    ARRIVES,
    LOST,
    MEASURED,
    PACKET,
    UNMEASURED,
    WIDEST,
    Board,
    Optics,
    Quotas,
    Tally,
    begin,
    interfere,
    record,
)
from sfsun.algorithms.sampling.sources import ArrivalProbabilities, Sources
from sfsun.core.arguments import Array
from sfsun.core.errors import SizeError
from sfsun.core.kernels import inner_kernel, kernel
from sfsun.light.emitters import ALONE

# Measured times, in nanoseconds.
SOURCE_TIME = 15.0
ARRIVAL_TIME = 70.0
DETECTOR_TIME = 0.5

_TOO_WIDE = (
    f"By a rare chance more than {WIDEST} photons interfere in one shot, which would never end. Use fewer photons."
)


class Paths(NamedTuple):
    """Running sums of the probabilities of each detector, for what needs no permanent."""

    photons: Array  # [input, detector], with the loss last
    dark: Array


class Crowd(NamedTuple):
    """Room for the photons of one event."""

    arriving: Array  # from each source
    members: Array  # [group, member, PACKET or MEASURED or ARRIVES]
    sizes: Array  # of each group

    @classmethod
    def empty(cls, sources: Sources) -> "Crowd":
        groups = sources.group_of.max(initial=ALONE) + 1
        members = np.zeros((groups, WIDEST, 3), np.int64)
        return cls(np.zeros(len(sources.inputs), np.int64), members, np.zeros(groups, np.int64))


@kernel
def draw_events(
    arrivals: ArrivalProbabilities,
    sources: Sources,
    paths: Paths,
    optics: Optics,
    quotas: Quotas,
    crowd: Crowd,
    board: Board,
    tally: Tally,
    random: np.random.Generator,
    patience: float,
    stopped: Array,
    shots: Array,
) -> int:
    """Fills the rows of `shots` with kept events, and returns how many it filled.

    That is all of them, unless it is stopped, or the events given up in a row take over `patience` nanoseconds.
    """
    for shot in range(len(shots)):
        deadline, is_kept = tally.nanoseconds[0] + patience, False
        while not is_kept:
            if stopped[0] or tally.nanoseconds[0] > deadline:
                return shot
            is_kept = _start_event(arrivals, paths, quotas, crowd, tally, random)
            is_kept = is_kept and _send_photons(sources, paths, quotas, crowd, tally, random)
            for group in range(len(crowd.sizes)):
                members, count = crowd.members[group], crowd.sizes[group]
                is_kept = is_kept and interfere(members, count, optics, board, quotas, tally, random, stopped)
        for detector in range(shots.shape[1]):
            shots[shot, detector] = tally.shown[detector]
    return len(shots)


@inner_kernel
def _start_event(
    arrivals: ArrivalProbabilities,
    paths: Paths,
    quotas: Quotas,
    crowd: Crowd,
    tally: Tally,
    random: np.random.Generator,
) -> bool:
    """Draws the numbers that arrive, and records the dark counts. Returns whether the event can still be kept."""
    dark = arrived = _pick(arrivals.dark, random)
    levels = arrivals.photons.shape[1]
    for source in range(len(crowd.arriving)):
        so_far = min(arrived, levels - 1)
        crowd.arriving[source] = _pick(arrivals.photons[source, so_far], random)
        arrived += crowd.arriving[source]

    for group in range(len(crowd.sizes)):
        crowd.sizes[group] = 0
    begin(arrived, quotas, tally)
    tally.nanoseconds[0] += SOURCE_TIME * len(crowd.arriving) + DETECTOR_TIME * len(tally.shown)
    tally.nanoseconds[0] += ARRIVAL_TIME * (1 + arrived)

    while dark and record(_pick(paths.dark, random), quotas, tally, random):
        dark -= 1
    return dark == 0


@inner_kernel
def _send_photons(
    sources: Sources, paths: Paths, quotas: Quotas, crowd: Crowd, tally: Tally, random: np.random.Generator
) -> bool:
    """Records the photons that are alone, and puts the others into their groups."""
    detectors = len(tally.shown)
    for source in range(len(crowd.arriving)):
        to_arrive = crowd.arriving[source]
        if not to_arrive:
            continue
        first = sources.cases[source]
        case = first + _pick(sources.probabilities[to_arrive, first : sources.cases[source + 1]], random)
        stop = sources.photons[case + 1]
        for photon in range(sources.photons[case], stop):
            # Every subset of the case's photons is as likely to be the one that arrives.
            arrives = to_arrive == stop - photon or random.random() * (stop - photon) < to_arrive
            to_arrive -= arrives
            packet, measured = sources.packets[photon], sources.measured[photon]
            if packet == ALONE and arrives:
                end = _pick(paths.photons[sources.inputs[source]], random)
                if not record(end if end < detectors else LOST, quotas, tally, random):
                    return False
            elif arrives or measured != UNMEASURED:
                group = sources.group_of[packet]
                if crowd.sizes[group] == WIDEST:
                    raise SizeError(_TOO_WIDE)
                member = crowd.members[group, crowd.sizes[group]]
                member[PACKET], member[MEASURED], member[ARRIVES] = packet, measured, arrives
                crowd.sizes[group] += 1
    return True


@inner_kernel
def _pick(running: Array, random: np.random.Generator) -> int:
    """An index, by bisection of the running sums of the probabilities."""
    low, high = 0, len(running) - 1
    goal = random.random() * running[high] if low < high else 0.0
    while low < high:
        middle = (low + high) >> 1
        if running[middle] > goal:
            high = middle
        else:
            low = middle + 1
    return low
