"""What a source can hold: a list of packets for each case, and its chance.

A source is one emitter, or all those of an input whose photons depend on each other. They do where they overlap partly:
each way to fill the packets then has the weight of its norm, a permanent, since bosons favour one state.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from sfsun.algorithms.sampling.clifford import UNMEASURED
from sfsun.algorithms.sampling.packets import ORTHOGONAL, Options, Packets
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.detection.lattice import MonomialLattice
from sfsun.light.emitters import ALONE, COMMON, Emitters
from sfsun.light.fock_amplitudes import create

Draw = tuple[tuple[float, tuple], ...]  # of one random choice: (chance, what it gives)
Case = tuple[tuple[int, int], ...]  # for each photon: its packet or ALONE, and the state it was found in or UNMEASURED

_STEPS_PER_SECOND = 1e6  # a step is the Python for one photon of one case
_CASE_STEPS = 10
_WAY_STEPS = 50  # to fill the packets in one way, before any measurement
_PHOTON_BYTES = 100


@dataclass(frozen=True)
class InputEmitters:
    mode: int  # its input
    emitters: tuple[Draw, ...]  # each gives the `Options` of its photons
    is_joint: bool

    @property
    def most(self) -> int:
        return sum(max(len(photons) for _, photons in draw) for draw in self.emitters)


def sources_of(emitters: Emitters, packets: Packets) -> list[InputEmitters]:
    sources, inputs = [], emitters.nominal.inputs.tolist()
    for mode, members in itertools.groupby(range(len(inputs)), inputs.__getitem__):
        photons = list(members)
        options = {i: packets.options[i] for i in photons} | {ALONE: ((1.0, ALONE),)}
        if not emitters.second_is_alone:
            options[COMMON] = ((1.0, mode),)
        is_classical = all(map(packets.is_classical, options.values()))
        if is_classical:
            options = dict.fromkeys(options, options[ALONE])
        draws = [
            tuple((chance, tuple(options[photon] for photon in emission)) for chance, emission in emitters.emissions[i])
            for i in photons
        ]
        if packets.is_joint[mode] and not is_classical:
            sources.append(InputEmitters(mode, tuple(draws), is_joint=True))
        else:
            sources += [InputEmitters(mode, (draw,), is_joint=False) for draw in draws]
    return sources


def cases_cost(source: InputEmitters, packets: Packets) -> Cost:
    """Equal emitters count by their combinations, and a measurement has an outcome for each Fock state."""
    ways = Counter({0: 1})  # by the number of emitters that fill a packet
    for draw, repeats in Counter(source.emitters).items():
        outcomes = [choice for _, photons in draw for choice in itertools.product(*photons)]
        empty = sum(all(packet == ALONE for _, packet in choice) for choice in outcomes)
        earlier, ways = ways, Counter()
        for k in range(repeats + 1):
            for before, count in earlier.items():
                ways[before + k] += count * _multisets(len(outcomes) - empty, k) * _multisets(empty, repeats - k)
    span = min(int(np.count_nonzero(packets.inputs == source.mode)), packets.states.shape[1]) if source.is_joint else 1
    cases = sum(count * _multisets(min(k, span), k) for k, count in ways.items())
    steps = cases * (source.most + _CASE_STEPS) + _WAY_STEPS * ways.total()
    return Cost.of(steps, _STEPS_PER_SECOND, _PHOTON_BYTES * cases * source.most)


def _multisets(kinds: int, size: int) -> int:
    return math.comb(kinds + size - 1, size) if size else 1


@dataclass
class CaseList:
    """Lists cases. The states that their measurements find get the numbers after the packets'."""

    packets: Packets
    found: list[Array] = field(default_factory=list)
    _measured: dict[Counts, list[tuple[float, Case]]] = field(default_factory=dict)

    def cases(self, source: InputEmitters) -> dict[Case, float]:
        """The logarithm of each one's chance."""
        cases: dict[Case, float] = {}
        for emitted, log_chance in _together(source.emitters).items():
            ways = list(self._ways(emitted, source.is_joint))
            log_norm = np.logaddexp.reduce([log_weight for log_weight, _ in ways])
            for log_weight, case in ways:
                _add(cases, case, log_chance + log_weight - log_norm)
        return cases

    def _ways(self, photons: Sequence[Options], is_joint: bool) -> Iterator[tuple[float, Case]]:
        """The ways in which these photons fill the packets, with the logarithms of their weights."""
        draws = [tuple((chance, (packet,)) for chance, packet in options) for options in photons]
        for filled, log_chance in _together(draws).items():
            if not is_joint:
                yield log_chance, self._unmeasured(filled)
                continue
            by_component: dict[int, list[int]] = {}
            for packet in filled:
                if packet != ALONE:
                    by_component.setdefault(self.packets.components[packet], []).append(packet)
            alone = self._unmeasured((ALONE,) * filled.count(ALONE))
            for parts in itertools.product(*(self._measure(tuple(part)) for part in by_component.values())):
                yield log_chance + sum(weight for weight, _ in parts), sum((case for _, case in parts), alone)

    def _unmeasured(self, filled: Counts) -> Case:
        groups = self.packets.groups
        return tuple((ALONE if packet == ALONE or groups[packet] == ALONE else packet, UNMEASURED) for packet in filled)

    def _measure(self, filled: Counts) -> list[tuple[float, Case]]:
        """What measuring the internal states of one component's photons can give. The weights add up to the norm."""
        if filled not in self._measured:
            counts = Counter(filled)
            states = self.packets.states[list(counts)]
            if not _overlap_partly(states):
                outcomes = [(sum(math.lgamma(count + 1) for count in counts.values()), self._unmeasured(filled))]
            elif self.packets.groups[filled[0]] == ALONE:  # only the norm matters
                outcomes = [(weight, self._unmeasured(filled)) for weight, _ in self._fock_states(filled, states)]
            else:
                outcomes = self._fock_states(filled, states)
            self._measured[filled] = outcomes
        return self._measured[filled]

    def _fock_states(self, filled: Counts, distinct: Array) -> list[tuple[float, Case]]:
        """In an orthonormal basis of the packets' span. The amplitudes are divided by √n!, lest they overflow."""
        basis, n = np.linalg.qr(distinct.T)[0].T, len(filled)
        numbers = len(self.packets.states) + len(self.found) + np.arange(len(basis))
        self.found.extend(basis)
        lattice = MonomialLattice.plain(len(basis), n)
        coordinates = self.packets.states[list(filled)] @ basis.conj().T
        weights = np.abs(create(list(coordinates / np.sqrt(np.arange(1, n + 1))[:, None]), lattice)) ** 2
        return [
            (math.log(weight) + math.lgamma(n + 1), tuple(zip(filled, np.repeat(numbers, counts).tolist())))
            for weight, counts in zip(weights, lattice.of_degree(n))
            if weight > 0
        ]


def _overlap_partly(states: Array) -> bool:
    return bool(np.abs(states.conj() @ states.T - np.eye(len(states))).max() > ORTHOGONAL)


def _together(draws: Sequence[Draw]) -> dict[tuple, float]:
    """The logarithm of the chance of all that independent draws give, in any order."""
    joint: dict[tuple, float] = {(): 0.0}
    for draw, repeats in Counter(draws).items():
        earlier, joint = joint, {}
        for choices in itertools.combinations_with_replacement(range(len(draw)), repeats):
            log_chance, given = math.lgamma(repeats + 1), ()  # of the multinomial distribution
            for choice, times in Counter(choices).items():
                chance, items = draw[choice]
                log_chance += times * math.log(chance) - math.lgamma(times + 1)
                given += items * times
            for items, log_earlier in earlier.items():
                _add(joint, tuple(sorted(items + given)), log_earlier + log_chance)
    return joint


def _add(log_chances: dict[tuple, float], key: tuple, log_chance: float) -> None:
    log_chances[key] = float(np.logaddexp(log_chances[key], log_chance)) if key in log_chances else log_chance
